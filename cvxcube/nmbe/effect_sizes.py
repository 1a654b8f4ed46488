"""Effect sizes that are never negative."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import warn
from cvxcube.core.progress import Clock
from cvxcube.design.bases.terms import term_name
from cvxcube.design.models.arguments import one_response
from cvxcube.design.models.base import Model
from cvxcube.design.models.layout import Layout
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.nmbe.closed_form import explicit_root
from cvxcube.nmbe.coordinates import Coordinates, NotEstimable
from cvxcube.nmbe.discrepancy import Reduction
from cvxcube.nmbe.effect_roots import effect_root, effect_terms
from cvxcube.nmbe.estimator import minimum_biased
from cvxcube.nmbe.forms import Estimand, Sample, quadratic_model, residual_variance
from cvxcube.nmbe.term_spectra import term_spectrum
from cvxcube.optimize.problem import Route


def effect_form(model: Model, term: Any) -> Array:
    """Return the ``H`` for which ``beta'H beta`` is the mean square of a term's effects.

    The mean is over the cells of a layout, and otherwise over the rows. In a formula a number
    enters by its line, as in `anova`. The terms of a `LinearModel` are its blocks, or its columns.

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
    """Estimate the `effect_form` of each term.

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
    one_response(model, "effect_sizes")
    given = optional_variance(sigma2)
    if isinstance(model, Layout):
        variance, rows = _of_layout(model, given)
    else:
        variance, rows = _by_forms(model, given)
    names = pd.Index(map(term_name, effect_terms(model.design)), name="term")
    table = pd.DataFrame(rows, names, ["nmbe", "unbiased", "naive"])
    understated = table.index[
        (table["nmbe"] < table["unbiased"] / 2) & (table["unbiased"] > 0.75 * table["naive"])
    ]
    if len(understated):
        warn(
            f"nmbe is under half the unbiased estimate for {checks.listing(understated)}, where "
            "the effect is plain. It shrinks most where cells, weights or columns are small; "
            "report unbiased there"
        )
    table.attrs["variance"] = asdict(variance)
    return table


def _of_layout(layout: Layout, given: Variance | None) -> tuple[Variance, list[list[float]]]:
    """Within a term ``H`` is a multiple of the identity, so the closed form applies."""
    if not layout.complete:
        first = layout.statistics.design.level_frame().iloc[int(np.argmax(layout.empty))]
        raise NotEstimable(
            "effects over the cells of a layout are not estimable: they change with the mean of "
            f"the empty cell ({', '.join(map(str, first))}); use a FormulaModel with fewer terms"
        )
    variance, rows = given or residual_variance(layout, 0.0, layout.design.size, "effect_sizes"), []
    for term in effect_terms(layout.design):
        noise, energy = term_spectrum(layout.statistics, term)
        kept = explicit_root(np.full(len(noise), 1 / layout.design.size), noise, 0.0)[1]
        naive = float(energy.sum()) / layout.design.size
        unbiased = naive - float(variance) * float(noise.sum()) / layout.design.size
        rows.append([float(kept @ energy), unbiased, naive])
    return variance, rows


def _by_forms(model: Model, given: Variance | None) -> tuple[Variance, list[list[float]]]:
    quadratic_model(model, "effect_sizes")
    sample, rows, faults = (
        Sample.of(model, np.zeros(model.design.size, bool), given, "effect_sizes"),
        [],
        {},
    )
    for term in effect_terms(model.design):
        estimand = Estimand(sample, effect_form(model, term), 0.0)
        try:
            posed = Coordinates.of(estimand, invariant=True, standardize=False).estimand(estimand)
        except NotEstimable as error:
            faults[term_name(term)] = str(error).replace("H", f"the effect of {term_name(term)}", 1)
            rows.append([np.nan] * 3)
            continue
        reduce = partial(Reduction, posed.sample, None, 1.0)
        found = minimum_biased(posed, reduce, Route("direct", None, Clock()))[0]
        rows.append([found.value(posed.sample.coef, sample.variance), posed.unbiased, posed.naive])
    if len(faults) == len(rows):
        raise NotEstimable(next(iter(faults.values())))
    if faults:
        warn(f"no size is given for {checks.listing(faults)}; {next(iter(faults.values()))}")
    return sample.error, rows
