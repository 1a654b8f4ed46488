"""A figure of panels: how they are arranged, and the scales that they share."""

from collections.abc import Callable, Sequence
from math import ceil, sqrt
from typing import Any, Self

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, MissingExtraError

Panel = Callable[[Any], None]  # draws on the axes that it is given

# Widths and heights, in inches.
_LONE_PANEL = (6.8, 4.4)
_PANEL = (4.8, 3.7)
_SMALL_PANEL = (2.1, 1.8)
_SMALL_PANELS_MARGIN = (0.8, 0.9)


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
    """Small panels that share both scales. ``together`` draws the same on a single axes."""

    def __init__(self, panels: Sequence[Panel], together: Panel) -> None:
        super().__init__(panels)
        self.together = together


class SharedScale:
    """One range for the values in several panels, along an axis or in colours."""

    def __init__(self) -> None:
        self.low = np.inf
        self.high = -np.inf
        self._limit_setters: list[Callable[[float, float], Any]] = []

    def covering(self, values: Array) -> Self:
        self.low = min(self.low, float(np.min(values)))
        self.high = max(self.high, float(np.max(values)))
        return self

    def add_axis(self, limits: tuple[float, float], set_limits: Callable[..., Any]) -> None:
        """Take in an axis that is drawn, and give the common range to all the axes so far."""
        self.covering(np.array(limits))
        self._limit_setters.append(set_limits)
        for each in self._limit_setters:
            each(self.low, self.high)


def draw(panels: Sequence[Panel], ax: Any) -> Any:
    """Draw each panel on its own axes; return them, or the only one."""
    if isinstance(panels, SmallMultiples) and ax is None:
        return _draw_small(panels)
    if isinstance(panels, SmallMultiples) and np.size(ax) == 1:
        panels = [panels.together]
    return _draw_on(panels, _new_axes(len(panels)) if ax is None else ax)


def _draw_on(panels: Sequence[Panel], ax: Any) -> Any:
    axes = np.ravel(ax)
    count = len(panels)
    if len(axes) != count:
        raise InputError(
            f"this plot has {count} panels, so ax must hold {count} axes, not {len(axes)}"
        )
    for panel, each in zip(panels, axes, strict=True):
        each.spines[["top", "right"]].set_visible(False)
        panel(each)
    return axes[0] if count == 1 else axes.view(Panels)


def _new_axes(count: int) -> list[Any]:
    columns = count if count <= 3 else ceil(sqrt(count))
    rows = ceil(count / columns)
    size = _LONE_PANEL if count == 1 else np.multiply(_PANEL, [columns, rows])
    figure = pyplot().figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _draw_small(panels: SmallMultiples) -> Any:
    """Draw a grid that is wider than it is high, with labels along its outer edges only."""
    count = len(panels)
    columns = ceil(sqrt(1.5 * count))
    rows = ceil(count / columns)
    size = np.multiply(_SMALL_PANEL, [columns, rows]) + _SMALL_PANELS_MARGIN
    figure = pyplot().figure(figsize=size, layout="constrained")
    first = figure.add_subplot(rows, columns, 1)
    others = [
        figure.add_subplot(rows, columns, k + 1, sharex=first, sharey=first)
        for k in range(1, count)
    ]
    axes = _draw_on(panels, [first, *others])
    for k, each in enumerate(axes):
        is_leftmost = k % columns == 0
        is_lowest = k + columns >= count
        each.tick_params(labelleft=is_leftmost, labelbottom=is_lowest)
        each.xaxis.label.set_visible(is_lowest)
        each.yaxis.label.set_visible(is_leftmost)
    return axes
