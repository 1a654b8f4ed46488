"""Pictures of a fit. matplotlib is loaded only when one is drawn."""

from typing import Any

from cvxcube.core import checks
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots import effects, means, residuals, shrinkage
from cvxcube.results.report.plots.canvas import draw

KINDS = {
    "fit": means.fit,
    "effects": effects.every_term,
    "heatmap": means.heatmap,
    "shrinkage": shrinkage.by_eigenspace,
    "path": shrinkage.path,
    "graph": shrinkage.graph,
    "residuals": residuals.against_fit,
    "qq": residuals.quantiles,
}


def plot(fit: Pictured, kind: str, ax: Any) -> Any:
    if not isinstance(kind, str) or kind not in KINDS:
        raise checks.unknown("kind of plot", kind, KINDS)
    return draw(KINDS[kind](fit), ax)
