"""A layout's grid of fitted means: along its one factor, or by each pair of factors."""

from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.factors.base import Axis
from cvxcube.design.models.layout import Layout
from cvxcube.results.report.ordering import natural_order
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots.canvas import (
    MOST_HUES,
    cloud,
    colours,
    dots,
    key,
    label,
    legend,
    name_ticks,
    place_levels,
    plain,
    shade,
)
from cvxcube.results.report.plots.figures import Panel, SharedScale

_MOST_POINTS = 50_000  # past this, the cell means stand for the rows
_MOST_BAND_POINTS = 200
_MOST_BANDS = 5  # in one panel
_MOST_CROSSED_CELLS = 2500  # in a finer heat map, a cross would hide several cells
_DASHES = {"linestyle": "none", "marker": "_", "color": "k", "markersize": 14}
_DIAMONDS = {"linestyle": "none", "marker": "D"}


def one_way(result: Pictured, layout: Layout) -> list[Panel]:
    return [partial(_one_way, result, layout, k) for k in range(len(layout.responses))]


def _one_way(result: Pictured, layout: Layout, response: int, ax: Any) -> None:
    (axis,) = layout.design.axes
    x = place_levels(ax.xaxis, axis)
    fitted = result.coef.reshape(axis.size, -1)[:, response]
    means = layout.means.reshape(axis.size, -1)[:, response]
    marks = {}
    rows = layout.rows
    if rows is not None and len(rows.y) <= _MOST_POINTS:
        marks["data"] = cloud(ax, x[layout.observed_levels(axis.name)], rows.y[:, response])
    if "data" not in marks or not axis.ordinal:
        (marks["mean"],) = ax.plot(x, means, **(dots(len(x)) if axis.ordinal else _DASHES))
    style = {"linewidth": 2} if axis.ordinal else _DIAMONDS
    (marks["fit"],) = ax.plot(x, fitted, color="C0", **style)

    some = np.unique(np.linspace(0, axis.size - 1, _MOST_BAND_POINTS).round().astype(int))
    band = result.band(layout.design.rows_at({axis.name: axis.levels[some]}, lenient=False))
    if band is not None:
        marks["95% interval"] = shade(ax, x[some], band, "C0", joined=axis.ordinal)
    label(ax, axis.name, layout.responses[response])
    key(ax, marks)


class _Margin(NamedTuple):
    """The ``fitted`` and the observed ``means`` by two factors, averaged over the ``others``."""

    across: Axis
    by: Axis
    fitted: Array  # a row for each level across
    means: Array
    response: str
    others: list[str]

    @property
    def note(self) -> str:
        return f"averaged over {', '.join(self.others)}" if self.others else ""


def margins(result: Pictured, layout: Layout, *, as_lines: bool) -> list[Panel]:
    """Return a panel for each response and pair of factors. A response has one scale of colours."""
    panels: list[Panel] = []
    for response in range(len(layout.responses)):
        hues = SharedScale()
        for pair in combinations(layout.design.axes, 2):
            margin = _margin(result, layout, response, pair)
            if as_lines and margin.by.size <= MOST_HUES:
                panels.append(partial(_lines, result, margin))
            else:
                panels.append(partial(_heat, margin, hues.covering(margin.fitted)))
    return panels


def _margin(result: Pictured, layout: Layout, response: int, pair: tuple[Axis, Axis]) -> _Margin:
    across, by = sorted(pair, key=_fitness_for_x, reverse=True)
    kept = [layout.factors.index(axis.name) for axis in (across, by)]

    def averaged(grid: Array) -> Array:
        of_response = grid.reshape(*layout.shape, -1)[..., response]
        in_front = np.moveaxis(of_response, kept, [0, 1])
        return np.asarray(in_front.reshape(across.size, by.size, -1).mean(axis=2))

    others = [name for name in layout.factors if name not in (across.name, by.name)]
    name = layout.responses[response]
    return _Margin(across, by, averaged(result.coef), averaged(layout.means), name, others)


def _fitness_for_x(axis: Axis) -> tuple[bool, int]:
    return axis.ordinal, axis.size


def _lines(result: Pictured, margin: _Margin, ax: Any) -> None:
    across = margin.across
    by = margin.by
    from_left = natural_order(across)
    x = place_levels(ax.xaxis, across)[from_left]
    band = None
    if across.ordinal and by.size <= _MOST_BANDS:
        _, rows = result.model.design.effect_rows((by.name, across.name))
        band = result.band(rows)

    lines = []
    marks: dict[str, Any] = {}
    for level, colour in zip(natural_order(by), colours(by, by.size), strict=True):
        fitted = margin.fitted[from_left, level]
        means = margin.means[from_left, level]
        lines += ax.plot(x, fitted, color=colour, linewidth=1.8)
        marks.setdefault("fit", lines[0])
        if band is not None:
            low, high = (end.reshape(by.size, -1)[level] for end in band)
            marks.setdefault("95% interval", shade(ax, x, (low, high), colour, joined=True))
        if not np.isnan(margin.means).all():
            (points,) = ax.plot(
                x, means, **dots(margin.means.size) | {"color": colour, "alpha": 0.55}
            )
            marks.setdefault("cell mean", points)
        empty = np.isnan(means)
        if empty.any() and not margin.others:
            (rings,) = ax.plot(
                x[empty], fitted[empty], "o", color=colour, mfc="white", markersize=4
            )
            marks.setdefault("empty cell", rings)
    legend(ax, lines, by.levels[natural_order(by)], by.name)
    label(ax, across.name, margin.response, margin.note)
    key(ax, marks)


def _heat(margin: _Margin, hues: SharedScale, ax: Any) -> None:
    in_order = np.ix_(natural_order(margin.across), natural_order(margin.by))
    style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    image = ax.imshow(margin.fitted[in_order].T, vmin=hues.low, vmax=hues.high, **style)
    ax.figure.colorbar(image, ax=ax, label=plain(f"fitted {margin.response}"))
    title = margin.note
    empty = np.isnan(margin.means[in_order])
    if empty.any() and not margin.others and empty.size <= _MOST_CROSSED_CELLS:
        ax.plot(*np.nonzero(empty), "x", color="white", markersize=4)
        title = "crosses: empty cells"
    for along, axis in ((ax.xaxis, margin.across), (ax.yaxis, margin.by)):
        name_ticks(along, axis.levels[natural_order(axis)], most=10 if axis.ordinal else 20)
    label(ax, margin.across.name, margin.by.name, title)
