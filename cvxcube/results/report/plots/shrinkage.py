"""What the fit did: its shrinkage, its place on the penalty path, and its term graph."""

from dataclasses import replace
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.bases.termvalues import ByEigenspace
from cvxcube.objective.criteria.base import Objective
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots.canvas import label, legend, name_ticks, plain
from cvxcube.results.report.plots.figures import Panel, pyplot

_BARS_HEIGHT = 0.7  # of all the bars of one term, whose slot is 1
_MOST_MARKERS = 60
_MOST_ON_LINEAR_SCALE = 200
_PATH_POINTS = 60
_PATH_REACH = 100  # the factor by which a path runs past the weights that make a difference
_MOST_ROOMY_NODES = 8  # in a larger graph, a node has a line for each factor
_DARK = 0.6  # a node with a larger d needs white text


def _spectra(values: ByEigenspace) -> Array:
    """Return a row per eigenspace: its number, or the eigenvalues of its matrix."""
    vector = values.vector
    return np.asarray(vector[:, None] if vector.ndim == 1 else np.linalg.eigvalsh(vector))


def by_eigenspace(result: Pictured) -> list[Panel]:
    """Draw bars for the terms that are one eigenspace each, and a panel for each other term."""
    shrinkage = result.shrinkage()
    space = shrinkage.space
    values = _spectra(shrinkage)
    bars = {}
    panels: list[Panel] = []
    for term in space.terms:
        name = term_name(term)
        at = space.positions(term)
        if at.size == 1:
            bars[name] = values[at.item()]
        elif at.ndim == 2 and values.shape[1] == 1:
            panels.append(partial(_grid, name, space.ordinal_axes(term), values[at, 0]))
        else:
            smoothest_first = np.argsort(space.eigenvalues[at.ravel()], kind="stable")
            panels.append(partial(_profile, name, values[at.ravel()[smoothest_first]]))
    if len(bars) > 1 or not panels:  # the grand mean's bar alone is not worth a panel
        panels.insert(0, partial(_bars, bars))
    return panels


def _bars(values: dict[str, Array], ax: Any) -> None:
    table = np.array(list(values.values()))
    height = _BARS_HEIGHT / table.shape[1]
    tops = np.arange(len(table)) - _BARS_HEIGHT / 2
    for k, column in enumerate(table.T[::-1]):
        bars = ax.barh(tops + (k + 0.5) * height, column, height)
        ax.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
    name_ticks(ax.yaxis, list(values), most=64)
    ax.set(xlim=(0, 1.1), ylim=(len(table) - 0.5, -0.5))
    label(ax, "shrinkage (1 keeps the term, 0 drops it)", "")


def _profile(name: str, values: Array, ax: Any) -> None:
    count, responses = values.shape
    marker = "o" if count <= _MOST_MARKERS else ""
    ax.plot(np.arange(1, count + 1), values[:, ::-1], marker=marker, markersize=3)
    ax.set_ylim(-0.03, 1.03)
    if count > _MOST_ON_LINEAR_SCALE:
        ax.set_xscale("log")
    else:
        ax.locator_params("x", integer=True)
    title = name if responses == 1 else f"{name}: a line per eigenvalue of the matrix"
    label(ax, "eigenspace, smoothest first", "shrinkage", title)


def _grid(name: str, factors: Term, values: Array, ax: Any) -> None:
    columns, rows = values.shape
    style = {"origin": "lower", "aspect": "auto", "vmin": 0, "vmax": 1, "cmap": "Blues"}
    image = ax.imshow(values.T, extent=(0.5, columns + 0.5, 0.5, rows + 0.5), **style)
    ax.figure.colorbar(image, ax=ax, label="shrinkage")
    ax.locator_params(integer=True)
    across, up = (f"eigenspace of {factor}, smoothest first" for factor in factors)
    label(ax, across, up, name)


def path(result: Pictured) -> list[Panel]:
    """Vary each term's weight in turn, with the others held at the fit's."""
    risk, point = result.path()
    reference = "least squares" if result.formula is None else "a mean for each distinct row"
    return [partial(_path, risk, point, reference)]


def _path(risk: Objective, point: CubePoint, reference: str, ax: Any) -> None:
    lowest, highest = risk.smoother.spectrum(point.groups)
    least_precision, most_precision = risk.smoother.statistics.precision_range
    fits_risk = risk(point) * risk.unit
    lines = {}
    for k, term in enumerate(point.groups.names):
        if not term:
            continue
        first = least_precision / highest[k] / _PATH_REACH
        last = most_precision / lowest[k] * _PATH_REACH
        weights = np.geomspace(first, last, _PATH_POINTS)
        risks = [risk(_with_weight(point, k, nu)) * risk.unit for nu in weights]
        (line,) = ax.plot(weights, risks)
        lines[term_name(term)] = line
        _mark_fit(ax, point.named_weights[k], fits_risk, line)
    lines[reference] = ax.axhline(risk.sigma2, color="0.4", linestyle="--", linewidth=1)

    bottom = min(min(line.get_ydata()) for line in lines.values())
    span = max(risk.sigma2, fits_risk) - bottom or risk.sigma2
    ax.set(xscale="log", ylim=(bottom - 0.06 * span, bottom + 1.4 * span))
    legend(ax, list(lines.values()), lines)
    title = "one weight at a time; a dot is the fit, an arrow a fit off the scale"
    label(ax, "penalty weight ν", "estimated risk", title)


def _with_weight(point: CubePoint, k: int, nu: float) -> CubePoint:
    weights = point.named_weights.copy()
    weights[k] = nu
    return replace(point, nu=weights)


def _mark_fit(ax: Any, nu: float, risk: float, line: Any) -> None:
    first, *_, last = line.get_xdata()
    marker = "o"
    if not first <= nu <= last:
        marker = "<" if nu < first else ">"
    ax.plot(np.clip(nu, first, last), risk, marker, color=line.get_color())


def graph(result: Pictured) -> list[Panel]:
    d = result.d()
    space = d.space
    if not space.has_mean:
        raise InputError("only a Layout or a formula has a graph of terms")
    by_term = space.by_term(_spectra(d).mean(axis=1) * space.rank) / space.term_ranks
    return [partial(_graph, space.hierarchy, by_term, "d" if space.flat else "mean d")]


def _graph(terms: nx.DiGraph, d: Array, name: str, ax: Any) -> None:
    places = _node_places(terms)
    for lower, higher in terms.edges:
        x, y = np.transpose([places[lower], places[higher]])
        ax.plot(x, y, color="0.7", linewidth=1)
    colours = pyplot().cm.ScalarMappable(pyplot().Normalize(0, 1), "Blues")
    is_crowded = len(d) > _MOST_ROOMY_NODES
    for term, value in zip(terms, d, strict=True):
        names = term if term and is_crowded else [term_name(term)]
        ax.text(
            *places[term],
            "\n".join([*map(plain, names), f"{value:.2f}"]),
            ha="center",
            va="center",
            color="white" if value > _DARK else "black",
            fontsize=8 if is_crowded else 10,
            bbox={"boxstyle": "round,pad=0.3", "fc": colours.to_rgba(value), "ec": "0.4"},
        )
    lowest = min(y for _, y in places.values())
    ax.set(xlim=(0, 1), ylim=(lowest - 0.4, 0.4))
    ax.set_axis_off()
    ax.figure.colorbar(colours, ax=ax, label=name, shrink=0.7)


def _node_places(terms: nx.DiGraph) -> dict[Term, tuple[float, float]]:
    """Put the grand mean on top, and each order of terms in a row below it."""
    places: dict[Term, tuple[float, float]] = {}
    for order, generation in enumerate(nx.topological_generations(terms)):
        in_row = [term for term in terms if term in generation]
        for k, term in enumerate(in_row):
            places[term] = ((k + 0.5) / len(in_row), -order)
    return places
