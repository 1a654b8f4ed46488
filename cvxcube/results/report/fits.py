"""The parts of a fit's summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.design.bases.terms import term_name
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.results.report.text import Summary

_FORMATS = {"d": ".3f", "shrinkage": ".3f", "penalty": ".4g", "edf": ".2f"}

_OPTIMA = {
    "global": "global, by {}",
    "local": "local, the best that {} found",
    "fixed": "none was sought",
}


def term_records(estimate: Estimate) -> dict[str, dict[str, Any]]:
    """Describe each term. One that has a weight needs no ``d``, and so no eigenbasis."""
    point, term_edf = estimate.point, estimate.term_edf
    if point is None:
        return {}
    space, records = point.space, {}
    weights: Any = point.named_weights.tolist()
    if point.groups.names is not space.terms:  # a term has a weight for each of its blocks
        blocks = [np.unique(point.groups.name_of[space.positions(term)]) for term in space.terms]
        weights = [[weights[k] for k in at] if len(at) > 1 else weights[at[0]] for at in blocks]
    for k, (term, nu) in enumerate(zip(space.terms, weights, strict=True)):
        d: Any = None
        shrinkage: Any = None
        if np.isnan(nu).any():
            d, shrinkage = (each[space.positions(term)] for each in (point.d, point.shrinkage))
        elif not space.ordinal_axes(term):
            d, shrinkage = (1 + nu) ** -0.5, 1 / (1 + nu / space.n0)
        records[term_name(term)] = {
            "rank": int(space.term_ranks[k]),
            "d": d,
            "shrinkage": shrinkage,
            "penalty": None if np.isnan(nu).any() else nu,
            "edf": None if term_edf is None else max(float(term_edf[k]), 0.0),
        }
    return records


def term_summary(
    heading: list[str], records: dict[str, dict[str, Any]], notes: dict[str, str]
) -> Summary:
    table = pd.DataFrame(list(records.values()), index=pd.Index(list(records), name="term"))
    spans = any(np.ndim(record.get("d", 0)) for record in records.values())
    return Summary.of(heading, table, notes, _FORMATS, table.map(_span) if spans else table)


def _span(value: Any) -> Any:
    return (
        f"{value.max():.3f} to {value.min():.3f}"
        if isinstance(value, np.ndarray) and value.ndim
        else value
    )


def source(variance: Variance) -> str:
    return variance.method + (f", {variance.df:.4g} df" if variance.df < np.inf else "")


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
    notes = {}
    if estimate.edf is not None:
        notes["edf"] = f"{estimate.edf:.2f} of {model.rank * len(model.responses):,}"
    if orders:
        notes["differences"] = ", ".join(f"order {r} in {name}" for name, r in orders.items())
    if estimate.point is not None and estimate.point.groups.names is not estimate.point.space.terms:
        notes["penalty"] = "a weight for each block of a term, lines before curves"
    notes |= model.notes(estimate.coef)
    if estimate.smoother is not None:
        notes["smoother"] = estimate.smoother
    return notes | optimum_note(optimality, solver)


def optimum_note(optimality: str, solver: str) -> dict[str, str]:
    return {"optimum": _OPTIMA[optimality].format(solver)}
