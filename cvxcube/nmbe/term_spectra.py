"""The noise in one term of a layout, with no matrix of the grid's order.

For the projection ``P`` on the term and the cells' weights ``N``, the ``noise`` is the spectrum of
``P N^-1 P`` within the term. The ``energy`` is the square of the cell means along each eigenvector.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Ints, stacked_root
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.grids.design import GridDesign
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.grids.subspaces import term_rows

_SLICE_ENTRIES = 200_000


class Spectrum(NamedTuple):
    noise: Array
    energy: Array


def term_spectrum(grid: GridStatistics, term: Term) -> Spectrum:
    """Work in the term's own basis, or in that of all the others, whichever is smaller."""
    rank = grid.design.graph.nodes[term]["rank"]
    variances = 1 / grid.cells.weights
    means = grid.cells.deviations[:, 0]
    if not term:  # only the grand mean sees the level
        means = means + grid.centre
    distinct, counts = np.unique(variances, return_counts=True)
    order_by_others = np.minimum(counts, grid.size - rank + 1).sum()
    what = f"the order of the eigenproblem for {term_name(term)}"
    limits.require(min(rank, order_by_others), limits.DENSE_ORDER, what, "round the weights")
    if len(distinct) == 1:
        space = grid.nominal_space
        components = space.forward(means.reshape(grid.shape))[space.owner == space.positions(term)]
        return Spectrum(np.full(rank, distinct[0]), components**2)
    if rank <= order_by_others and rank <= grid.size / 2:
        return _in_own_basis(grid.design, term, rank, variances, means)
    return _by_other_terms(grid.design, term, rank, variances, means)


def _in_own_basis(
    design: GridDesign, term: Term, rank: int, variances: Array, means: Array
) -> Spectrum:
    covariance = np.zeros((rank, rank))
    effects = np.zeros(rank)
    for cells in _slices(np.arange(design.size), rank):
        rows = term_rows(design.axes, [term], cells)
        covariance += (rows.T * variances[cells]) @ rows
        effects += means[cells] @ rows
    noise, vectors = np.linalg.eigh(covariance)
    return Spectrum(noise, (effects @ vectors) ** 2)


def _by_other_terms(
    design: GridDesign, term: Term, rank: int, variances: Array, means: Array
) -> Spectrum:
    """Take the term as the complement of all the others.

    Among cells of one variance, all that is orthogonal to the other terms and to the means is an
    eigenspace without energy. What is left of those cells is a triangular factor.
    """
    others = [each for each in design.terms if each != term]
    distinct, counts = np.unique(variances, return_counts=True)
    triangles = []
    for variance in distinct:
        slices = _slices(np.flatnonzero(variances == variance), design.size - rank)
        blocks = (
            np.column_stack([term_rows(design.axes, others, cells), means[cells]])
            for cells in slices
        )
        triangles.append(stacked_root(blocks))
    heights = np.array([len(triangle) for triangle in triangles])
    stacked = np.vstack(triangles)
    noise, energy = _on_complement(stacked[:, :-1], np.repeat(distinct, heights), stacked[:, -1])
    without_energy = np.repeat(distinct, counts - heights)
    return Spectrum(np.append(noise, without_energy), np.pad(energy, (0, len(without_energy))))


def _slices(cells: Ints, width: int) -> list[Ints]:
    length = max(_SLICE_ENTRIES // width, 2 * width)
    return [cells[start : start + length] for start in range(0, len(cells), length)]


def _on_complement(U: Array, diagonal: Array, y: Array) -> Spectrum:
    """Return the spectrum of ``D = diag(diagonal)`` beside the orthonormal ``U``, and ``y`` on it.

    The matrix is ``(I - UU') D (I - UU') - max(D) UU'``, whose last term sets the eigenvalues of
    ``U`` apart as the lowest. It is formed as ``D - U M' - M U'``.
    """
    count = U.shape[1]
    M = diagonal[:, None] * U
    M -= U @ (U.T @ M - diagonal.max() * np.eye(count)) / 2
    matrix = blas.dsyr2k(-1.0, U, M, 1.0, np.diag(diagonal).T, overwrite_c=1)
    values, vectors = linalg.eigh(matrix, lower=False, overwrite_a=True, check_finite=False)
    beside_U = y - U @ (y @ U)
    return Spectrum(values[count:], (beside_U @ vectors[:, count:]) ** 2)
