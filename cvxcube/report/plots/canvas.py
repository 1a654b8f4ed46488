"""Axes to draw panels on, and users' text made safe for them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from cvxcube.core.errors import InputError, MissingExtraError
from cvxcube.core.escapes import printable

Panel = Callable[[Any], None]
DATA = {"color": "0.55", "linestyle": "none", "marker": "o", "markeredgewidth": 0}


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise MissingExtraError("plotting", "plot") from None
    return pyplot


def draw(panels: Sequence[Panel], ax: Any) -> Any:
    """Draw each panel on its own axes; return them, or the only one."""
    count = len(panels)
    if ax is None:
        columns = count if count <= 3 else 2 if count == 4 else 3
        rows = -(-count // columns)
        size = (6.8, 4.4) if count == 1 else (4.8 * columns, 3.7 * rows)
        figure = pyplot().figure(figsize=size, layout="constrained")
        ax = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    axes = np.ravel(ax)
    if len(axes) != count:
        raise InputError(
            f"this plot has {count} panels, so ax must hold {count} axes, not {len(axes)}"
        )
    for panel, each in zip(panels, axes, strict=True):
        each.spines[["top", "right"]].set_visible(False)
        panel(each)
    return axes[0] if count == 1 else axes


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
    crowded = axis.axis_name == "x" and len(names) * max(map(len, names)) > 45
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks([k if places is None else places[k] for k in chosen], names, **slant)


def dots(count: int) -> dict[str, Any]:
    """The style of a cloud of this many data points."""
    size, alpha = np.clip(60 / np.sqrt(count + 1), 1, 5), np.clip(3e3 / (count + 1), 0.15, 0.8)
    return DATA | {"markersize": size, "alpha": alpha, "rasterized": count > 5000}
