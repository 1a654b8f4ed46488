"""The fitted means, beside the data."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from cvxcube.core.errors import InputError
from cvxcube.design.factors.base import Axis
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots import effects, layouts
from cvxcube.results.report.plots.canvas import cloud, key, label
from cvxcube.results.report.plots.figures import Panel, SharedScale, SmallMultiples

_LEVELS_WITH_A_PANEL_EACH = range(5, 49)  # fewer curves fit in one panel, and more in no figure


def fit(result: Pictured) -> list[Panel]:
    """Draw the fit along its factors; or against the data, if a formula has more than two."""
    axes = result.axes_of(result.model.design.factors)
    if result.grid is not None and len(axes) == 1:
        return layouts.one_way(result, result.grid)
    if result.grid is not None:
        panels = layouts.margins(result, result.grid, as_lines=True)
    else:
        if len(axes) > 2:  # the population of groups may still be drawn
            axes = [axis for axis in axes if not result.is_group(axis)]
        if len(axes) > 2 and not result.model.has_observations:  # a saved fit
            return effects.every_term(result)
        if len(axes) not in (1, 2):
            return [partial(_against_data, result)]
        panels = [effects.panel(result, tuple(axis.name for axis in axes))]
    if len(panels) == 1 and _is_curve_by_level(axes):
        by, across = sorted(axes, key=lambda axis: axis.ordinal)
        return SmallMultiples(effects.by_level(result, by, across), together=panels[0])
    return panels


def _is_curve_by_level(axes: list[Axis]) -> bool:
    nominal = [axis for axis in axes if not axis.ordinal]
    return len(axes) == 2 and len(nominal) == 1 and nominal[0].size in _LEVELS_WITH_A_PANEL_EACH


def heatmap(result: Pictured) -> list[Panel]:
    """Draw each pair of factors, on one scale of colours. Random groups come in only if needed."""
    axes = result.axes_of(result.model.design.factors)
    if result.table is None or len(axes) < 2:
        raise InputError("a heat map needs two factors or more")
    if result.grid is not None:
        return layouts.margins(result, result.grid, as_lines=False)
    fixed = [axis for axis in axes if not result.is_group(axis)]
    names = [axis.name for axis in (fixed if len(fixed) > 1 else axes)]
    hues = SharedScale()
    return [effects.surface(result, pair, hues) for pair in combinations(names, 2)]


def _against_data(result: Pictured, ax: Any) -> None:
    observed = result.observed
    fitted = observed.fitted[:, 0]
    points = cloud(ax, fitted, observed.y[:, 0])
    middle = float(np.mean(fitted))
    line = ax.axline((middle, middle), slope=1, color="C0")
    label(ax, "fitted", f"observed {result.model.responses[0]}")
    key(ax, {"data": points, "observed = fitted": line})
