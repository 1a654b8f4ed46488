"""Pictures of a fit. matplotlib is loaded only when one is drawn."""

from dataclasses import replace
from typing import Any

from cvxcube.core import checks
from cvxcube.core.errors import InputError
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots import differences, effects, means, residuals, shrinkage
from cvxcube.results.report.plots.figures import draw

KINDS = {
    "fit": means.fit,
    "effects": effects.every_term,
    "differences": differences.every_factor,
    "heatmap": means.heatmap,
    "shrinkage": shrinkage.by_eigenspace,
    "path": shrinkage.path,
    "graph": shrinkage.graph,
    "residuals": residuals.against_fit,
    "qq": residuals.quantiles,
}
KINDS_OF_A_TERM = ("effects", "differences")


def plot(fit: Pictured, kind: str, term: Any, ax: Any) -> Any:
    if not isinstance(kind, str) or kind not in KINDS:
        raise checks.unknown("kind of plot", kind, KINDS)
    if term is not None:
        if kind not in KINDS_OF_A_TERM:
            raise InputError(f"only 'effects' and 'differences' take a term, not {kind!r}")
        fit = replace(fit, term=fit.model.design.factors_of(term))
        if not fit.term:
            raise InputError("the grand mean has no picture; name a factor")
    return draw(KINDS[kind](fit), ax)
