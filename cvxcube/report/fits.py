"""Summaries of fits."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxcube.arrays import Array
from cvxcube.errors import InputError
from cvxcube.models.annihilators import equally_spaced
from cvxcube.models.layout import Layout
from cvxcube.models.terms import term_name
from cvxcube.models.variance import Variance
from cvxcube.report.text import Summary, number

if TYPE_CHECKING:
    from cvxcube.estimators.affine_fit import AffineFit
    from cvxcube.estimators.fit import Fit
    from cvxcube.estimators.fitted import Fitted

_FORMATS = {"d": ".3f", "shrinkage": ".3f", "penalty": ".4g", "edf": ".2f"}
_OPTIMA = {
    "global": "global, by {}",
    "local": "local, the best that {} found",
    "fixed": "none was sought",
}


def term_records(fit: "Fit") -> dict[str, dict[str, Any]]:
    """Describe each term. One that has a weight needs no ``d``, and so no eigenbasis."""
    setting, term_edf = fit._estimate.setting, fit._estimate.term_edf
    if setting is None:
        return {}
    space, records = setting.space, {}
    for k, (term, nu) in enumerate(zip(space.terms, setting.term_weights.tolist(), strict=True)):
        d = shrinkage = None
        if np.isnan(nu):
            d, shrinkage = fit.d[term], fit.shrinkage[term]
        elif not space.ordinal_axes(term):
            d, shrinkage = (1 + nu) ** -0.5, 1 / (1 + nu / space.n0)
        records[term_name(term)] = {
            "rank": int(space.term_ranks[k]),
            "d": d,
            "shrinkage": shrinkage,
            "penalty": None if np.isnan(nu) else nu,
            "edf": None if term_edf is None else max(float(term_edf[k]), 0.0),
        }
    return records


def affine_records(fit: "AffineFit") -> dict[str, dict[str, Any]]:
    """Describe each term by the eigenvalues of its weight."""
    assert fit._estimate.term_edf is not None
    parts = zip(fit.penalty.items(), fit._space.term_ranks, fit._estimate.term_edf, strict=True)
    return {
        term_name(term): {
            "rank": int(rank),
            "penalty": weight.eigenvalues,
            "edf": max(float(edf), 0.0),
        }
        for (term, weight), rank, edf in parts
    }


def summary(fit: "Fit") -> Summary:
    records = term_records(fit)
    table = shown = _table(records)
    if any(np.ndim(record["d"]) for record in records.values()):
        shown = table.map(_span)
    if not isinstance(fit.model, Layout) and len(records) < 2 and fit.model.size <= 30:
        extra = {"coefficients": number(fit.coef)}
    else:
        extra = {}
    return Summary.of(_heading(fit), table, _risk_notes(fit) | extra | _notes(fit), _FORMATS, shown)


def affine_summary(fit: "AffineFit") -> Summary:
    deviations = number(np.sqrt(fit.covariance.diagonal()), ".4g")
    notes = _compared("estimated risk", fit.risk, len(fit.covariance)) | {
        "covariance": f"{source(fit.variance)}; standard deviations {deviations}",
        "penalty": "the eigenvalues of each term's weight matrix",
    }
    notes |= _notes(fit)
    return Summary.of(_heading(fit), _table(affine_records(fit)), notes, _FORMATS)


def _heading(fit: "Fitted") -> list[str]:
    return [fit._title, repr(fit.model)]


def _table(records: dict[str, dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(list(records.values()), index=pd.Index(list(records), name="term"))


def _span(value: Any) -> Any:
    return f"{value.max():.3f} to {value.min():.3f}" if np.ndim(value) else value


def source(variance: Variance) -> str:
    return variance.method + (f", {variance.df:.4g} df" if variance.df < np.inf else "")


def _compared(label: str, risk: float, least_squares: float) -> dict[str, str]:
    notes = {label: f"{risk:.4g}, against {least_squares:.4g} for least squares"}
    if label == "estimated risk":
        notes[""] = "(it can be negative; smaller is still better)"
    return notes


def _risk_notes(fit: "Fit") -> dict[str, str]:
    label = "estimated risk" if fit._true_risk is None else "true risk"
    try:
        risk = fit.risk
    except InputError as error:
        return {label: f"none: {error}"}
    return _compared(label, risk, fit.sigma2) | {
        "variance": f"{fit.sigma2:.4g} ({source(fit.variance)})"
    }


def _notes(fit: "Fit | AffineFit") -> dict[str, str]:
    model, notes = fit.model, {}
    if fit._estimate.edf is not None:
        notes["edf"] = f"{fit.edf:.2f} of {model.rank * len(model.responses):,}"
    if fit.orders:
        notes["differences"] = ", ".join(f"order {r} in {name}" for name, r in fit.orders.items())
    for axis in model.axes if isinstance(model, Layout) else ():
        if axis.positions is not None and not axis.measured:
            notes[f"order of {axis.name}"] = _order(axis.levels.tolist(), axis.positions)
    if isinstance(model, Layout) and not model.complete:
        notes["empty cells"] = f"{model.size - model.rank:,}, filled in from the other cells"
    return notes | {"optimum": _OPTIMA[fit.optimality].format(fit.solver)}


def _order(levels: list[Any], positions: Array) -> str:
    """List ordered labels, with their positions unless those are equally spaced."""
    even = equally_spaced(positions)
    names = [f"{a}" if even else f"{a} at {x:g}" for a, x in zip(levels, positions, strict=True)]
    shown = names if len(names) <= 24 else [*names[:12], "...", *names[-3:]]
    return ", ".join(shown) + "; equally spaced" * even
