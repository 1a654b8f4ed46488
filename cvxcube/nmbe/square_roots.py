"""A square root of ``X'X`` with a row for each unit of rank, for each kind of statistics."""

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.matrices.statistics import MatrixStatistics


class SquareRoot(NamedTuple):
    """``root.T @ root`` is ``X'X``, and ``root @ inverse`` is the identity.

    ``coef`` fits the response less its centre, and ``rss`` is what it leaves of the scores.
    """

    root: Array
    inverse: Array
    coef: Array
    rss: float = 0.0


@singledispatch
def square_root(statistics: Statistics, wanted: Mask) -> SquareRoot:
    """Factorise least squares, for an estimate that involves the ``wanted`` coefficients."""
    raise TypeError(f"NMBE has no square root for {type(statistics).__name__}")


@square_root.register
def _of_matrix(statistics: MatrixStatistics, wanted: Mask) -> SquareRoot:
    fit = statistics.regression
    return SquareRoot(fit.root, fit.inverse, fit.coef)


@square_root.register
def _of_grid(grid: GridStatistics, wanted: Mask) -> SquareRoot:
    root = grid.scaled(np.ones(grid.size)).toarray()
    coef = grid.on_grid(grid.least_squares(centred=True))
    inverse = grid.on_grid(np.diag(1 / np.sqrt(grid.cells.weights))).reshape(grid.size, grid.rank)
    return SquareRoot(root, inverse, coef.ravel())


@square_root.register
def _of_formula(statistics: FormulaStatistics, wanted: Mask) -> SquareRoot:
    """Least squares takes each smooth factor's line alone, unless some curve is wanted."""
    space = statistics.spaces[0]
    used = space.parametric[space.owner]
    if wanted[~used].any():
        used = np.ones_like(used)
    fit = statistics.regress(used, statistics.scores(centred=True)[:, 0])
    columns = np.eye(statistics.size)[:, used]
    return SquareRoot(fit.root @ columns.T, columns @ fit.inverse, columns @ fit.coef, fit.rss)
