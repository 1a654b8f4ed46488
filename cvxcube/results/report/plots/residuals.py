"""Residual diagnostics, with a panel per response."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from cvxcube.core.arrays import Array
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots.canvas import Panel, cloud, key, label


def against_fit(result: Pictured) -> list[Panel]:
    return [partial(_scatter, *each) for each in _residuals(result)]


def quantiles(result: Pictured) -> list[Panel]:
    return [partial(_quantiles, name, residuals) for name, _, residuals in _residuals(result)]


def _residuals(result: Pictured) -> Iterator[tuple[str, Array, Array]]:
    """Yield residuals scaled to a common variance: the rows', or else the cell means'."""
    model = result.model
    observed = model.observations
    y = observed.y
    weights = observed.weights
    fitted = observed.X.times(result.coef).reshape(y.shape)
    residuals, what = y - fitted, "residual" + " of a cell mean" * (len(y) < model.n)
    for k, response in enumerate(model.responses):
        name = f"{'weighted ' * bool((weights != 1).any())}{what} ({response})"
        yield name, fitted[:, k], np.sqrt(weights) * residuals[:, k]


def _scatter(name: str, fitted: Array, residuals: Array, ax: Any) -> None:
    ax.axhline(0, color="C0", linewidth=1)
    cloud(ax, fitted, residuals)
    label(ax, "fitted", name)


def _quantiles(name: str, residuals: Array, ax: Any) -> None:
    count = len(residuals)
    data = cloud(ax, ndtri((np.arange(count) + 0.5) / count), np.sort(residuals))
    low, high = np.quantile(residuals, [0.25, 0.75])
    line = ax.axline(
        (0, (low + high) / 2), slope=(high - low) / (2 * ndtri(0.75)), color="C0", linewidth=1
    )
    label(ax, "normal quantile", name)
    key(ax, {"residual": data, "normal, through the quartiles": line})
