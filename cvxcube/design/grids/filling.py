"""A rough completion of a grid, from which searches start."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.grids.grid import Grid


def filled_grid(layout: Grid) -> tuple[Array, float]:
    """Return a complete grid of centred means, and the replication that it is worth."""
    weights, means = layout.cells.weights, layout.cells.deviations
    if layout.complete:
        return layout.on_grid(means), float(1 / np.mean(1 / weights))
    n = float(weights.sum() / layout.size)
    grid, residuals = np.zeros((*layout.shape, means.shape[1])), means.copy()
    for axis in [*range(len(layout.axes))] * 3:  # backfit the main effects
        codes, size = layout.codes[axis], layout.shape[axis]
        totals = np.maximum(np.bincount(codes, weights, size), tolerances.TINY)
        effects = np.column_stack(
            [np.bincount(codes, weights * r, size) / totals for r in residuals.T]
        )
        residuals -= effects[codes]
        grid += effects.reshape(size, *[1] * (len(layout.axes) - axis - 1), -1)
    return grid + layout.on_grid(residuals * (weights / n)[:, None]), n
