"""Several responses, with a matrix of penalty weights per term.

Equation numbers are those of Beran, Multivariate regression through affinely weighted
penalized least squares. Responses are whitened, so that their errors have covariance ``I``.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxcube.arrays import Array, Ints, symmetric
from cvxcube.models.eigenspaces import Eigenspaces
from cvxcube.models.layout import Layout
from cvxcube.risk.dense import UNPENALISED, HypercubeSystem, unseen, well_conditioned
from cvxcube.risk.fill import settle
from cvxcube.risk.setting import shares
from cvxcube.risk.sketch import components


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


Weights = Sequence[Weight]


def _penalties(values: Array, weights: Array, ridge: float) -> Array:
    with np.errstate(over="ignore"):
        return np.where(values[:, None] > 0, weights, 0.0) * values[:, None] + ridge


def spread(space: Eigenspaces, weights: Weights, ridge: float) -> tuple[Array, Array]:
    """Return each eigenspace's penalties, and their directions."""
    eigenvalues, directions = (np.array(part)[space.term_of] for part in zip(*weights, strict=True))
    return _penalties(space.eigenvalues, eigenvalues, ridge), directions


class AffineRisk:
    """The estimated risk (3.7) times the number of observed cells, for a whitened layout."""

    def __init__(self, layout: Layout, space: Eigenspaces, ridge: float) -> None:
        self.layout, self.space, self.ridge = layout, space, ridge
        self.width = len(layout.responses)
        if not layout.balanced:
            layout.require_dense(layout.size * self.width)
        z, n = components(layout, space)
        order = np.argsort(space.owner, kind="stable")
        parts = np.split(z[order], np.cumsum(space.rank)[:-1])
        # Exact when the layout is balanced, and otherwise a guide to the search. Roots are
        # kept in place of Z'Z, which would lose a small direction beside a large one.
        self.roots = np.zeros((space.size, self.width, self.width))
        for root, part in zip(self.roots, parts, strict=True):
            root[: len(part)] = np.linalg.qr(part, mode="r") if len(part) > 1 else part
        self.n = float(n[0])

    @property
    def cost(self) -> float:
        return 5.0 * (self.layout.size * self.width) ** 3

    def penalties(self, term: int, eigenvalues: Array) -> Array:
        """Return a row for each eigenspace of a term, and a column for each direction."""
        values = self.space.eigenvalues[self.members[term]]
        return _penalties(values, eigenvalues, self.ridge)

    @cached_property
    def members(self) -> list[Ints]:
        """Each term's positions among the eigenspaces."""
        return [self.space.positions(term).ravel() for term in self.space.terms]

    def term_slope(self, term: int, weight: Weight) -> tuple[float, Array]:
        """Return a term's part of the balanced risk (4.20), and its gradient in the shrinkage.

        The gradient has a matrix per eigenspace, in the weight's own eigenvectors.
        """
        at = self.members[term]
        c, rest = shares(self.penalties(term, weight.eigenvalues), self.n)
        roots, rank = self.roots[at] @ weight.eigenvectors, self.space.rank[at]
        left = roots * rest[:, None, :]
        value = np.sum(left**2) + rank @ (2 * c - 1).sum(axis=1)
        gradient = rank[:, None, None] * np.eye(self.width) - symmetric(left.swapaxes(1, 2) @ roots)
        return float(value), 2 * gradient

    def slope(self, weights: Weights) -> tuple[float, Array]:
        """Return the risk, and its gradient in every eigenspace's shrinkage, for any layout."""
        system = AffineSystem(self, weights)
        solved, z = system.factorised, system.z[:, None]
        residuals, J = solved.residuals(z), solved.response()
        blocks = J.reshape(-1, self.width, len(z))
        products = blocks @ blocks.swapaxes(1, 2) - (blocks @ residuals) @ (blocks @ z).swapaxes(
            1, 2
        )
        gradient = np.zeros_like(self.roots)
        np.add.at(gradient, self.space.owner, 2 * symmetric(products))
        return float(np.sum(residuals**2)) + 2 * solved.edf - len(z), gradient

    def __call__(self, weights: Weights) -> float:
        if self.layout.balanced:
            return sum(self.term_slope(*pair)[0] for pair in enumerate(weights))
        system = AffineSystem(self, weights)
        return system.rss + 2 * system.factorised.edf - len(system.z)

    def centre(self, weights: Weights) -> Array:
        """Return the part of the responses' means that the fit passes through unchanged."""
        free = weights[0].eigenvectors[:, weights[0].eigenvalues + self.ridge == 0]
        return np.asarray(free @ (self.layout.cells.centre @ free))

    def means(self, weights: Weights) -> Array:
        """Return the observed cell means, less `centre`."""
        cells, shrunk = self.layout.cells, weights[0].eigenvalues + self.ridge > 0
        directions = weights[0].eigenvectors[:, shrunk]
        return np.asarray(cells.deviations + directions @ (cells.centre @ directions))

    def fit(self, weights: Weights) -> tuple[Array, Array]:
        """Return the grid of means, and each term's degrees of freedom."""
        space = self.space
        if not self.layout.balanced:
            return AffineSystem(self, weights).fit()
        penalties, directions = spread(space, weights, self.ridge)
        c = shares(penalties, space.n0)[0]
        matrices = (directions * c[:, None, :]) @ directions.swapaxes(1, 2)
        scores = space.forward(self.layout.on_grid(self.means(weights)))
        grid = space.backward(np.einsum("jab,jb->ja", matrices[space.owner], scores))
        return grid + self.centre(weights), space.by_term(space.rank * c.sum(axis=1))

    @cached_property
    def design(self) -> Array:
        return np.asarray(self.layout.design(self.space) / np.sqrt(self.space.n0))

    @cached_property
    def gram(self) -> Array | None:
        return self.design.T @ self.design if well_conditioned(self.layout) else None


class AffineSystem:
    """The vectorised model (2.1) in hypercube form: a column per component and direction."""

    def __init__(self, risk: AffineRisk, weights: Weights) -> None:
        space, layout = risk.space, risk.layout
        self._risk, self._weights = risk, weights
        penalties, directions = spread(space, weights, risk.ridge)
        self._directions = directions[space.owner]
        self.c, self.rest = (share[space.owner].ravel() for share in shares(penalties, space.n0))
        design = np.einsum("rj,jai->raji", risk.design, self._directions)
        self.design: Array = design.reshape(layout.rank * risk.width, -1)
        self.z: Array = (np.sqrt(layout.cells.weights)[:, None] * risk.means(weights)).ravel()
        self._owner = np.repeat(space.owner, risk.width)

    @cached_property
    def _null(self) -> Array:
        if self._risk.layout.complete:
            return np.zeros((len(self.c), 0))
        return unseen(self.design, self.rest < UNPENALISED)

    @cached_property
    def factorised(self) -> HypercubeSystem:
        gram = self._risk.gram
        if gram is not None:
            columns = self._directions.transpose(1, 0, 2).reshape(self._risk.width, -1)
            gram = np.kron(gram, np.ones((self._risk.width,) * 2)) * (columns.T @ columns)
        return HypercubeSystem(self.design, gram, self.c, self.rest, self._null)

    @property
    def rss(self) -> float:
        return float(np.sum(self.factorised.residuals(self.z[:, None]) ** 2))

    def _settled(self, columns: Array) -> Array:
        stages = ((m[self._owner], w[self._owner]) for m, w in self._risk.space.fill_stages())
        return settle(columns, self._null, stages)

    def grid(self, found: Array) -> Array:
        """Turn a solution's components into the grid of means."""
        space = self._risk.space
        rotated = self._settled(found[:, None]).reshape(-1, self._risk.width)
        grid = space.backward(np.einsum("jai,ji->ja", self._directions, rotated))
        return np.asarray(grid / np.sqrt(space.n0) + self._risk.centre(self._weights))

    def fit(self) -> tuple[Array, Array]:
        space = self._risk.space
        operator = self._settled(self.c[:, None] * self.factorised.response())
        leverage = np.einsum("ij,ji->i", operator, self.design).reshape(-1, self._risk.width)
        return self.grid(operator @ self.z), space.by_term(space.collect(leverage.sum(axis=1)))
