"""A rough completion of a grid, from which searches start."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.grids.observed import ObservedCells


def filled_grid(grid: ObservedCells) -> tuple[Array, float]:
    """Return a complete grid of centred means, and the replication that it is worth."""
    weights, means = grid.cells.weights, grid.cells.deviations
    if grid.complete:
        return grid.on_grid(means), float(1 / np.mean(1 / weights))
    n = float(weights.sum() / grid.size)
    filled, residuals = np.zeros((*grid.shape, means.shape[1])), means.copy()
    for axis in [*range(len(grid.axes))] * 3:  # backfit the main effects
        codes, size = grid.codes[axis], grid.shape[axis]
        totals = np.maximum(np.bincount(codes, weights, size), tolerances.TINY)
        effects = np.column_stack(
            [np.bincount(codes, weights * r, size) / totals for r in residuals.T]
        )
        residuals -= effects[codes]
        filled += effects.reshape(size, *[1] * (len(grid.axes) - axis - 1), -1)
    return filled + grid.on_grid(residuals * (weights / n)[:, None]), n
