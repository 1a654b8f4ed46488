"""Several responses, with a matrix of penalty weights per term.

Equation numbers are those of Beran, Multivariate regression through affinely weighted
penalized least squares. Responses are whitened, so that their errors have covariance ``I``.
A weight's eigenvectors are its ``directions``: mixes of the responses, each of which is penalised
as one response would be.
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


TermWeights = Sequence[Weight]  # one for each term; the grand mean's comes first


def no_weight(width: int) -> Weight:
    return Weight(np.zeros(width), np.eye(width))


def with_spectrum(values: Array, vectors: Array) -> Array:
    """Return ``vectors @ diag(values) @ vectors'``, or a stack of such matrices."""
    return np.asarray((vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2))


def eigenspace_penalties(
    space: Eigenspaces, weights: TermWeights, ridge: float
) -> tuple[Array, Array]:
    """Return each eigenspace's penalties, and their directions."""
    eigenvalues = np.array([weight.eigenvalues for weight in weights])[space.term_of]
    directions = np.array([weight.eigenvectors for weight in weights])[space.term_of]
    return _penalties(space.eigenvalues, eigenvalues, ridge), directions


def eigenspace_matrices(
    space: Eigenspaces, weights: TermWeights, ridge: float, n: float, power: float = 1.0
) -> Array:
    """Return a power of each eigenspace's shrinkage ``n (n I + penalty)^-1``, a matrix."""
    penalties, directions = eigenspace_penalties(space, weights, ridge)
    c, _ = shrinkage_pair(penalties, n)
    return symmetric(with_spectrum(c**power, directions))


def _penalties(roughness: Array, eigenvalues: Array, ridge: float) -> Array:
    """Return ``roughness * eigenvalues + ridge``, where zero times infinity is zero."""
    column = roughness[:, None]
    with np.errstate(over="ignore"):
        return np.where(column > 0, eigenvalues, 0.0) * column + ridge


class AffineSmoother:
    """The estimator (2.4) of a whitened layout with ``width`` responses.

    Let the rows of ``Z`` be the data's components in one eigenspace, each of precision ``n``. Then
    ``roots`` has a triangular root of ``Z'Z`` for each eigenspace; ``Z'Z`` itself would lose a
    small direction beside a large one. In an unbalanced layout they only guide the search.
    """

    def __init__(self, layout: GridStatistics, space: Eigenspaces, ridge: float) -> None:
        self.layout = layout
        self.space = space
        self.ridge = ridge
        self.width = len(layout.responses)
        components, precisions = layout.components(space)
        self.n = float(precisions[0])
        by_eigenspace = components[np.argsort(space.owner, kind="stable")]
        self.roots = np.zeros((space.size, self.width, self.width))
        for position, Z in enumerate(np.split(by_eigenspace, np.cumsum(space.rank)[:-1])):
            self.roots[position, : len(Z)] = np.linalg.qr(Z, mode="r") if len(Z) > 1 else Z

    @cached_property
    def positions(self) -> list[Ints]:
        """Each term's positions among the eigenspaces."""
        return [self.space.positions(term).ravel() for term in self.space.terms]

    @property
    def most_kept(self) -> float:
        """The shrinkage under no weight, which is below 1 only with a ridge."""
        return self.space.n0 / (self.space.n0 + self.ridge)

    def has_one_eigenspace(self, term: int) -> bool:
        return len(self.positions[term]) == 1

    def searched_terms(self, shrink_mean: bool) -> range:
        """Number the terms whose weights are chosen."""
        return range(0 if shrink_mean else 1, len(self.positions))

    def penalties(self, term: int, eigenvalues: Array) -> Array:
        """Return a row for each eigenspace of a term, and a column for each direction."""
        return _penalties(self.space.eigenvalues[self.positions[term]], eigenvalues, self.ridge)

    def centre(self, weights: TermWeights) -> Array:
        """Return the part of the responses' means that the fit passes through unchanged."""
        eigenvalues, directions = weights[0]
        free = directions[:, eigenvalues + self.ridge == 0]
        return np.asarray(free @ (self.layout.cells.centre @ free))

    def means(self, weights: TermWeights) -> Array:
        """Return the observed cell means, less `centre`."""
        eigenvalues, directions = weights[0]
        shrunk = directions[:, eigenvalues + self.ridge > 0]
        cells = self.layout.cells
        return np.asarray(cells.deviations + shrunk @ (cells.centre @ shrunk))

    def balanced_fit(self, weights: TermWeights) -> tuple[Array, Array]:
        """Return the grid of means, and each term's degrees of freedom."""
        space = self.space
        shrinkage = eigenspace_matrices(space, weights, self.ridge, space.n0)
        components = space.forward(self.layout.on_grid(self.means(weights)))
        grid = space.backward(np.einsum("jab,jb->ja", shrinkage[space.owner], components))
        edf = space.by_term(space.rank * np.trace(shrinkage, axis1=1, axis2=2))
        return grid + self.centre(weights), edf

    @cached_property
    def design(self) -> DenseDesign:
        return DenseDesign(self.layout, self.space)


class AffineSystem:
    """The vectorised model (2.1) in hypercube form.

    It has a row for each observed cell and response, and a column for each component and direction.
    """

    def __init__(self, smoother: AffineSmoother, weights: TermWeights) -> None:
        space = smoother.space
        layout = smoother.layout
        layout.effort.require_dense(layout.size * smoother.width)
        self._smoother = smoother
        self._weights = weights
        penalties, directions = eigenspace_penalties(space, weights, smoother.ridge)
        self._directions = directions[space.owner]
        design = np.einsum("rj,jai->raji", smoother.design.matrix, self._directions)
        self._design = design.reshape(layout.rank * smoother.width, -1)
        scores = np.sqrt(layout.cells.weights)[:, None] * smoother.means(weights)
        self._z = scores.reshape(-1, 1)
        c, rest = shrinkage_pair(penalties[space.owner].ravel(), space.n0)
        self._c = c
        self._null = smoother.design.null(rest, self._design)
        self._system = HypercubeSystem(self._design, self._gram(), c, rest, self._null)

    def _gram(self) -> Array | None:
        """Return the design's cross-products from those for one response, if these are kept."""
        gram = self._smoother.design.gram
        if gram is None:
            return None
        width = self._smoother.width
        directions = self._directions.transpose(1, 0, 2).reshape(width, -1)
        return np.asarray(np.kron(gram, np.ones((width, width))) * (directions.T @ directions))

    @property
    def rss(self) -> float:
        return float(np.sum(self._system.residuals(self._z) ** 2))

    @property
    def edf(self) -> float:
        return self._system.edf

    def gradient(self) -> Array:
        """Differentiate ``rss + 2 edf`` in each eigenspace's shrinkage, in its own directions.

        A change ``dC`` in the shrinkage changes the smoother by ``J' dC J``. With the residuals
        ``r``, each component adds its block of ``2 (J J' - J r z'J')``.
        """
        smoother = self._smoother
        J = self._system.response().reshape(-1, smoother.width, len(self._z))
        J_residuals = J @ self._system.residuals(self._z)
        J_scores = J @ self._z
        blocks = J @ J.swapaxes(1, 2) - J_residuals @ J_scores.swapaxes(1, 2)
        gradient = np.zeros_like(smoother.roots)
        np.add.at(gradient, smoother.space.owner, 2 * symmetric(blocks))
        return gradient

    def fit(self) -> tuple[Array, Array]:
        """Return the grid of means, and each term's degrees of freedom."""
        smoother = self._smoother
        space = smoother.space
        stages = space.fill_stages(np.repeat(space.owner, smoother.width))
        operator = fill_unidentified(self._c[:, None] * self._system.response(), self._null, stages)
        along_directions = (operator @ self._z).reshape(-1, smoother.width)
        components = np.einsum("jai,ji->ja", self._directions, along_directions)
        grid = space.backward(components) / np.sqrt(space.n0) + smoother.centre(self._weights)
        leverage = np.einsum("ij,ji->i", operator, self._design).reshape(-1, smoother.width)
        return grid, space.by_term(space.collect(leverage.sum(axis=1)))
