"""Effect sizes that are never negative."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import warn
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.terms import term_name
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.models.arguments import one_squared_response
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.nmbe.closed_form import explicit_root
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.discrepancy import Reduction
from cvxcube.nmbe.effect_roots import effect_root, effect_terms
from cvxcube.nmbe.estimability import NotEstimable, require_estimable
from cvxcube.nmbe.forms import Estimand, Estimates, Sample, quadratic_model, residual_variance
from cvxcube.nmbe.routes import minimum_biased
from cvxcube.nmbe.term_spectra import term_spectrum

_PLAIN_EFFECT = 0.75  # an effect is plain where the unbiased estimate is this much of the naive


def effect_form(model: Model, term: Any) -> Array:
    """Return the ``H`` for which ``beta'H beta`` is the mean square of a term's effects.

    The mean is over the cells of a layout, and otherwise over the rows. In a formula a number
    enters by its line, as in `anova`.

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
        With one response.
    term : str or tuple of str
        Such as ``"a"`` or ``"a:b"``. The terms of a `LinearModel` are its blocks, or its columns.

    Returns
    -------
    ndarray
        A semidefinite matrix, to pass to `NMBE`.

    Examples
    --------
    >>> import cvxcube as cc
    >>> effect_form(cc.Layout.from_array([1.0, 3.0], ["group"]), "group").round(6)
    array([[ 0.25, -0.25],
           [-0.25,  0.25]])
    """
    quadratic_model(model, "effect_form")
    root = effect_root(model.statistics, term)
    return root.T @ root


def effect_sizes(model: Model, *, sigma2: float | Variance | None = None) -> pd.DataFrame:
    """Estimate the mean square of each term's effects, which `effect_form` defines.

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
        With one response.
    sigma2 : float or Variance, optional
        An outside estimate of the variance, in place of the residual mean square.

    Returns
    -------
    DataFrame
        By term: ``nmbe``, which is invariant and never negative; ``unbiased``; and ``naive``.
        A term that is not estimable has NaN, with a warning.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> effect_sizes(layout).loc["litter"].round(2).to_dict()
    {'nmbe': 0.37, 'unbiased': -2.41, 'naive': 0.45}
    """
    one_squared_response(model, "effect_sizes")
    given = optional_variance(sigma2)
    if isinstance(model.statistics, GridStatistics):
        variance, rows = _by_spectra(model.statistics, given)
    else:
        quadratic_model(model, "effect_sizes")
        variance, rows = _by_forms(model.statistics, given)
    names = pd.Index(map(term_name, effect_terms(model.design)), name="term")
    table = pd.DataFrame(rows, names, list(Estimates._fields))
    _warn_of_understatement(table)
    table.attrs["variance"] = asdict(variance)
    return table


def _warn_of_understatement(table: pd.DataFrame) -> None:
    plain = table["unbiased"] > _PLAIN_EFFECT * table["naive"]
    halved = table["nmbe"] < table["unbiased"] / 2
    understated = table.index[plain & halved]
    if len(understated):
        warn(
            f"nmbe is under half the unbiased estimate for {checks.listing(understated)}, where "
            "the effect is plain. It shrinks most where cells, weights or columns are small; "
            "report unbiased there"
        )


def _by_spectra(grid: GridStatistics, given: Variance | None) -> tuple[Variance, list[Estimates]]:
    """Within a term of a layout ``H = I / cells``, which commutes with any ``B``."""
    cells = grid.size
    if not grid.complete:
        observed = grid.on_grid(grid.cells.weights).ravel() > 0
        first_empty = grid.design.level_frame().iloc[int(np.argmin(observed))]
        raise NotEstimable(
            "effects over the cells of a layout are not estimable: they change with the mean of "
            f"the empty cell ({', '.join(map(str, first_empty))}); use a FormulaModel with fewer "
            "terms"
        )
    variance = given or residual_variance(grid, 0.0, cells, "effect_sizes")
    rows = []
    for term in effect_terms(grid.design):
        noise, energy = term_spectrum(grid, term)
        _, C_diagonal = explicit_root(np.full(len(noise), 1 / cells), noise, 0.0)
        naive = float(energy.sum()) / cells
        unbiased = naive - float(variance) * float(noise.sum()) / cells
        rows.append(Estimates(float(C_diagonal @ energy), unbiased, naive))
    return variance, rows


def _by_forms(statistics: Statistics, given: Variance | None) -> tuple[Variance, list[Estimates]]:
    """Solve the invariant NMBE of each term's form."""
    no_curves = np.zeros(statistics.size, bool)
    sample = Sample.of(statistics, no_curves, given, "effect_sizes")
    rows = []
    refusals = {}
    for term in effect_terms(statistics.design):
        root = effect_root(statistics, term)
        estimand = Estimand(sample, root.T @ root, 0.0)
        try:
            require_estimable(statistics, sample, estimand.H, f"the effect of {term_name(term)}")
        except NotEstimable as refusal:
            refusals[term_name(term)] = refusal
            rows.append(Estimates(np.nan, np.nan, np.nan))
            continue
        posed = Coordinates.of(estimand, invariant=True).estimand(estimand)
        estimator = minimum_biased(posed, partial(Reduction, posed.sample, None, 1.0)).estimator
        rows.append(Estimates(estimator.estimate(posed.sample), posed.unbiased, posed.naive))
    if refusals:
        first = next(iter(refusals.values()))
        if len(refusals) == len(rows):
            raise first
        warn(f"no size is given for {checks.listing(refusals)}; {first}")
    return sample.variance_estimate, rows
