"""Residual diagnostics, with a panel per response and the outlying rows labelled."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots.canvas import cloud, key, label, plain
from cvxcube.results.report.plots.figures import Panel

_LEAST_OUTLYING = 2.5  # robust standard deviations from the median
_ROWS_OUTLYING_BY_CHANCE = 0.5  # on average, if the errors are normal
_MOST_LABELS = 3
_LEFT = {"xytext": (-4, 0), "ha": "right", "va": "center"}
_RIGHT = {"xytext": (4, 0), "ha": "left", "va": "center"}
_ABOVE = {"xytext": (0, 4), "ha": "center", "va": "bottom"}
_SIDES = {1: [_RIGHT], 2: [_LEFT, _RIGHT], 3: [_LEFT, _ABOVE, _RIGHT]}  # keep close labels apart
_NORMAL_QUARTILE = float(ndtri(0.75))


class _Residuals(NamedTuple):
    """``values`` are scaled to a common variance. ``labels`` are the rows', where known."""

    name: str
    fitted: Array
    values: Array
    labels: pd.Index | None


def against_fit(result: Pictured) -> list[Panel]:
    return [partial(_scatter, each) for each in _residuals(result)]


def quantiles(result: Pictured) -> list[Panel]:
    return [partial(_quantiles, each) for each in _residuals(result)]


def _residuals(result: Pictured) -> Iterator[_Residuals]:
    """Yield those of each response: the rows' residuals, or else the cell means'."""
    model = result.model
    rows, y, eta, fitted = result.observed
    scaled: Array = np.sqrt(rows.weights)[:, None] * (y - fitted)
    name = "residual" if model.rows is not None else "residual of a cell mean"
    if model.loss is not None and rows.outcomes is not None:
        scaled = model.loss.normal_scores(rows.outcomes, eta[:, 0], np.zeros(len(y)))[:, None]
        name = "standardised residual"
    elif (rows.weights != 1).any():
        name = f"weighted {name}"
    for k, response in enumerate(model.responses):
        yield _Residuals(f"{name} ({response})", fitted[:, k], scaled[:, k], rows.index)


def _scatter(residuals: _Residuals, ax: Any) -> None:
    ax.axhline(0, color="C0", linewidth=1)
    cloud(ax, residuals.fitted, residuals.values)
    label(ax, "fitted", residuals.name)
    _label_outliers(ax, residuals.fitted, residuals)


def _quantiles(residuals: _Residuals, ax: Any) -> None:
    count = len(residuals.values)
    order = np.argsort(residuals.values)
    normal = ndtri((np.arange(count) + 0.5) / count)
    points = cloud(ax, normal, residuals.values[order])
    low, high = np.quantile(residuals.values, [0.25, 0.75])
    slope = (high - low) / (2 * _NORMAL_QUARTILE)
    line = ax.axline((0, (low + high) / 2), slope=slope, color="C0", linewidth=1)
    label(ax, "normal quantile", residuals.name)
    _label_outliers(ax, normal[np.argsort(order)], residuals)
    key(ax, {"residual": points, "normal, through the quartiles": line})


def _outliers(residuals: _Residuals) -> Ints:
    """Return the few rows that lie furthest out, if they lie far by the median's measure."""
    distances = np.abs(residuals.values - np.median(residuals.values))
    deviation = np.median(distances) / _NORMAL_QUARTILE
    by_chance = -ndtri(_ROWS_OUTLYING_BY_CHANCE / (2 * len(distances)))
    limit = max(_LEAST_OUTLYING, by_chance) * deviation
    rounding = tolerances.ROUNDING * np.abs(residuals.fitted).max()
    furthest = np.argsort(-distances, kind="stable")[:_MOST_LABELS]
    return np.asarray(furthest[distances[furthest] > max(limit, rounding)])


def _label_outliers(ax: Any, x: Array, residuals: _Residuals) -> None:
    """Write beside each outlying row the label that it has in the user's table."""
    rows = _outliers(residuals)
    if residuals.labels is None or not len(rows):
        return
    style = {"textcoords": "offset points", "fontsize": "small", "color": "C3"}
    for row, side in zip(rows[np.argsort(x[rows])], _SIDES[len(rows)], strict=True):
        ax.annotate(plain(residuals.labels[row]), (x[row], residuals.values[row]), **side, **style)
    ax.margins(0.08)
    ax.set_title("the furthest rows are labelled by their index", loc="left", fontsize="medium")
