"""The marks and the words in a panel, with users' text made safe for them."""

from collections.abc import Iterable, Mapping, Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.escapes import printable
from cvxcube.design.factors.base import Axis
from cvxcube.results.report.ordering import natural_order
from cvxcube.results.report.pictured import Band
from cvxcube.results.report.plots.figures import pyplot
from cvxcube.results.report.text import level_name

MOST_HUES = 10  # that colours, and a legend, tell apart

_DATA = {"color": "0.55", "linestyle": "none", "marker": "o", "markeredgewidth": 0}
_APART = _DATA | {"color": "0.25", "markersize": 2.5}
_SLANTED = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_KEY: dict[str, Any] = {
    "frameon": False,
    "fontsize": "small",
    "ncols": 4,
    "columnspacing": 1,
    "handlelength": 1.4,
}

_CHARACTERS_ALONG_X = 35  # more must be slanted
_MOST_NAMED_VALUES = 12  # of a number that gets a tick at each
_FAINT_POINTS = 1500  # in a larger cloud, one point alone is hard to see
_RASTERIZED_POINTS = 5000  # a larger cloud would bloat a PDF
_BINS = 40  # along each side of a cloud
_MOST_IN_SPARSE_BIN = 3


def plain(text: object) -> str:
    """Keep text from being read as mathtext."""
    return printable(level_name(text)).replace("$", r"\$")


def label(ax: Any, x: object, y: object, title: object = "") -> None:
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.set_title(plain(title), loc="left", fontsize="medium")


def legend(ax: Any, handles: Sequence[Any], names: Iterable[object], title: object = "") -> None:
    """Put a legend beside the axes. Its text is set last, since a leading _ would hide it."""
    placed = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": "small"}
    box = ax.legend(handles, ["."] * len(handles), title=plain(title), **placed)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(plain(name))


def key(ax: Any, marks: Mapping[str, Any], *, of_figure: bool = False) -> None:
    """Say what each mark is, in a row above the axes or the figure."""
    from matplotlib.legend import Legend

    handles = list(marks.values())
    if of_figure:
        ax.figure.legend(handles, list(marks), loc="outside upper right", **_KEY)
        return
    style: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.add_artist(Legend(ax, handles, list(marks), **(style | _KEY))).set_clip_on(False)
    if ax.get_title("left"):  # it moves up, to make room
        ax.set_title(ax.get_title("left"), loc="left", fontsize="medium", pad=20)


def name_ticks(axis: Any, levels: Sequence[Any], places: Any = None, most: int = 20) -> None:
    """Label levels along an axis: every few where there are many, and slanted where crowded."""
    chosen = range(0, len(levels), ceil(len(levels) / most))
    names = [plain(levels[k]) for k in chosen]
    ticks = list(chosen) if places is None else [places[k] for k in chosen]
    is_crowded = axis.axis_name == "x" and len(names) * max(map(len, names)) > _CHARACTERS_ALONG_X
    axis.set_ticks(ticks, names, **(_SLANTED if is_crowded else {}))


def is_quantity(axis: Axis) -> bool:
    """Whether the levels are numbers or dates, which lie at their own values."""
    is_number = pd.api.types.is_numeric_dtype(axis.levels)
    is_date = isinstance(axis.levels, pd.DatetimeIndex)
    return axis.ordinal and axis.measured and (is_number or is_date)


def place_levels(along: Any, axis: Axis, *, log: bool = False, order: Ints | None = None) -> Any:
    """Give one of matplotlib's axes the scale and the ticks of a factor; return each level's place.

    Labels stand in their natural order, unless an ``order`` is given.
    """
    from matplotlib import dates

    if not is_quantity(axis):
        order = natural_order(axis) if order is None else order
        name_ticks(along, axis.levels[order])
        return np.argsort(order)
    if isinstance(axis.levels, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(maxticks=9)
        along.set_major_locator(locator)
        along.set_major_formatter(dates.ConciseDateFormatter(locator))
        return axis.levels.to_numpy()
    values = axis.levels.to_numpy(dtype=float)
    if log:
        _make_logarithmic(along, values)
    if _has_room_for_each(np.log(values) if log else values) and _are_round(values):
        name_ticks(along, axis.levels, values)
    return values


def _make_logarithmic(along: Any, values: Array) -> None:
    """Use a log scale, with round values written out in full."""
    from matplotlib import ticker

    along.axes.set(**{f"{along.axis_name}scale": "log"})
    decades = np.ptp(np.log10(values))
    if decades < 1:
        along.set_major_locator(ticker.MaxNLocator(5))
    elif decades < 3:
        along.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    along.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    along.set_minor_locator(ticker.NullLocator())


def _has_room_for_each(places: Array) -> bool:
    if len(places) > _MOST_NAMED_VALUES:
        return False
    return bool(np.abs(np.diff(places)).min() > np.ptp(places) / _MOST_NAMED_VALUES)


def _are_round(values: Array) -> bool:
    return all(value == float(f"{value:.4g}") for value in values)


def dots(count: int) -> dict[str, Any]:
    """Return the style of a cloud of data points: the more there are, the smaller and fainter."""
    size = np.clip(60 / np.sqrt(count + 1), 1, 5)
    alpha = np.clip(3000 / (count + 1), 0.15, 0.8)
    return _DATA | {"markersize": size, "alpha": alpha, "rasterized": count > _RASTERIZED_POINTS}


def cloud(ax: Any, x: Any, y: Array, **style: Any) -> Any:
    """Draw data points. Among thousands, those that lie apart are drawn darker."""
    (points,) = ax.plot(x, y, **dots(len(y)) | style)
    if len(y) > _FAINT_POINTS:
        apart = _lie_apart(ax.transScale.transform(points.get_xydata()))
        ax.plot(np.asarray(x)[apart], y[apart], **_APART | style)
    return points


def _lie_apart(places: Array) -> Mask:
    """Mark the points that share their bin of a grid with few others."""
    extent = np.ptp(places, axis=0).clip(min=tolerances.TINY)
    column, row = (_BINS * (places - places.min(axis=0)) / extent).astype(int).T
    bins = column * (_BINS + 1) + row
    return np.asarray(np.bincount(bins)[bins] <= _MOST_IN_SPARSE_BIN)


def colours(axis: Axis | None, count: int) -> list[Any]:
    """Tell a few labels apart by hue, and ordered or many levels by lightness."""
    if count <= MOST_HUES and not (axis and axis.ordinal):
        return [f"C{k}" for k in range(count)]
    darker_part = np.linspace(0, 0.88, count)  # the rest is too pale on white
    return list(pyplot().get_cmap("viridis")(darker_part))


def shade(ax: Any, x: Any, band: Band, colour: Any, *, joined: bool) -> Any:
    """Draw intervals, as a band or as bars. An infinite one is left out."""
    low, high = (np.where(np.isfinite(end), end, np.nan) for end in band)
    if joined:
        return ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    return ax.vlines(x, low, high, color=colour, linewidth=1.5)
