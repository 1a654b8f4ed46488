"""What least squares leaves unexplained when some terms of a layout are dropped."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from cvxcube.core.arrays import Array, Mask, split_gram
from cvxcube.design.bases.terms import Term
from cvxcube.design.grids.grid import Grid
from cvxcube.design.grids.kernels import TermKernel
from cvxcube.design.grids.margins import TermBasis


def lack_of_fit(layout: Grid, dropped: Mask) -> tuple[Array, int]:
    """Return the rise in the residual sums of squares and products, and its degrees of freedom.

    That is ``z'(I - H)z``, where ``H`` projects on what the kept terms can fit. The degrees of
    freedom are a difference of ranks, so empty cells are allowed for.
    """
    if not dropped.any():
        return np.zeros((len(layout.responses),) * 2), 0
    cells, space = layout.cells, layout.nominal.spaces[0]
    means = cells.deviations + (cells.centre if dropped[0] else 0.0)
    if layout.balanced:
        chosen = dropped[space.term_of][space.owner]
        scores = space.forward(layout.on_grid(means))[chosen]
        return layout.n0 * scores.T @ scores, len(scores)
    # The top term is by far the largest, so work with whichever side lacks it.
    side = ~dropped if dropped[layout.interaction] else dropped
    order = int(space.term_ranks[side].sum())
    layout.require_dense(min(order, layout.rank))
    if order > layout.rank:
        return _on_observed_cells(layout, means, dropped)
    terms = [term for term, chosen in zip(layout.terms, side, strict=True) if chosen]
    return (_from_kept if dropped[layout.interaction] else _from_dropped)(layout, means, terms)


def _from_kept(layout: Grid, means: Array, terms: Sequence[Term]) -> tuple[Array, int]:
    """Regress on the kept terms."""
    basis, weights = TermBasis(layout, terms), layout.cells.weights
    residuals, rank = means.copy(), 0
    if terms:
        gram = basis.gram(layout.on_grid(weights))
        span: Array = np.eye(basis.size)
        if not layout.complete:
            span = split_gram(basis.gram(layout.on_grid(np.ones(layout.rank))), 0.0)[0]
            gram = span.T @ gram @ span
        factor, rank = linalg.lu_factor(gram), len(gram)
        for column in [*residuals.T, *residuals.T]:  # the second pass refines the first
            scores = span.T @ basis.forward(layout.on_grid(weights * column))
            fit = basis.backward(span @ linalg.lu_solve(factor, scores))
            column -= fit.ravel()[layout.cell_index]
    return residuals.T @ (weights[:, None] * residuals), layout.rank - rank


def _from_dropped(layout: Grid, means: Array, terms: Sequence[Term]) -> tuple[Array, int]:
    """Test the contrasts in the dropped terms that involve no empty cell."""
    basis = TermBasis(layout, terms)
    scores = np.column_stack([basis.forward(layout.on_grid(column)) for column in means.T])
    covariance = basis.gram(layout.on_grid(1 / layout.cells.weights))
    if not layout.complete:
        testable = split_gram(basis.gram(layout.empty.astype(float)), 1.0)[1]
        scores, covariance = testable.T @ scores, testable.T @ covariance @ testable
    return scores.T @ np.linalg.solve(covariance, scores), len(scores)


def _on_observed_cells(layout: Grid, means: Array, dropped: Mask) -> tuple[Array, int]:
    """Test the contrasts of observed cells that the kept terms cannot reach."""
    kernel = TermKernel(layout, layout.nominal.spaces[0], None).build((~dropped).astype(float))
    contrasts = split_gram(kernel, 0.0)[1]
    scores = contrasts.T @ means
    covariance = contrasts.T @ (contrasts / layout.cells.weights[:, None])
    return scores.T @ np.linalg.solve(covariance, scores), len(scores)
