"""What the fit did: its shrinkage, its place on the penalty path, and its term graph."""

from dataclasses import replace
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.terms import term_name
from cvxcube.objective.criteria.base import Objective
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots.canvas import Panel, label, legend, name_ticks, plain, pyplot


def _spectra(values: Any) -> Array:
    """Return a row per eigenspace: its number, or the eigenvalues of its matrix."""
    vector = values.vector
    return np.asarray(vector[:, None] if vector.ndim == 1 else np.linalg.eigvalsh(vector))


def by_eigenspace(result: Pictured) -> list[Panel]:
    space, values = result.shrinkage().space, _spectra(result.shrinkage())
    parts = {term_name(term): space.positions(term) for term in space.terms}
    single = {name: values[at.item()] for name, at in parts.items() if at.size == 1}
    panels: list[Panel] = [partial(_bars, single)] if len(single) > 1 or space.flat else []
    for term, (name, at) in zip(space.terms, parts.items(), strict=True):
        if at.ndim == 2 and at.size > 1 and values.shape[1] == 1:
            panels.append(partial(_grid, name, space.ordinal_axes(term), values[at, 0]))
        elif at.size > 1:
            at = at.ravel()[np.argsort(space.eigenvalues[at.ravel()], kind="stable")]
            panels.append(partial(_profile, name, values[at]))
    return panels or [partial(_bars, single)]


def _bars(values: dict[str, Array], ax: Any) -> None:
    table = np.array(list(values.values()))
    height = 0.7 / table.shape[1]
    for k, column in enumerate(table.T[::-1]):
        bars = ax.barh(np.arange(len(table)) - 0.35 + (k + 0.5) * height, column, height)
        ax.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
    name_ticks(ax.yaxis, list(values), most=64)
    ax.set(xlim=(0, 1.1), ylim=(len(table) - 0.5, -0.5))
    label(ax, "shrinkage (1 keeps the term, 0 drops it)", "")


def _profile(name: str, values: Array, ax: Any) -> None:
    ax.plot(
        np.arange(1, len(values) + 1),
        values[:, ::-1],
        marker="o" * (len(values) <= 60),
        markersize=3,
    )
    ax.set(ylim=(-0.03, 1.03), xscale="log" if len(values) > 200 else "linear")
    if len(values) <= 200:
        ax.xaxis.get_major_locator().set_params(integer=True)
    title = name + ": a line per eigenvalue of the matrix" * (values.shape[1] > 1)
    label(ax, "eigenspace, smoothest first", "shrinkage", title)


def _grid(name: str, factors: tuple[str, ...], values: Array, ax: Any) -> None:
    extent = (0.5, len(values) + 0.5, 0.5, values.shape[1] + 0.5)
    image = ax.imshow(
        values.T, origin="lower", aspect="auto", vmin=0, vmax=1, extent=extent, cmap="Blues"
    )
    ax.figure.colorbar(image, ax=ax, label="shrinkage")
    ax.locator_params(integer=True)
    across, up = (f"eigenspace of {factor}, smoothest first" for factor in factors)
    label(ax, across, up, name)


def path(result: Pictured) -> list[Panel]:
    """Vary each term's weight in turn, with the others held at the fit's."""
    return [partial(_path, *result.path())]


def _path(risk: Objective, point: CubePoint, ax: Any) -> None:
    lowest, highest = risk.smoother.spectrum(point.groups)
    (least, most), weights = risk.smoother.statistics.precision_range, point.named_weights
    chosen, handles = risk(point) * risk.unit, {}
    for k, term in enumerate(point.groups.names):
        if term:
            grid = np.geomspace(least / highest[k] / 100, most / lowest[k] * 100, 60)
            points = (
                replace(point, nu=np.where(np.arange(len(weights)) == k, nu, weights))
                for nu in grid
            )
            line = handles[term_name(term)] = ax.plot(grid, [risk(s) * risk.unit for s in points])[
                0
            ]
            marker = "<" if weights[k] < grid[0] else ">" if weights[k] > grid[-1] else "o"
            ax.plot(np.clip(weights[k], grid[0], grid[-1]), chosen, marker, color=line.get_color())
    handles["least squares"] = ax.axhline(risk.sigma2, color="0.4", linestyle="--", linewidth=1)
    bottom = min(min(line.get_ydata()) for line in handles.values())
    span = max(risk.sigma2, chosen) - bottom or risk.sigma2
    ax.set(xscale="log", ylim=(bottom - 0.06 * span, bottom + 1.4 * span))
    legend(ax, list(handles.values()), handles)
    label(
        ax,
        "penalty weight ν",
        "estimated risk",
        "one weight at a time; a dot is the fit, an arrow a fit off the scale",
    )


def graph(result: Pictured) -> list[Panel]:
    space, values = result.d().space, _spectra(result.d()).mean(axis=1)
    if not space.has_mean:
        raise InputError("only a Layout or a formula has a graph of terms")
    means = space.by_term(values * space.rank) / space.term_ranks
    return [partial(_graph, space.hierarchy, means, "d" if space.flat else "mean d")]


def _graph(terms: nx.DiGraph, d: Array, name: str, ax: Any) -> None:
    places = {}
    for order, layer in enumerate(nx.topological_generations(terms)):
        for k, term in enumerate(term for term in terms if term in layer):
            places[term] = ((k + 0.5) / len(layer), -order)
    for u, v in terms.edges:
        ax.plot(*zip(places[u], places[v], strict=True), color="0.7", linewidth=1)
    colours = pyplot().cm.ScalarMappable(pyplot().Normalize(0, 1), "Blues")
    for term, value in zip(terms, d, strict=True):
        box = {
            "boxstyle": "round,pad=0.3",
            "facecolor": colours.to_rgba(value),
            "edgecolor": "0.4",
        }
        style = {"color": "white" if value > 0.6 else "black", "fontsize": 10 if len(d) <= 8 else 8}
        ax.text(
            *places[term],
            "\n".join(
                [*map(plain, term if term and len(d) > 8 else [term_name(term)]), f"{value:.2f}"]
            ),
            ha="center",
            va="center",
            bbox=box,
            **style,
        )
    ax.set(xlim=(0, 1), ylim=(min(y for _, y in places.values()) - 0.4, 0.4))
    ax.set_axis_off()
    ax.figure.colorbar(colours, ax=ax, label=name, shrink=0.7)
