"""A model's mean at new rows, for given coefficients."""

from itertools import product
from typing import Any

import numpy as np

from cvxcube import checks
from cvxcube.arrays import Array
from cvxcube.errors import InputError
from cvxcube.models import frames
from cvxcube.models.layout import Layout
from cvxcube.models.linear import LinearModel, Model, design_matrix


def predict(model: Model, coef: Array, frame: Any, unseen: str) -> Array:
    if unseen not in ("error", "ignore"):
        raise InputError(f"unseen must be 'error' or 'ignore', not {unseen!r}")
    if isinstance(model, LinearModel):
        return _design(model, frame) @ coef
    return _on_grid(model, coef, frame, lenient=unseen == "ignore")


def _design(model: LinearModel, frame: Any) -> Array:
    if model.columns and (hasattr(frame, "columns") or isinstance(frame, dict)):
        table = frames.wrap(frame)
        if all(isinstance(name, str) for name in table.columns):
            frame = frames.columns(table, model.columns)
    X = np.atleast_2d(design_matrix(frame)[0])
    if X.ndim != 2 or X.shape[1] != model.size:
        raise InputError(f"X must have {model.size} columns, but has shape {X.shape}")
    if np.isnan(X).any():
        raise InputError("X has missing values, so there is no prediction; fill or drop those rows")
    return X


def _on_grid(layout: Layout, grid: Array, frame: Any, *, lenient: bool) -> Array:
    """Interpolate between ordinal levels; where allowed, average over a level that is unknown."""
    table, choices = frames.columns(frame, layout.factors), []
    for k, axis in enumerate(layout.axes):
        codes, share = axis.locate(table[axis.name], clip=lenient)
        if (codes < 0).any():
            if not lenient:
                raise _unseen(layout, k, table[axis.name][codes < 0].unique())
            grid = np.concatenate([grid, grid.mean(axis=k, keepdims=True)], axis=k)
        above = [(np.where(share > 0, codes + 1, codes), share)] if share.any() else []
        choices.append([(codes, 1 - share), *above])
    total = 0.0
    for corner in product(*choices):
        codes_by_axis, shares = zip(*corner, strict=True)
        total = total + (grid[codes_by_axis].T * np.prod(shares, axis=0)).T
    return np.asarray(total)


def _unseen(layout: Layout, k: int, values: Any) -> InputError:
    axis = layout.axes[k]
    known = f"whose levels are {checks.listing(axis.levels)}"
    if axis.measured:
        known = f"whose levels run from {axis.levels[0]} to {axis.levels[-1]}"
    return InputError(
        f"no prediction for {checks.listing(values)} of {axis.name!r}, {known}; with "
        "unseen='ignore' an unknown level gets no effect, and one out of range the nearest end"
    )
