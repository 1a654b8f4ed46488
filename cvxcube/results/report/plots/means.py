"""The fitted means, beside the data."""

from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.factors.base import Axis
from cvxcube.design.models.layout import Layout
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots import effects
from cvxcube.results.report.plots.canvas import (
    ColourScale,
    Panel,
    SmallMultiples,
    cloud,
    colours,
    dots,
    key,
    label,
    legend,
    name_ticks,
    places_along_x,
    plain,
    shade,
)

_LINES = 10  # the most that colours tell apart


def fit(result: Pictured) -> list[Panel]:
    table, grid = result.table, result.grid
    if table is None or (grid is None and len(table.design.axes) > 2):
        return [partial(_against_data, result)]
    if grid is not None and len(grid.design.axes) == 1:
        return [partial(_one_way, result, grid, k) for k in range(len(grid.responses))]
    whole = (
        [effects.panel(result, table.factors)]
        if grid is None
        else _margins(result, grid, lines=True)
    )
    kinds = sorted(table.design.axes, key=lambda axis: axis.ordinal)
    if (
        len(whole) == 1
        and [axis.ordinal for axis in kinds] == [False, True]
        and 4 < kinds[0].size <= 48
    ):
        panels = SmallMultiples(effects.by_level(result, *kinds))
        panels.together = whole[0]
        return panels
    return whole


def heatmap(result: Pictured) -> list[Panel]:
    if result.table is None or len(result.table.design.axes) < 2:
        raise InputError("a heat map needs two factors or more")
    if result.grid is not None:
        return _margins(result, result.grid, lines=False)
    scale, pairs = ColourScale(), combinations(result.table.factors, 2)
    return [effects.panel(result, pair, scale, heat=True) for pair in pairs]


def _against_data(result: Pictured, ax: Any) -> None:
    fitted = result.model.observations.X.times(result.coef)
    data = cloud(ax, fitted, result.model.observations.y[:, 0])
    line = ax.axline((fitted.mean(),) * 2, slope=1, color="C0")
    label(ax, "fitted", "observed")
    key(ax, {"data": data, "observed = fitted": line})


def _one_way(result: Pictured, layout: Layout, response: int, ax: Any) -> None:
    axis, rows = layout.design.axes[0], layout.rows
    x, fitted = places_along_x(ax, axis), result.coef.reshape(axis.size, -1)[:, response]
    means = layout.means.reshape(axis.size, -1)[:, response]
    drawn = {}
    if rows is not None and len(rows.y) <= 50_000:
        at = x[layout.observed_levels(axis.name)]
        drawn["data"] = cloud(ax, at, rows.y[:, response])
    if not drawn or not axis.ordinal:
        style = (
            dots(len(x))
            if axis.ordinal
            else {"linestyle": "none", "marker": "_", "color": "k", "markersize": 14}
        )
        drawn["mean"] = ax.plot(x, means, **style)[0]
    style = {"linewidth": 2} if axis.ordinal else {"linestyle": "none", "marker": "D"}
    drawn["fit"] = ax.plot(x, fitted, color="C0", **style)[0]
    at = np.unique(np.linspace(0, axis.size - 1, 200).round().astype(int))
    if band := result.band(
        result.model.design.rows_at({axis.name: axis.levels[at]}, lenient=False)
    ):
        drawn["95% interval"] = shade(ax, x[at], band, "C0", joined=axis.ordinal)
    label(ax, axis.name, layout.responses[response])
    key(ax, drawn)


def _margins(result: Pictured, layout: Layout, *, lines: bool) -> list[Panel]:
    """Average over all but each pair of factors. A response's heat maps share their colours."""
    panels: list[Panel] = []
    for k, response in enumerate(layout.responses):
        grids = [grid.reshape(*layout.shape, -1)[..., k] for grid in (result.coef, layout.means)]
        scale = ColourScale()
        for pair in combinations(range(len(layout.design.axes)), 2):
            others = tuple(a for a in range(len(layout.design.axes)) if a not in pair)
            fitted, means = (grid.mean(axis=others) for grid in grids)
            across, by = (layout.design.axes[a] for a in pair)
            if _goes_across(by) > _goes_across(across):
                across, by, fitted, means = by, across, fitted.T, means.T
            margin = _Margin(
                across, by, fitted, means, response, [layout.factors[a] for a in others]
            )
            if lines and by.size <= _LINES:
                panels.append(partial(_lines, result, margin))
            else:
                panels.append(partial(_heat, margin, scale.covering(fitted)))
    return panels


class _Margin(NamedTuple):
    across: Axis
    by: Axis
    fitted: Array
    means: Array
    response: str
    others: list[str]

    @property
    def note(self) -> str:
        return f"averaged over {', '.join(self.others)}" if self.others else ""


def _goes_across(axis: Axis) -> tuple[bool, bool, int]:
    return axis.ordinal, axis.size > _LINES, axis.size


def _lines(result: Pictured, margin: _Margin, ax: Any) -> None:
    across, by, fitted, means = margin[:4]
    x, handles, marks = places_along_x(ax, across), [], dict[str, Any]()
    band = (
        result.band(result.model.design.effect_rows((by.name, across.name))[1])
        if across.ordinal
        else None
    )
    for j, colour in enumerate(colours(by, by.size)):
        handles += ax.plot(x, fitted[:, j], color=colour, linewidth=1.8)
        marks.setdefault("fit", handles[0])
        if band and by.size <= 5:
            low, high = (end.reshape(by.size, -1)[j] for end in band)
            marks.setdefault("95% interval", shade(ax, x, (low, high), colour, joined=True))
        if not np.isnan(means).all():
            style = dots(means.size) | {"color": colour, "alpha": 0.55}
            marks.setdefault("cell mean", ax.plot(x, means[:, j], **style)[0])
        if not margin.others and (empty := np.isnan(means[:, j])).any():
            ring = ax.plot(x[empty], fitted[empty, j], "o", color=colour, mfc="white", markersize=4)
            marks.setdefault("empty cell", ring[0])
    legend(ax, handles, by.levels, by.name)
    label(ax, across.name, margin.response, margin.note)
    key(ax, marks)


def _heat(margin: _Margin, scale: ColourScale, ax: Any) -> None:
    image = ax.imshow(
        margin.fitted.T,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        vmin=scale.low,
        vmax=scale.high,
    )
    ax.figure.colorbar(image, ax=ax, label=plain(f"fitted {margin.response}"))
    empty, note = np.nonzero(np.isnan(margin.means)), margin.note
    if not note and len(empty[0]) > 0 and margin.means.size <= 2500:
        ax.plot(*empty, "x", color="white", markersize=4)
        note = "crosses: empty cells"
    for ticks, axis in ((ax.xaxis, margin.across), (ax.yaxis, margin.by)):
        name_ticks(ticks, axis.levels, most=10 if axis.ordinal else 20)
    label(ax, margin.across.name, margin.by.name, note)
