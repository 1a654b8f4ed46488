"""Monte Carlo estimates of the true risk of adaptive estimators."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.design.models.arguments import one_squared_response, true_scores
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, as_variance
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.studies import noise
from cvxcube.studies.contenders import (
    LEAST_SQUARES,
    Contender,
    Estimators,
    at_observations,
    contenders,
    estimated_risk,
)
from cvxcube.studies.replicates import Replicates, standard_error


def simulate(
    model: Model,
    truth: Any,
    sigma2: float | Variance,
    over: Estimators,
    *,
    replicates: int = 200,
    seed: int = 0,
    estimate_variance: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate normal data on a design, and measure how each estimator does.

    A set is too rich to adapt over when its ``risk`` is well above its ``oracle_risk``; its
    ``estimated_risk`` is then too hopeful as well. Without a truth to assume, use `compare`.

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
        Gives the design; its response is not used.
    truth : array_like
        The grid of true means, or the true coefficients.
    sigma2 : float or Variance
        The true error variance.
    over : estimator, list of estimators, or dict of named estimators
        Each is a set of ``d``, or a function ``(model, sigma2)`` that returns a fit or its means,
        as in `compare`.
    replicates, seed : int
        Every estimator sees the same replicates, whatever the number of workers.
    estimate_variance : bool
        Give each estimator the replicate's ``model.variance()``, and not the true variance.
    n_jobs : int, optional
        Workers, as in joblib, whose ``parallel_config`` is honoured.
    progress : bool, optional
        Show a progress bar. By default it shows on a terminal and in Jupyter.

    Returns
    -------
    DataFrame
        A row per estimator, and one for least squares with a free mean in every cell. It has
        ``risk`` (the mean loss), ``estimated_risk``, their standard errors ``risk_se`` and
        ``estimated_risk_se``, and the exact ``oracle_risk`` of a set. ``difference`` is the risk
        less the least risk in the table, and ``difference_se`` is its standard error, from the
        paired losses. What does not apply to an estimator is NaN.

    Examples
    --------
    >>> import cvxcube as cc, numpy as np
    >>> design = cc.Layout.from_array(np.zeros(30), [cc.Ordinal("x")])
    >>> over = {"polytone": cc.Polytone(), "halved": lambda model, sigma2: model.means / 2}
    >>> table = simulate(design, np.linspace(0, 3, 30), 1.0, over)
    >>> table["risk"].round(1).to_dict()
    {'polytone': 0.1, 'halved': 1.0, 'least squares': 1.0}
    """
    one_squared_response(model, "simulate")
    entered = contenders(over, "over")
    sigma2 = float(as_variance(sigma2))
    plan = Replicates(replicates, seed, n_jobs, progress)
    oracle_risks = [_oracle_risk(model, truth, sigma2, each) for each in entered]
    simulation = _Simulation.of(model, truth, sigma2, entered, estimate_variance)

    results = plan.run(simulation.replicate, "simulating")
    losses = results[:, :, 0]
    estimates = results[:, :, 1]
    best = np.argmin(losses.mean(axis=0))
    differences = losses - losses[:, [best]]
    columns = {
        "risk": losses.mean(axis=0),
        "risk_se": standard_error(losses),
        "estimated_risk": estimates.mean(axis=0),
        "estimated_risk_se": standard_error(estimates),
        "oracle_risk": [*oracle_risks, sigma2],
        "difference": differences.mean(axis=0),
        "difference_se": standard_error(differences),
    }
    names = [*(each.name for each in entered), LEAST_SQUARES]
    return pd.DataFrame(columns, index=pd.Index(names, name="over"))


def _oracle_risk(model: Model, truth: Any, sigma2: float, contender: Contender) -> float:
    if not isinstance(contender.estimator, ClosedSet):
        return np.nan
    return Hypercube(model, over=contender.estimator).oracle(truth, sigma2).risk


@dataclass(frozen=True, eq=False)
class _Simulation:
    """All that a worker needs for a replicate.

    A replicate is drawn as scores and a sum of squares within cells, which is quick however many
    rows there are. Only if a user's function is to see it are observations drawn to match; without
    one, ``true_means`` is None.
    """

    model: Model
    true_scores: Array
    true_means: Array | None  # at the observations
    sigma2: float
    contenders: list[Contender]
    estimate_variance: bool

    @classmethod
    def of(
        cls, model: Model, truth: Any, sigma2: float, entered: list[Contender], estimate: bool
    ) -> "_Simulation":
        scores = true_scores(model.statistics, truth)
        if all(each.is_set for each in entered):
            without_rows = model.with_parts(model.statistics.with_scores(scores), None)
            return cls(without_rows, scores, None, sigma2, entered, estimate)
        coef = checks.numbers(truth, "truth", finite=False)
        means = at_observations(model, coef)
        return cls(model, scores, means, sigma2, entered, estimate)

    def replicate(self, rng: np.random.Generator) -> Array:
        """Return a row for each estimator and for least squares: its loss and estimated risk."""
        model = self.model
        errors = self._draw_score_errors(rng)
        within_df = model.n - model.rank
        within = self.sigma2 * rng.chisquare(within_df) if within_df > 0 else 0.0
        known_within = np.array([[within]]) if within_df > 0 else None
        statistics = model.statistics.with_scores(self.true_scores + errors, known_within)
        summarised = model.with_parts(statistics, None)
        variance = float(summarised.variance()) if self.estimate_variance else self.sigma2

        observed = summarised
        if self.true_means is not None:
            y = self.true_means + noise.errors_with(model, errors, within, rng)
            observed = noise.with_observed(model, y, within if within_df else None)

        results = []
        for each in self.contenders:
            if each.is_set:
                results.append(self._score_set(each, summarised, variance))
            else:
                results.append(self._score_function(each, observed, variance))
        least_squares_loss = float(np.sum(errors**2)) / model.rank
        return np.array([*results, (least_squares_loss, variance)])

    def _draw_score_errors(self, rng: np.random.Generator) -> Array:
        errors = rng.normal(0, np.sqrt(self.sigma2), len(self.true_scores))
        if self.model.rank > len(errors):
            # The last score is the length of all the directions that no coefficients reach.
            directions = self.model.rank - len(errors) + 1
            errors[-1] = np.sqrt(self.sigma2 * rng.chisquare(directions))
        return errors

    def _score_set(self, contender: Contender, data: Model, sigma2: float) -> tuple[float, float]:
        fit = contender.fit(data, sigma2)
        errors = data.statistics.image(fit.coef.reshape(-1, 1))[:, 0] - self.true_scores
        return float(np.sum(errors**2)) / data.rank, fit.risk

    def _score_function(
        self, contender: Contender, data: Model, sigma2: float
    ) -> tuple[float, float]:
        assert self.true_means is not None
        answer = contender.answer(data, sigma2)
        loss = noise.sum_of_squares(data, answer.means - self.true_means) / data.rank
        return loss, estimated_risk(data, answer.means, answer.edf, sigma2)
