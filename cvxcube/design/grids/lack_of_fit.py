"""What least squares leaves unexplained when some terms of a layout are dropped."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from cvxcube.core.arrays import Array, Mask, split_gram
from cvxcube.design.base.statistics import Effort
from cvxcube.design.bases.terms import Term
from cvxcube.design.grids.kernels import TermKernel
from cvxcube.design.grids.margins import TermBasis
from cvxcube.design.grids.observed import ObservedCells


def lack_of_fit(grid: ObservedCells, dropped: Mask, effort: Effort) -> tuple[Array, int]:
    """Return the rise in the residual sums of squares and products, and its degrees of freedom.

    That is ``z'(I - H)z``, where ``H`` projects on what the kept terms can fit. The degrees of
    freedom are a difference of ranks, so empty cells are allowed for.
    """
    if not dropped.any():
        return np.zeros((len(grid.cells.centre),) * 2), 0
    cells, space = grid.cells, grid.nominal_space
    means = cells.deviations + (cells.centre if dropped[0] else 0.0)
    if grid.balanced:
        chosen = dropped[space.term_of][space.owner]
        scores = space.forward(grid.on_grid(means))[chosen]
        return grid.n0 * scores.T @ scores, len(scores)
    # The top term is by far the largest, so work with whichever side lacks it.
    side = ~dropped if dropped[grid.interaction] else dropped
    order = int(space.term_ranks[side].sum())
    effort.require_dense(min(order, grid.rank))
    if order > grid.rank:
        return _on_observed_cells(grid, means, dropped)
    terms = [term for term, chosen in zip(grid.design.terms, side, strict=True) if chosen]
    return (_from_kept if dropped[grid.interaction] else _from_dropped)(grid, means, terms)


def _from_kept(grid: ObservedCells, means: Array, terms: Sequence[Term]) -> tuple[Array, int]:
    """Regress on the kept terms."""
    basis, weights = TermBasis(grid, terms), grid.cells.weights
    residuals, rank = means.copy(), 0
    if terms:
        gram = basis.gram(grid.on_grid(weights))
        span: Array = np.eye(basis.size)
        if not grid.complete:
            span = split_gram(basis.gram(grid.on_grid(np.ones(grid.rank))), 0.0)[0]
            gram = span.T @ gram @ span
        factor, rank = linalg.lu_factor(gram), len(gram)
        for column in [*residuals.T, *residuals.T]:  # the second pass refines the first
            scores = span.T @ basis.forward(grid.on_grid(weights * column))
            fit = basis.backward(span @ linalg.lu_solve(factor, scores))
            column -= fit.ravel()[grid.cell_index]
    return residuals.T @ (weights[:, None] * residuals), grid.rank - rank


def _from_dropped(grid: ObservedCells, means: Array, terms: Sequence[Term]) -> tuple[Array, int]:
    """Test the contrasts in the dropped terms that involve no empty cell."""
    basis = TermBasis(grid, terms)
    scores = np.column_stack([basis.forward(grid.on_grid(column)) for column in means.T])
    covariance = basis.gram(grid.on_grid(1 / grid.cells.weights))
    if not grid.complete:
        testable = split_gram(basis.gram(grid.empty.astype(float)), 1.0)[1]
        scores, covariance = testable.T @ scores, testable.T @ covariance @ testable
    return scores.T @ np.linalg.solve(covariance, scores), len(scores)


def _on_observed_cells(grid: ObservedCells, means: Array, dropped: Mask) -> tuple[Array, int]:
    """Test the contrasts of observed cells that the kept terms cannot reach."""
    kernel = TermKernel(grid, grid.nominal_space, None).build((~dropped).astype(float))
    contrasts = split_gram(kernel, 0.0)[1]
    scores = contrasts.T @ means
    covariance = contrasts.T @ (contrasts / grid.cells.weights[:, None])
    return scores.T @ np.linalg.solve(covariance, scores), len(scores)
