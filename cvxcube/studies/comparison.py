"""Compare estimators on a user's own data, by a risk that pays for the choice of ``d``.

For normal errors, ``rss + 2 sigma2 df - rank sigma2`` is unbiased for the loss of any estimator,
where ``df = sum(cov(fit, y)) / sigma2``. `Fit.risk` puts the trace of the smoother for ``df``, as
if ``d`` had been fixed in advance. Here ``df`` is measured, by how far the whole estimator, with
its choice of ``d``, follows a random push on the responses.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.core.errors import silenced
from cvxcube.design.models.arguments import one_squared_response
from cvxcube.design.models.base import Model
from cvxcube.design.models.table import TableModel
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.studies import noise
from cvxcube.studies.contenders import (
    LEAST_SQUARES,
    Contender,
    Estimators,
    contenders,
    estimated_risk,
)
from cvxcube.studies.replicates import Replicates, standard_error

# The variance of a push, as a share of the errors'. A smaller push would seldom cross the jumps
# of an estimator that selects terms, and a larger one would measure it on much noisier data.
PUSH_VARIANCE = 0.02
_COLUMNS = ["estimated_risk", "corrected_risk", "simulation_error", "edf"]


def compare(
    model: Model,
    estimators: Estimators,
    *,
    sigma2: float | Variance | None = None,
    replicates: int = 20,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank estimators on your own data, by a risk that is corrected for their tuning.

    The least estimated risk over a set always favours the richer set. The correction comes from
    refitting each estimator to pairs of slightly perturbed responses.

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
    estimators : estimator, list of estimators, or dict of named estimators
        An estimator is a set of ``d``, over which estimated risk is minimised, or a function
        ``(model, sigma2)`` that returns a fit or its means. The means are a layout's grid, or a
        value for each row; coefficients serve too. A function must take its data from the
        ``model`` that it is given, and give the same result for the same data.
    sigma2 : float or Variance, optional
        The error variance. The default is ``model.variance()``.
    replicates : int
        The number of pairs of refits. Every estimator sees the same perturbations.
    seed : int
        It fixes the table, whatever the number of workers.
    n_jobs : int, optional
        Workers, as in joblib, whose ``parallel_config`` is honoured.
    progress : bool, optional
        Show a progress bar. By default it shows on a terminal and in Jupyter.

    Returns
    -------
    DataFrame
        A row per estimator and one for `LeastSquares`, by rising ``corrected_risk``.
        ``estimated_risk`` and ``edf`` take ``d`` as fixed, and are NaN for bare means.
        ``simulation_error`` is the standard error of ``corrected_risk`` over the perturbations.
        It does not say how much that would change with new data, which is usually much more.
        ``attrs["variance"]`` describes the variance that was used.

    Examples
    --------
    >>> import cvxcube as cc, numpy as np
    >>> y = 2 * np.sin(np.linspace(0, 6, 100)) + np.random.default_rng(0).normal(size=100)
    >>> layout = cc.Layout.from_array(y, [cc.Ordinal("x")])
    >>> table = compare(layout, [cc.Cube(), cc.Penalty()], sigma2=1.0)
    >>> table["estimated_risk"].idxmin(), table.index.tolist()
    ('Cube()', ['Penalty()', 'Cube()', 'least squares'])
    """
    one_squared_response(model, "compare")
    entered = contenders(estimators, "estimators")
    plan = Replicates(replicates, seed, n_jobs, progress)
    variance = model.usable_variance(optional_variance(sigma2))
    sigma2 = float(variance)
    least_squares = _least_squares_row(model, sigma2)
    if isinstance(model, TableModel) and all(each.is_set for each in entered):
        model = model.with_parts(model.statistics, None)  # its cells are enough, and are fewer

    with silenced():  # a warning that a set is too rich would only repeat the table
        answers = [each.answer(model, sigma2) for each in entered]
    measured_df = plan.run(_Pushes(model, sigma2, entered).replicate, "comparing")

    rows = {}
    for contender, answer, df in zip(entered, answers, measured_df.T, strict=True):
        rows[contender.name] = [
            estimated_risk(model, answer.means, answer.edf, sigma2),
            estimated_risk(model, answer.means, df.mean(), sigma2),
            2 * sigma2 * float(standard_error(df)) / model.rank,
            answer.edf,
        ]
    rows[LEAST_SQUARES] = least_squares
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS)
    table = table.rename_axis("estimator").sort_values("corrected_risk", kind="stable")
    table.attrs["variance"] = {"value": sigma2, "df": variance.df, "method": variance.method}
    return table


def _least_squares_row(model: Model, sigma2: float) -> list[float]:
    """Least squares tunes nothing, so its estimated risk needs no correction."""
    none_dropped = np.zeros(len(model.design.terms), dtype=bool)
    lack_of_fit, lack_of_fit_df = model.parametric.statistics.lack_of_fit(none_dropped)
    edf = model.rank - lack_of_fit_df
    risk = total_risk(lack_of_fit[0, 0], edf, model.rank, sigma2) / model.rank
    return [risk, risk, 0.0, float(edf)]


@dataclass(frozen=True, eq=False)
class _Pushes:
    """All that a worker needs for a replicate."""

    model: Model
    sigma2: float
    contenders: list[Contender]

    def replicate(self, rng: np.random.Generator) -> Array:
        """Return each estimator's ``w'W (fit(y + h w) - fit(y - h w)) / 2h``, which estimates df.

        ``w`` is standard noise, ``W`` holds the weights, and ``h^2 = PUSH_VARIANCE * sigma2``.
        """
        model = self.model
        drawn = noise.draw_noise(model, rng)
        # At exactly its expected length, the push measures least squares without any error.
        direction = noise.rescaled(model, drawn.between, model.rank) + drawn.within
        step = np.sqrt(PUSH_VARIANCE * self.sigma2)
        above = self._pushed(step * direction)
        below = self._pushed(-step * direction)
        # The pushed data are noisier. An estimator that was not told so would follow the noise.
        pushed_variance = (1 + PUSH_VARIANCE) * self.sigma2

        weighted_direction = model.observations.weights * direction
        df = []
        for each in self.contenders:
            upper = each.answer(above, pushed_variance).means
            lower = each.answer(below, pushed_variance).means
            df.append(weighted_direction @ (upper - lower) / (2 * step))
        return np.array(df)

    def _pushed(self, push: Array) -> Model:
        model = self.model
        within, within_df = model.statistics.within
        # Where there are no rows to push, their sum of squares grows by its expected amount.
        pushed_within = within[0, 0] + within_df * PUSH_VARIANCE * self.sigma2
        y = model.observations.y[:, 0] + push
        return noise.with_observed(model, y, pushed_within if within_df else None)
