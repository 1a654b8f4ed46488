"""The nearest balanced problem: exact for a balanced design, and a guide to searches elsewhere."""

from dataclasses import dataclass

import numpy as np

from cvxcube.arrays import Array, Ints
from cvxcube.models.eigenspaces import Eigenspaces, LayoutEigenspaces
from cvxcube.models.layout import Layout
from cvxcube.models.linear import Model


@dataclass(frozen=True, eq=False)
class Sketch:
    """Eigenspace ``k`` holds ``energy[k]`` in ``rank[k]`` components of precision ``n[k]``."""

    energy: Array
    rank: Array
    n: Array
    eigenvalues: Array
    term_of: Ints

    def term(self, number: int) -> tuple[Array, Array, Array]:
        """Return the energy and rank of a term's penalised part, and the ``nu`` that halves each.

        Thousands of eigenspaces are merged into narrow bins of that ``nu``.
        """
        at = np.flatnonzero((self.term_of == number) & (self.eigenvalues > 0))
        energy, rank, half = self.energy[at], self.rank[at], self.n[at] / self.eigenvalues[at]
        if len(at) <= 2000:
            return energy, rank, half
        logs = np.log(half)
        bins = ((logs - logs.min()) * 50).astype(np.intp)
        ranks = np.bincount(bins, rank)
        used = ranks > 0
        centres = np.bincount(bins, rank * logs)[used] / ranks[used]
        return np.bincount(bins, energy)[used] * 1.0, ranks[used] * 1.0, np.exp(centres)


def components(model: Model, space: Eigenspaces) -> tuple[Array, Array]:
    """Return roughly the least-squares components, scaled to unit variance, and their precision."""
    if isinstance(model, Layout):
        grid, n = _filled(model)
        if isinstance(space, LayoutEigenspaces):
            estimates = space.forward(grid)
            estimates[0] += model.cells.centre * np.sqrt(model.size)
        else:
            estimates = space.forward((grid + model.cells.centre).reshape(model.size, -1))
        return estimates * np.sqrt(n), np.full(model.size, n)
    inverse = space.forward(model.regression.inverse)
    variances = np.maximum(np.sum(inverse**2, axis=1), 1e-3 / model.information[1])
    return inverse @ model.scores() / np.sqrt(variances)[:, None], 1 / variances


def sketch(model: Model, space: Eigenspaces, noise: float) -> Sketch:
    z, n = components(model, space)
    rank = space.rank.astype(float)
    energy = space.collect(z[:, 0] ** 2) + noise * rank
    crowding = np.ones(space.size)
    if isinstance(model, Layout):  # a term with more components than cells is seen only in part
        crowding = np.maximum(space.term_ranks / model.rank, 1.0)[space.term_of]
    n = space.collect(n) / rank * crowding
    return Sketch(energy / crowding, rank / crowding, n, space.eigenvalues, space.term_of)


def _filled(layout: Layout) -> tuple[Array, float]:
    """Return a complete grid of centred means, and the replication that it is worth."""
    weights, means = layout.cells.weights, layout.cells.deviations
    if layout.complete:
        return layout.on_grid(means), float(1 / np.mean(1 / weights))
    n = float(weights.sum() / layout.size)
    grid, residuals = np.zeros((*layout.shape, means.shape[1])), means.copy()
    for axis in [*range(len(layout.axes))] * 3:  # backfit the main effects
        codes, size = layout.codes[axis], layout.shape[axis]
        totals = np.maximum(np.bincount(codes, weights, size), 1e-300)
        effects = np.column_stack(
            [np.bincount(codes, weights * r, size) / totals for r in residuals.T]
        )
        residuals -= effects[codes]
        grid += effects.reshape(size, *[1] * (len(layout.axes) - axis - 1), -1)
    return grid + layout.on_grid(residuals * (weights / n)[:, None]), n
