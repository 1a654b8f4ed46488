"""The fitted means, beside the data."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.factors.base import Axis
from cvxcube.grids.grid import Grid
from cvxcube.report.pictured import Pictured
from cvxcube.report.plots.canvas import Panel, dots, label, legend, name_ticks, plain, pyplot

_LINES = 10  # the most that colours tell apart


def fit(result: Pictured) -> list[Panel]:
    model = result.grid
    if model is None:
        return [partial(_against_data, result)]
    if len(model.axes) == 1:
        return [partial(_one_way, result, model, k) for k in range(len(model.responses))]
    return _margins(result, model, lines=True)


def heatmap(result: Pictured) -> list[Panel]:
    if result.grid is None or len(result.grid.axes) < 2:
        raise InputError("a heat map needs a layout with two factors or more")
    return _margins(result, result.grid, lines=False)


def _against_data(result: Pictured, ax: Any) -> None:
    fitted = result.model.at_observations(result.coef)
    ax.plot(fitted, result.model.observations()[0][:, 0], **dots(len(fitted)))
    ax.axline((fitted.mean(),) * 2, slope=1, color="C0")
    label(ax, "fitted", "observed")


def _places(ax: Any, axis: Axis) -> Any:
    """Return where the levels lie along x, and label them unless matplotlib can."""
    dates = isinstance(axis.levels, pd.DatetimeIndex)
    numbers = pd.api.types.is_numeric_dtype(axis.levels)
    if axis.positions is not None and axis.measured and (dates or numbers):
        if dates:
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=9))
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        elif axis.size <= 12 and np.diff(axis.positions).min() > np.ptp(axis.positions) / 11.5:
            name_ticks(ax.xaxis, axis.levels, axis.levels)
        return axis.levels.to_numpy(dtype=None if dates else float)
    name_ticks(ax.xaxis, axis.levels)
    return np.arange(axis.size)


def _one_way(result: Pictured, layout: Grid, response: int, ax: Any) -> None:
    axis, rows = layout.axes[0], layout.cells.rows
    x, fitted = _places(ax, axis), result.coef.reshape(axis.size, -1)[:, response]
    means = layout.means.reshape(axis.size, -1)[:, response]
    drawn = {}
    if rows is not None and len(rows.y) <= 50_000:
        at = x[layout.cell_index[rows.cell]]
        drawn["data"] = ax.plot(at, rows.y[:, response], **dots(len(at)))[0]
    if not drawn or not axis.ordinal:
        style = (
            dots(len(x))
            if axis.ordinal
            else {"linestyle": "none", "marker": "_", "color": "k", "markersize": 14}
        )
        drawn["mean"] = ax.plot(x, means, **style)[0]
    style = {"linewidth": 2} if axis.ordinal else {"linestyle": "none", "marker": "D"}
    drawn["fit"] = ax.plot(x, fitted, color="C0", **style)[0]
    ax.legend(
        list(drawn.values()),
        list(drawn),
        frameon=False,
        fontsize="small",
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        borderaxespad=0,
    )
    label(ax, axis.name, layout.responses[response])


def _margins(result: Pictured, layout: Grid, *, lines: bool) -> list[Panel]:
    """Average over all but each pair of factors."""
    panels: list[Panel] = []
    for k, response in enumerate(layout.responses):
        grids = [grid.reshape(*layout.shape, -1)[..., k] for grid in (result.coef, layout.means)]
        for pair in combinations(range(len(layout.axes)), 2):
            others = tuple(a for a in range(len(layout.axes)) if a not in pair)
            fitted, means = (grid.mean(axis=others) for grid in grids)
            across, by = (layout.axes[a] for a in pair)
            if _goes_across(by) > _goes_across(across):
                across, by, fitted, means = by, across, fitted.T, means.T
            draw = _lines if lines and by.size <= _LINES else _heat
            names = ", ".join(layout.factors[a] for a in others)
            note = f"averaged over {names}" if others else ""
            panels.append(partial(draw, across, by, fitted, means, response, note))
    return panels


def _goes_across(axis: Axis) -> tuple[bool, bool, int]:
    return axis.size > _LINES, axis.ordinal, axis.size


def _lines(
    across: Axis, by: Axis, fitted: Array, means: Array, response: str, note: str, ax: Any
) -> None:
    x, handles = _places(ax, across), []
    colours = pyplot().get_cmap("viridis")(np.linspace(0, 0.88, by.size))
    for j in range(by.size):
        colour = colours[j] if by.ordinal else f"C{j}"
        handles += ax.plot(x, fitted[:, j], color=colour, linewidth=1.8)
        ax.plot(x, means[:, j], **dots(means.size) | {"color": colour, "alpha": 0.55})
        if not note:
            empty = np.isnan(means[:, j])
            ax.plot(
                x[empty], fitted[empty, j], "o", color=colour, markerfacecolor="white", markersize=4
            )
    key = "lines: fit; dots: cell means" + "; rings: empty cells" * bool(np.isnan(means).any())
    legend(ax, handles, by.levels, by.name)
    label(ax, across.name, response, note or key)


def _heat(
    across: Axis, by: Axis, fitted: Array, means: Array, response: str, note: str, ax: Any
) -> None:
    image = ax.imshow(fitted.T, origin="lower", aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=plain(f"fitted {response}"))
    empty = np.nonzero(np.isnan(means))
    if not note and 0 < len(empty[0]) and means.size <= 2500:
        ax.plot(*empty, "x", color="white", markersize=4)
        note = "crosses: empty cells"
    for ticks, axis in ((ax.xaxis, across), (ax.yaxis, by)):
        name_ticks(ticks, axis.levels, most=10 if axis.ordinal else 20)
    label(ax, across.name, by.name, note)
