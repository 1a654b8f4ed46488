"""The parts of a formula's `Overview`. They come from its design and its sums, never its rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.nested import Nested
from cvxcube.design.factors.periodic import Periodic
from cvxcube.design.factors.splines import Spline
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.tables import frames
from cvxcube.results.report.fits import TermRecords, as_range
from cvxcube.results.report.ordering import natural_order
from cvxcube.results.report.overview import FixedTerm, RandomTerm
from cvxcube.results.report.text import level_name

_LEVELS_WIDTH = 40  # characters; a longer list of levels is cut short


def heading(design: FormulaDesign, n: int) -> list[str]:
    """Say what was fitted to how many rows, and what was left out."""
    left_out = design.coordinates.left_out
    reasons = []
    if left_out.missing:
        reasons.append(f"{left_out.missing:,} with missing values")
    if left_out.weightless:
        reasons.append(f"{left_out.weightless:,} with a weight of zero")
    rows = f"fitted to {frames.rows(n)}"
    if reasons:
        rows += f", leaving out {' and '.join(reasons)}"
    return [" ".join(design.formula.text.split()), rows]


def is_weighted(statistics: FormulaStatistics) -> bool:
    return not np.isclose(statistics.equations.total_weight, statistics.n)


def term_sizes(statistics: FormulaStatistics, coef: Array) -> dict[str, float]:
    """Return the standard deviation, over the rows, of each term's part of the fit."""
    design = statistics.design
    term_of_column = np.empty(design.size, dtype=np.intp)
    for block, span in design.matrix.spans.items():
        term_of_column[span] = block.term
    sizes = {term_name(()): 0.0}
    for number, term in enumerate(design.terms[1:], start=1):
        of_term = np.where(term_of_column == number, coef, 0.0)
        sizes[term_name(term)] = statistics.equations.spread(of_term)
    return sizes


def fixed_terms(
    design: FormulaDesign, point: CubePoint | None, records: TermRecords
) -> list[FixedTerm]:
    """Describe each fixed term but the mean. A column is described in the first term it is in."""
    described: set[str] = set()
    terms = []
    for term in design.formula.terms[1:]:
        record = records[term_name(term)]
        d = None if point is None else point.d[point.space.positions(term)]
        new_factors = {name: design.columns[name] for name in term if name not in described}
        described.update(term)
        terms.append(
            FixedTerm(
                name=term_name(term),
                order=len(term),
                reading=_term_reading(term, new_factors, d),
                size=record["size"],
                edf=record.get("edf"),
                d=None if d is None else _value_or_range(d),
                penalty=record.get("penalty"),
            )
        )
    return terms


def random_terms(design: FormulaDesign, components: pd.DataFrame) -> list[RandomTerm]:
    """Describe each random term, given the table of `Fit.variance_components`."""
    terms = []
    for effects in design.random:
        for (name,) in effects.bar.terms:
            deviation, correlation = components.loc[name, ["standard_deviation", "correlation"]]
            correlation = correlation if effects.bar.correlated else np.nan
            terms.append(RandomTerm(name, effects.grouping.count, deviation, correlation))
    return terms


def _value_or_range(d: Array) -> Any:
    return float(d.max()) if d.max() == d.min() else as_range(d)


def _term_reading(term: Term, new_factors: Mapping[str, Columns], d: Array | None) -> str:
    """Say how a term was read. ``d`` has an entry for each of its eigenspaces, smoothest first."""
    if len(term) == 1:
        is_straight = d is not None and not d.ravel()[1:].any()
        reading = _factor_reading(new_factors[term[0]], is_straight=is_straight)
    else:
        factors = [f"{name} is {_factor_reading(each)}" for name, each in new_factors.items()]
        reading = "; ".join(["interaction", *factors])
    is_dropped = d is not None and not d.any()
    return f"{reading}; dropped" if is_dropped else reading


def _factor_reading(columns: Columns, *, is_straight: bool = False) -> str:
    axis = columns.axis
    if isinstance(columns, Nested):
        return f"nominal, {columns.level_count:,} levels within {':'.join(columns.parents)}"
    if isinstance(axis.factor, Periodic):
        return f"periodic, with period {level_name(axis.factor.period)}"
    if not columns.is_curve:
        return (
            f"{axis.kind}, {axis.size:,} levels: {_first_levels(axis.levels[natural_order(axis)])}"
        )
    column = "" if axis.levels.name in (None, axis.name) else f"{axis.levels.name} "
    extent = f"{column}from {level_name(axis.levels[0])} to {level_name(axis.levels[-1])}"
    words = ["continuous", extent]
    if isinstance(columns, Spline):
        words += columns.shape
    if is_straight:
        words.append("as a line")
    return ", ".join(words)


def _first_levels(levels: pd.Index) -> str:
    names = [level_name(levels[0])]
    for level in levels[1:]:
        if len(", ".join([*names, level_name(level)])) > _LEVELS_WIDTH:
            return ", ".join([*names, "..."])
        names.append(level_name(level))
    return ", ".join(names)
