"""Several responses, with a matrix of penalty weights per term.

Equation numbers are those of Beran, Multivariate regression through affinely weighted
penalized least squares. Responses are whitened, so that their errors have covariance ``I``.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Ints, symmetric
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.dense import DenseDesign, HypercubeSystem
from cvxcube.objective.smoothers.fill import fill_unidentified


class Weight(NamedTuple):
    """A penalty weight ``N`` by its spectrum, since an eigenvalue may be infinite.

    Attributes
    ----------
    eigenvalues : ndarray
        In ``[0, inf]``, rising.
    eigenvectors : ndarray
        Orthonormal columns, in the coordinates of the whitened responses.
    """

    eigenvalues: Array
    eigenvectors: Array


TermWeights = Sequence[Weight]


def weight_penalties(values: Array, weights: Array, ridge: float) -> Array:
    with np.errstate(over="ignore"):
        return np.where(values[:, None] > 0, weights, 0.0) * values[:, None] + ridge


def spread(space: Eigenspaces, weights: TermWeights, ridge: float) -> tuple[Array, Array]:
    """Return each eigenspace's penalties, and their directions."""
    eigenvalues, directions = (np.array(part)[space.term_of] for part in zip(*weights, strict=True))
    return weight_penalties(space.eigenvalues, eigenvalues, ridge), directions


class AffineSmoother:
    """The estimator (2.4) of a whitened layout."""

    def __init__(self, layout: GridStatistics, space: Eigenspaces, ridge: float) -> None:
        self.layout, self.space, self.ridge = layout, space, ridge
        self.width = len(layout.responses)
        z, n = layout.components(space)
        order = np.argsort(space.owner, kind="stable")
        parts = np.split(z[order], np.cumsum(space.rank)[:-1])
        # Exact when the layout is balanced, and otherwise a guide to the search. Roots are
        # kept in place of Z'Z, which would lose a small direction beside a large one.
        self.roots = np.zeros((space.size, self.width, self.width))
        for root, part in zip(self.roots, parts, strict=True):
            root[: len(part)] = np.linalg.qr(part, mode="r") if len(part) > 1 else part
        self.n = float(n[0])

    def penalties(self, term: int, eigenvalues: Array) -> Array:
        """Return a row for each eigenspace of a term, and a column for each direction."""
        values = self.space.eigenvalues[self.members[term]]
        return weight_penalties(values, eigenvalues, self.ridge)

    @cached_property
    def members(self) -> list[Ints]:
        """Each term's positions among the eigenspaces."""
        return [self.space.positions(term).ravel() for term in self.space.terms]

    def centre(self, weights: TermWeights) -> Array:
        """Return the part of the responses' means that the fit passes through unchanged."""
        free = weights[0].eigenvectors[:, weights[0].eigenvalues + self.ridge == 0]
        return np.asarray(free @ (self.layout.cells.centre @ free))

    def means(self, weights: TermWeights) -> Array:
        """Return the observed cell means, less `centre`."""
        cells, shrunk = self.layout.cells, weights[0].eigenvalues + self.ridge > 0
        directions = weights[0].eigenvectors[:, shrunk]
        return np.asarray(cells.deviations + directions @ (cells.centre @ directions))

    def balanced_fit(self, weights: TermWeights) -> tuple[Array, Array]:
        """Return the grid of means, and each term's degrees of freedom."""
        space = self.space
        penalties, directions = spread(space, weights, self.ridge)
        c = shrinkage_pair(penalties, space.n0)[0]
        matrices = (directions * c[:, None, :]) @ directions.swapaxes(1, 2)
        scores = space.forward(self.layout.on_grid(self.means(weights)))
        grid = space.backward(np.einsum("jab,jb->ja", matrices[space.owner], scores))
        return grid + self.centre(weights), space.by_term(space.rank * c.sum(axis=1))

    @cached_property
    def design(self) -> DenseDesign:
        return DenseDesign(self.layout, self.space)


class AffineSystem:
    """The vectorised model (2.1) in hypercube form: a column per component and direction."""

    def __init__(self, smoother: AffineSmoother, weights: TermWeights) -> None:
        space, layout = smoother.space, smoother.layout
        layout.effort.require_dense(layout.size * smoother.width)
        self._smoother, self._weights = smoother, weights
        penalties, directions = spread(space, weights, smoother.ridge)
        self._directions = directions[space.owner]
        self.c, self.rest = (
            share[space.owner].ravel() for share in shrinkage_pair(penalties, space.n0)
        )
        design = np.einsum("rj,jai->raji", smoother.design.matrix, self._directions)
        self.design: Array = design.reshape(layout.rank * smoother.width, -1)
        self.z: Array = (np.sqrt(layout.cells.weights)[:, None] * smoother.means(weights)).ravel()
        self._owner = np.repeat(space.owner, smoother.width)

    @cached_property
    def _null(self) -> Array:
        return self._smoother.design.null(self.rest, self.design)

    @cached_property
    def factorised(self) -> HypercubeSystem:
        gram = self._smoother.design.gram
        if gram is not None:
            columns = self._directions.transpose(1, 0, 2).reshape(self._smoother.width, -1)
            gram = np.kron(gram, np.ones((self._smoother.width,) * 2)) * (columns.T @ columns)
        return HypercubeSystem(self.design, gram, self.c, self.rest, self._null)

    @property
    def rss(self) -> float:
        return float(np.sum(self.factorised.residuals(self.z[:, None]) ** 2))

    @property
    def edf(self) -> float:
        return self.factorised.edf

    def gradient(self) -> Array:
        """Differentiate ``rss + 2 edf`` in each eigenspace's shrinkage, in its own eigenvectors."""
        smoother, z = self._smoother, self.z[:, None]
        blocks = self.factorised.response().reshape(-1, smoother.width, len(z))
        pull, scores = blocks @ self.factorised.residuals(z), blocks @ z
        products = blocks @ blocks.swapaxes(1, 2) - pull @ scores.swapaxes(1, 2)
        gradient = np.zeros_like(smoother.roots)
        np.add.at(gradient, smoother.space.owner, 2 * symmetric(products))
        return gradient

    def _filled(self, columns: Array) -> Array:
        return fill_unidentified(columns, self._null, self._smoother.space.fill_stages(self._owner))

    def grid(self, found: Array) -> Array:
        """Turn a solution's components into the grid of means."""
        space = self._smoother.space
        rotated = self._filled(found[:, None]).reshape(-1, self._smoother.width)
        grid = space.backward(np.einsum("jai,ji->ja", self._directions, rotated))
        return np.asarray(grid / np.sqrt(space.n0) + self._smoother.centre(self._weights))

    def fit(self) -> tuple[Array, Array]:
        space = self._smoother.space
        operator = self._filled(self.c[:, None] * self.factorised.response())
        leverage = np.einsum("ij,ji->i", operator, self.design).reshape(-1, self._smoother.width)
        return self.grid(operator @ self.z), space.by_term(space.collect(leverage.sum(axis=1)))
