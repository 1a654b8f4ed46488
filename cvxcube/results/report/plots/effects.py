"""Marginal means with their intervals, over the partial residuals."""

from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Ints
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.factors.base import Axis
from cvxcube.design.formulas.effect_grids import asks_for
from cvxcube.design.tables.values import kind_of
from cvxcube.results.report.ordering import natural_order
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots.canvas import (
    MOST_HUES,
    cloud,
    colours,
    dots,
    is_quantity,
    key,
    label,
    legend,
    plain,
)
from cvxcube.results.report.plots.figures import Panel, SharedScale
from cvxcube.results.report.plots.marginal import MarginalMeans, Places
from cvxcube.results.report.text import level_name

_MOST_PANELS = 60
_LARGEST_TERMS = 16  # that are drawn, where there are more than the most
_MOST_CURVES = 5  # by the levels of an ordered factor; more make a surface
_MOST_GROUPS = 5000  # in a random term's panel
_MOST_GROUP_CURVES = 200
_SPREAD = 0.6  # the share of a level's slot that its points and its means take up


def every_term(result: Pictured) -> list[Panel]:
    """Return a panel for each term. All have one scale for the response."""
    if result.table is None or len(result.model.responses) > 1:
        raise InputError("effects need factors, and one response")
    heights = SharedScale()
    hues = SharedScale()
    if result.term is not None:
        return [panel(result, result.term)]
    titled = dict.fromkeys(_fixed_terms(result), "") | _random_terms(result)
    if not titled:
        raise InputError("this fit has too many groups to draw; read fit.effect(term)")
    return [panel(result, term, heights, hues, title) for term, title in titled.items()]


def _fixed_terms(result: Pictured) -> list[Term]:
    """List a term for each set of columns; of very many, those whose effects vary most."""
    by_columns: dict[frozenset[str], Term] = {}
    for term in result.fixed_terms:
        by_columns.setdefault(frozenset(map(result.column_of, result.axes_of(term))), term)
    terms = list(by_columns.values())
    if len(terms) <= _MOST_PANELS:
        return terms
    if result.formula is None:
        raise InputError(f"{len(terms)} terms are too many to draw; choose one with term=")
    warn(
        f"only the {_LARGEST_TERMS} largest of {len(terms)} terms are drawn; "
        "draw another by plot('effects', term=...)"
    )
    sizes = result.sizes()
    return sorted(terms, key=lambda term: -sizes[term_name(term)])[:_LARGEST_TERMS]


def _random_terms(result: Pictured) -> dict[Term, str]:
    """Name the factors that show each bar's groups, unless there are too many to see."""
    design = result.formula
    if design is None:
        return {}
    titles = {}
    for effects in design.random:
        bar = effects.bar
        combinations = prod(axis.size for axis in result.axes_of(bar.group))
        most = _MOST_GROUPS if bar.slope is None else _MOST_GROUP_CURVES
        if combinations <= most and asks_for(design.coordinates, effects.grouping, bar.variables):
            titles[bar.variables] = f"random groups of {bar.group_name}"
    return titles


def panel(
    result: Pictured,
    term: Term,
    heights: SharedScale | None = None,
    hues: SharedScale | None = None,
    title: str = "",
) -> Panel:
    """Draw curves along the factor that suits x best, or a surface over two continuous ones."""
    axes = _axes_ending_with_x(result, term)
    if len(axes) == 2 and axes[0].ordinal and axes[0].size > _MOST_CURVES:
        return surface(result, term, hues or SharedScale())
    return partial(_draw_curves, MarginalMeans(result, axes), heights or SharedScale(), title)


def surface(result: Pictured, pair: Term, hues: SharedScale) -> Panel:
    means = MarginalMeans(result, _axes_ending_with_x(result, pair))
    return partial(_surface, means, hues.covering(means.fit))


def _axes_ending_with_x(result: Pictured, term: Term) -> list[Axis]:
    return sorted(result.axes_of(term), key=lambda axis: (axis.ordinal, axis.size))


class _Curves(NamedTuple):
    """The combinations of all factors but the last, each of which has a curve or a colour."""

    names: list[str]
    of_means: Ints
    of_data: Ints | None  # None if an observation may lie between two curves


def _draw_curves(means: MarginalMeans, heights: SharedScale, title: str, ax: Any) -> None:
    *by, across = means.axes
    curves = _curves(means)
    count = len(curves.names)
    hues = colours(by[0] if len(by) == 1 else None, count)
    places = means.places(ax.xaxis, -1)
    if not across.ordinal:
        places = _side_by_side(places, curves)

    are_many = count > MOST_HUES
    if by and curves.of_data is not None and not are_many:
        for k, hue in enumerate(hues):
            at = curves.of_data == k
            points = cloud(ax, places.of_data[at], means.points[at], color=hue, alpha=0.3, zorder=0)
    else:
        points = cloud(ax, places.of_data, means.points, zorder=0)
    drawn = [
        means.draw(ax, places.of_means, curves.of_means == k, hue, faint=are_many)
        for k, hue in enumerate(hues)
    ]

    coloured_by = ":".join(map(means.result.column_of, by))
    if are_many:
        title = f"a colour for each {coloured_by}"
    elif by:
        legend(ax, [marks["fit"] for marks in drawn], curves.names, coloured_by)
    label(ax, means.column(-1), means.response, title)
    key(ax, drawn[-1] | {means.points_name: points})
    heights.add_axis(ax.get_ylim(), ax.set_ylim)


def _curves(means: MarginalMeans) -> _Curves:
    by = range(len(means.axes) - 1)
    if not by:
        return _Curves([""], np.zeros(len(means.fit), int), np.zeros(len(means.points), int))
    keys = np.column_stack([means.sort_keys(k) for k in by])
    _, examples, of_means = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    names = [", ".join(_brief(means.values[k].iloc[at]) for k in by) for at in examples]
    levels = [means.levels(k)[examples] for k in by]
    of_data = None
    if np.min(levels) >= 0:  # each curve is at levels that the data have
        observed = pd.MultiIndex.from_arrays(means.codes[:-1])
        of_data = pd.MultiIndex.from_arrays(levels).get_indexer(observed)
    return _Curves(names, of_means.ravel(), of_data)


def _side_by_side(places: Places, curves: _Curves) -> Places:
    """Give each curve its own strip at every level, and scatter its observations within that."""
    count = len(curves.names)
    share = np.random.default_rng(0).uniform(size=len(places.of_data))
    if curves.of_data is not None:
        share = (curves.of_data + 0.15 + 0.7 * share) / count
    middles = (curves.of_means + 0.5) / count
    return Places(
        places.of_means + _SPREAD * (middles - 0.5), places.of_data + _SPREAD * (share - 0.5)
    )


def _brief(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else level_name(value)


def _surface(means: MarginalMeans, hues: SharedScale, ax: Any) -> None:
    up = means.places(ax.yaxis, 0)
    across = means.places(ax.xaxis, 1)
    cells = pd.DataFrame({"x": across.of_means, "y": up.of_means, "fit": means.fit})
    grid = cells.pivot(index="y", columns="x", values="fit")
    colour_range = {"vmin": hues.low, "vmax": hues.high}
    mesh = ax.pcolormesh(grid.columns, grid.index, grid, shading="nearest", **colour_range)
    ax.figure.colorbar(mesh, ax=ax, label=plain(f"fitted {means.response}"))

    style = dots(len(means.points))
    style["markersize"] = min(style["markersize"], 3)
    style |= {"color": "k", "markeredgecolor": "white", "markeredgewidth": 0.3}  # seen on any hue
    (points,) = ax.plot(across.of_data, up.of_data, **style)
    label(ax, means.column(1), means.column(0))
    key(ax, {"where there are data": points})


def by_level(result: Pictured, by: Axis, across: Axis) -> list[Panel]:
    """Return a panel for each level of a nominal factor, with its data and its curve."""
    means = MarginalMeans(result, [by, across])
    order = natural_order(by)
    return [partial(_of_level, means, level, has_key=level == order[0]) for level in order]


def _of_level(means: MarginalMeans, level: int, ax: Any, *, has_key: bool) -> None:
    from matplotlib.ticker import MaxNLocator

    by, across = means.axes
    x, x_of_data = means.places(ax.xaxis, 1)
    at_level = means.codes[0] == level
    marks = {"data": cloud(ax, x_of_data[at_level], means.points[at_level])}
    marks |= means.draw(ax, x, means.levels(0) == level, "C0")
    label(ax, means.column(1), means.response, f"{by.name} {level_name(by.levels[level])}")
    if is_quantity(across) and kind_of(across.levels) == "numbers":  # few ticks fit a small panel
        if ax.get_xscale() == "log":
            ax.set_xticks([float(f"{tick:.1g}") for tick in np.geomspace(x.min(), x.max(), 3)])
        else:
            ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:g}")
    if has_key:
        key(ax, marks, of_figure=bool(ax.figure.get_constrained_layout()))
