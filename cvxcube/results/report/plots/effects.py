"""Marginal means with their intervals, over the partial residuals."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import limits
from cvxcube.core.errors import InputError
from cvxcube.design.bases.terms import Term
from cvxcube.design.factors.base import Axis
from cvxcube.design.tables.values import kind_of
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots.canvas import (
    ColourScale,
    Panel,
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

_NAMED = 10  # the most curves that a legend tells apart


def every_term(result: Pictured) -> list[Panel]:
    if result.table is None or len(result.model.responses) > 1:
        raise InputError("effects need factors, and one response")
    terms, scale = result.model.design.terms[1:], ColourScale()
    limits.require(
        len(terms), 60, "the number of panels", "draw fit.effect(term) for the terms you want"
    )
    return [panel(result, term, scale) for term in terms]


class _Effect:
    """The marginal means of some factors, the last of which runs along x."""

    def __init__(self, result: Pictured, axes: Sequence[Axis]) -> None:
        model, table = result.model, result.table
        assert table is not None
        self.axes, self.response, term = axes, model.responses[0], tuple(axis.name for axis in axes)
        frame, new = model.design.effect_rows(term)
        self.values = [frame.iloc[:, k] for k in range(len(axes))]
        self.fit, self.band = new.times(result.coef), result.band(new)
        self.codes = [table.observed_levels(name) for name in term]
        observed = model.observations
        residuals = observed.y[:, 0] - observed.X.times(result.coef)
        self.partial = observed.X.times(model.design.margin(term, result.coef)) + residuals
        self.points = "data" if len(axes) == len(table.design.axes) else "partial residual"

    def along(self, ax: Any, k: int = -1) -> tuple[Any, Any]:
        """Return the place along x of each marginal mean, and of each observation."""
        axis, values = self.axes[k], self.values[k]
        levels = places_along_x(ax, axis)
        numbered = np.asarray(levels).dtype.kind == "i"
        return axis.locate(values)[0] if numbered else values.to_numpy(), levels[self.codes[k]]

    def curve(
        self, ax: Any, x: Any, rows: Any, colour: Any, *, band: bool = True
    ) -> dict[str, Any]:
        joined, marks = self.axes[-1].ordinal, {}
        style = (
            {"linewidth": 2 if band else 1}
            if joined
            else {"linestyle": "none", "marker": "o", "ms": 4}
        )
        marks["fit"] = ax.plot(x[rows], self.fit[rows], color=colour, **style)[0]
        if self.band and band:
            ends = self.band[0][rows], self.band[1][rows]
            marks["95% interval"] = shade(ax, x[rows], ends, colour, joined=joined)
        return marks


def panel(
    result: Pictured, term: Term, scale: ColourScale | None = None, *, heat: bool = False
) -> Panel:
    """Draw curves along the factor that suits x best, or a surface over two continuous ones."""
    assert result.table is not None
    axes = [axis for axis in result.table.design.axes if axis.name in term]
    axes.sort(key=lambda axis: (axis.ordinal, axis.size))
    effect = _Effect(result, axes)
    if len(axes) == 2 and (heat or (axes[0].ordinal and axes[0].size > 5)):
        return partial(_surface, effect, (scale or ColourScale()).covering(effect.fit))
    return partial(_curves, effect)


def _curves(effect: _Effect, ax: Any) -> None:
    (x, at), (*by, across) = effect.along(ax), effect.axes
    keys = pd.MultiIndex.from_arrays(effect.values[:-1]) if by else pd.Index(np.zeros(len(x)))
    group, names = keys.factorize()
    few = len(names) <= _NAMED
    if not across.ordinal:  # side by side within each level
        x = x + (group + 0.5) / len(names) * 0.6 - 0.3
        at = at + np.random.default_rng(0).uniform(-0.3, 0.3, len(at))
    handles: list[Any] = []
    marks = {effect.points: cloud(ax, at, effect.partial, zorder=0)}
    for k, colour in enumerate(colours(by[0] if len(by) == 1 else None, len(names))):
        drawn = effect.curve(ax, x, group == k, colour, band=few)
        marks, handles = drawn | marks, [*handles, drawn["fit"]]
    title = ":".join(axis.name for axis in by)
    if by and few:
        legend(
            ax,
            handles,
            [", ".join(f"{v:.4g}" if isinstance(v, float) else str(v) for v in n) for n in names],
            title,
        )
    label(ax, across.name, effect.response, f"a colour for each {title}" * (not few))
    key(ax, marks)


def _surface(effect: _Effect, scale: ColourScale, ax: Any) -> None:
    (x, at), up = effect.along(ax), effect.axes[0]
    numbers = up.ordinal and up.measured and kind_of(up.levels) in ("numbers", "dates")
    y = effect.values[0].to_numpy() if numbers else up.locate(effect.values[0])[0]
    if not numbers:
        name_ticks(ax.yaxis, up.levels)
    grid = pd.DataFrame({"x": x, "y": y, "fit": effect.fit}).pivot(
        index="y", columns="x", values="fit"
    )
    mesh = ax.pcolormesh(
        grid.columns, grid.index, grid, vmin=scale.low, vmax=scale.high, shading="nearest"
    )
    ax.figure.colorbar(mesh, ax=ax, label=plain(f"fitted {effect.response}"))
    seen = up.levels.to_numpy()[effect.codes[0]] if numbers else effect.codes[0]
    data = ax.plot(
        at,
        seen,
        **dots(len(at)) | {"color": "k", "markersize": min(dots(len(at))["markersize"], 2.5)},
    )
    label(ax, effect.axes[1].name, up.name)
    key(ax, {"where there are data": data[0]})


def by_level(result: Pictured, by: Axis, across: Axis) -> list[Panel]:
    """Return a panel for each level of a nominal factor, with its data and its curve."""
    effect = _Effect(result, [by, across])
    group = by.locate(effect.values[0])[0]

    def draw(level: int, ax: Any) -> None:
        (x, at), own = effect.along(ax), effect.codes[0] == level
        marks = {"data": cloud(ax, at[own], effect.partial[own])} | effect.curve(
            ax, x, group == level, "C0"
        )
        label(ax, across.name, effect.response, f"{by.name} {by.levels[level]}")
        if kind_of(across.levels) == "numbers" and across.measured:
            from matplotlib.ticker import MaxNLocator, ScalarFormatter

            ax.xaxis.set(major_locator=MaxNLocator(4), major_formatter=ScalarFormatter())
        if not level:
            key(ax, marks, of_figure=bool(ax.figure.get_constrained_layout()))

    return [partial(draw, level) for level in range(by.size)]
