"""Axes to draw panels on, and users' text made safe for them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, MissingExtraError
from cvxcube.core.escapes import printable
from cvxcube.design.factors.base import Axis

Panel = Callable[[Any], None]
DATA = {"color": "0.55", "linestyle": "none", "marker": "o", "markeredgewidth": 0}


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise MissingExtraError("plotting", "plot") from None
    return pyplot


class Panels(np.ndarray[Any, Any]):
    """An array of axes. Whatever an array lacks, such as ``figure``, is the first panel's."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.flat[0], name)


class SmallMultiples(list[Panel]):
    """Panels that share their scales. ``together`` draws the same on a single axes."""

    together: Panel


def draw(panels: Sequence[Panel], ax: Any) -> Any:
    """Draw each panel on its own axes; return them, or the only one."""
    small = isinstance(panels, SmallMultiples)
    if isinstance(panels, SmallMultiples) and ax is not None and np.size(ax) == 1:
        panels = [panels.together]
    count = len(panels)
    if ax is None:
        columns = (
            int(np.ceil(np.sqrt(1.5 * count)))
            if small
            else count
            if count <= 3
            else 2 + (count > 4)
        )
        rows = -(-count // columns)
        size = (6.8, 4.4) if count == 1 else (4.8 * columns, 3.7 * rows)
        figure = pyplot().figure(
            figsize=(0.8 + 2.1 * columns, 0.9 + 1.8 * rows) if small else size, layout="constrained"
        )
        ax = [figure.add_subplot(rows, columns, 1)]
        shared = {"sharex": ax[0], "sharey": ax[0]} if small else {}
        ax += [figure.add_subplot(rows, columns, k + 1, **shared) for k in range(1, count)]
    else:
        small, columns = False, count
    axes = np.ravel(ax)
    if len(axes) != count:
        raise InputError(
            f"this plot has {count} panels, so ax must hold {count} axes, not {len(axes)}"
        )
    for panel, each in zip(panels, axes, strict=True):
        each.spines[["top", "right"]].set_visible(False)
        panel(each)
    for k, each in enumerate(axes if small else []):
        each.tick_params(labelleft=not k % columns, labelbottom=k + columns >= count)
        each.xaxis.label.set_visible(k + columns >= count)
        each.yaxis.label.set_visible(not k % columns)
    return axes[0] if count == 1 else axes.view(Panels)


def plain(text: object) -> str:
    """Keep text from being read as mathtext."""
    if isinstance(text, float):
        text = f"{text:.6g}"
    return printable(text).removesuffix(" 00:00:00").replace("$", r"\$")


def label(ax: Any, x: object, y: object, title: object = "") -> None:
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.set_title(plain(title), loc="left", fontsize="medium")


def legend(ax: Any, handles: Sequence[Any], names: Iterable[object], title: object = "") -> None:
    """Put a legend beside the axes. Its text is set last, since a leading _ would hide it."""
    placed = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": "small"}
    box = ax.legend(handles, ["."] * len(handles), title=plain(title), **placed)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(plain(name))


def name_ticks(axis: Any, levels: Sequence[Any], places: Any = None, most: int = 20) -> None:
    """Label levels along an axis: every few where there are many, and slanted where crowded."""
    chosen = range(0, len(levels), -(-len(levels) // most))
    names = [plain(levels[k]) for k in chosen]
    crowded = axis.axis_name == "x" and len(names) * max(map(len, names)) > 36
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks([k if places is None else places[k] for k in chosen], names, **slant)


def dots(count: int) -> dict[str, Any]:
    """The style of a cloud of this many data points."""
    size, alpha = np.clip(60 / np.sqrt(count + 1), 1, 5), np.clip(3e3 / (count + 1), 0.15, 0.8)
    return DATA | {"markersize": size, "alpha": alpha, "rasterized": count > 5000}


def cloud(ax: Any, x: Any, y: Array, **style: Any) -> Any:
    """Draw data points. Among thousands, those that lie apart are drawn darker."""
    line = ax.plot(x, y, **dots(len(y)) | style)[0]
    if len(y) > 1500:
        places = line.get_xydata()
        bins = np.floor(
            40 * (places - places.min(axis=0)) / np.ptp(places, axis=0).clip(min=tolerances.TINY)
        )
        cell = (bins @ [41, 1]).astype(int)
        apart = np.bincount(cell)[cell] <= 3
        ax.plot(
            np.asarray(x)[apart], y[apart], **DATA | {"color": "0.25", "markersize": 2.5} | style
        )
    return line


def key(ax: Any, marks: Mapping[str, Any], *, of_figure: bool = False) -> None:
    """Say what each mark is, in a row above the axes or the figure."""
    style: dict[str, Any] = {
        "frameon": False,
        "fontsize": "small",
        "ncols": 4,
        "columnspacing": 1.0,
        "handlelength": 1.4,
    }
    if of_figure:
        ax.figure.legend(list(marks.values()), list(marks), loc="outside upper right", **style)
        return
    placed: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    from matplotlib.legend import Legend

    box = Legend(ax, list(marks.values()), list(marks), **placed, **style)
    ax.add_artist(box).set_clip_on(False)
    if ax.get_title("left"):
        ax.set_title(ax.get_title("left"), loc="left", fontsize="medium", pad=20)


def colours(axis: Axis | None, count: int) -> list[Any]:
    """Tell a few labels apart by hue, and ordered or many levels by lightness."""
    if count <= 10 and not (axis and axis.ordinal):
        return [f"C{k}" for k in range(count)]
    return list(pyplot().get_cmap("viridis")(np.linspace(0, 0.88, count)))


def shade(ax: Any, x: Any, band: tuple[Array, Array], colour: Any, *, joined: bool) -> Any:
    """Draw intervals, as a band or as bars."""
    low, high = (np.where(np.isfinite(end), end, np.nan) for end in band)
    if joined:
        return ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    return ax.vlines(x, low, high, color=colour, linewidth=1.5)


def places_along_x(ax: Any, axis: Axis) -> Any:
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


class ColourScale:
    """The range of all the heat maps that share it."""

    low, high = np.inf, -np.inf

    def covering(self, values: Array) -> Self:
        self.low, self.high = (
            min(self.low, float(values.min())),
            max(self.high, float(values.max())),
        )
        return self
