"""The parts that the summaries of all fits share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.results.report.text import Summary

TermRecords = dict[str, dict[str, Any]]  # for each term's name, its row of a summary's table

FORMATS = {"d": ".3f", "shrinkage": ".3f", "penalty": ".4g", "edf": ".2f"}
WEIGHT_PER_BLOCK = "a weight for each block of a term, lines before curves"

_OPTIMA = {
    "global": "global, by {}",
    "local": "local, the best that the {} solver found",
    "fixed": "none was sought",
}


def term_records(estimate: Estimate) -> TermRecords:
    """Give each term its ``rank``, ``d``, ``shrinkage``, ``penalty`` and ``edf``, or None."""
    point = estimate.point
    if point is None:
        return {}
    records = {}
    for k, (term, nu) in enumerate(zip(point.space.terms, _weights(point), strict=True)):
        edf = None if estimate.term_edf is None else max(float(estimate.term_edf[k]), 0.0)
        rank = int(point.space.term_ranks[k])
        records[term_name(term)] = {"rank": rank, **_shrinkage(point, term, nu), "edf": edf}
    return records


def has_blocks(point: CubePoint) -> bool:
    """Whether a term may have several weights, one for each of its blocks."""
    return point.groups.names is not point.space.terms


def _weights(point: CubePoint) -> list[Any]:
    """Return each term's weight, or its list of weights. NaN marks a term that has none."""
    weights: list[Any] = point.named_weights.tolist()
    if not has_blocks(point):
        return weights
    by_term = []
    for term in point.space.terms:
        blocks = np.unique(point.groups.name_of[point.space.positions(term)])
        of_term = [weights[block] for block in blocks]
        by_term.append(of_term if len(of_term) > 1 else of_term[0])
    return by_term


def _shrinkage(point: CubePoint, term: Term, nu: Any) -> dict[str, Any]:
    """Describe a term by its weight ``nu`` where it has one, since that needs no eigenbasis."""
    space = point.space
    if np.isnan(nu).any():
        at = space.positions(term)
        return {"d": point.d[at], "shrinkage": point.shrinkage[at], "penalty": None}
    if space.ordinal_axes(term):
        return {"d": None, "shrinkage": None, "penalty": nu}
    return {"d": (1 + nu) ** -0.5, "shrinkage": 1 / (1 + nu / space.n0), "penalty": nu}


def term_table(records: TermRecords) -> pd.DataFrame:
    return pd.DataFrame(list(records.values()), index=pd.Index(list(records), name="term"))


def term_summary(heading: list[str], records: TermRecords, notes: dict[str, str]) -> Summary:
    """Lay out a row for each term. A term with many values of ``d`` shows their range."""
    table = term_table(records)
    has_ranges = any(np.ndim(record.get("d", 0)) for record in records.values())
    shown = table.map(as_range) if has_ranges else table
    return Summary.of(heading, table, notes, FORMATS, shown)


def as_range(value: Any) -> Any:
    """Spell an array by its largest and its least entry, and leave anything else as it is."""
    if isinstance(value, np.ndarray) and value.ndim:
        return f"{value.max():.3f} to {value.min():.3f}"
    return value


def source(variance: Variance) -> str:
    """Say how a variance was estimated."""
    if variance.df == np.inf:
        return variance.method
    df = f"{variance.df:.4g}" if variance.df < 1000 else f"{variance.df:,.0f}"
    return f"{variance.method}, {df} df"


def risk_notes(label: str, risk: float, least_squares: float) -> dict[str, str]:
    notes = {label: f"{risk:.4g}, against {least_squares:.4g} for least squares"}
    if label == "estimated risk":
        notes[""] = "(it can be negative; smaller is still better)"
    return notes


def variance_note(variance: Variance) -> dict[str, str]:
    return {"variance": f"{variance.value:.4g} ({source(variance)})"}


def closing_notes(
    model: Model, estimate: Estimate, orders: Mapping[str, int], optimality: str, solver: str
) -> dict[str, str]:
    """Return the last notes of a layout's or a linear model's summary."""
    notes = {}
    if estimate.edf is not None:
        notes["edf"] = f"{estimate.edf:.2f} of {model.rank * len(model.responses):,}"
    if orders:
        notes["differences"] = ", ".join(f"order {r} in {name}" for name, r in orders.items())
    if estimate.point is not None and has_blocks(estimate.point):
        notes["penalty"] = WEIGHT_PER_BLOCK
    notes |= model.notes(estimate.coef)
    return notes | smoother_note(estimate) | optimum_note(optimality, solver)


def smoother_note(estimate: Estimate) -> dict[str, str]:
    return {} if estimate.smoother is None else {"smoother": estimate.smoother}


def optimum_note(optimality: str, solver: str) -> dict[str, str]:
    return {"optimum": _OPTIMA[optimality].format(solver)}
