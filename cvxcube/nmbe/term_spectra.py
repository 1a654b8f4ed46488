"""The noise in one term of a layout, with no matrix of the grid's order.

For the projection ``P`` on the term and the cells' weights ``N``, this is the spectrum of
``P N^-1 P`` within the term, and the squared length of the cell means along each eigenvector.
"""

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Ints, stacked_root
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.grids.subspaces import term_rows


def term_spectrum(grid: GridStatistics, term: Term) -> tuple[Array, Array]:
    """Work in the term's own basis, or in that of all the others, whichever is smaller."""
    rank, variances = grid.design.graph.nodes[term]["rank"], 1 / grid.cells.weights
    means = grid.cells.deviations[:, 0] + grid.centre * (not term)
    others, distinct = [each for each in grid.design.terms if each != term], np.unique(variances)
    groups = np.searchsorted(distinct, variances)
    merged = np.minimum(np.bincount(groups), grid.size - rank + 1)
    what = f"the order of the eigenproblem for {term_name(term)}"
    limits.require(min(rank, merged.sum()), limits.DENSE_ORDER, what, "round the weights")
    if len(distinct) == 1:
        space = grid.nominal_space
        components = space.forward(means.reshape(grid.shape))[space.owner == space.positions(term)]
        return np.full(rank, distinct[0]), components**2
    if rank <= merged.sum() and rank <= grid.size / 2:
        noise, effects = np.zeros((rank, rank)), np.zeros(rank)
        for cells in _slices(np.arange(grid.size), rank):
            rows = term_rows(grid.axes, [term], cells)
            noise += (rows.T * variances[cells]) @ rows
            effects += means[cells] @ rows
        values, vectors = np.linalg.eigh(noise)
        return values, (effects @ vectors) ** 2

    # Among cells of one weight, all that is orthogonal to the other terms and to the means is
    # an eigenspace. What is left of them is a triangular factor.
    roots = [
        stacked_root(
            np.column_stack([term_rows(grid.axes, others, cells), means[cells]])
            for cells in _slices(np.flatnonzero(groups == k), grid.size - rank)
        )
        for k in range(len(distinct))
    ]
    both, diagonal = np.vstack(roots), np.repeat(distinct, merged)
    values, energy = _outside(both[:, :-1], diagonal, both[:, -1])
    rest = np.repeat(distinct, np.bincount(groups) - merged)
    return np.append(values, rest), np.append(energy, 0 * rest)


def _slices(cells: Ints, width: int) -> list[Ints]:
    step = max(limits.CHUNK_ENTRIES // 10 // width, 2 * width)
    return [cells[k : k + step] for k in range(0, len(cells), step)]


def _outside(U: Array, diagonal: Array, y: Array) -> tuple[Array, Array]:
    """Return the spectrum of a diagonal matrix on the complement of ``U``, and ``y`` along it.

    That is ``(I - UU') D (I - UU')``, with ``U`` itself moved to a negative eigenvalue.
    """
    pulled = diagonal[:, None] * U
    pulled -= U @ (U.T @ pulled - diagonal.max() * np.eye(U.shape[1])) / 2
    matrix = blas.dsyr2k(-1.0, U, pulled, 1.0, np.diag(diagonal).T, overwrite_c=1)
    values, vectors = linalg.eigh(matrix, lower=False, overwrite_a=True, check_finite=False)
    return values[U.shape[1] :], ((y - U @ (y @ U)) @ vectors[:, U.shape[1] :]) ** 2
