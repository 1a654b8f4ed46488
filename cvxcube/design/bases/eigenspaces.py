"""The orthogonal eigenspaces of a model, one for each entry of ``d``."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from itertools import product
from math import prod

import networkx as nx
import numpy as np

from cvxcube.core.arrays import Array, Ints, Mask, frozen
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis
from cvxcube.design.bases.terms import Term, Terms, term_name


class Eigenspaces(ABC):
    """What a set of ``d`` may know about a model: its eigenspaces, and none of its data.

    A *component* is a coefficient in the orthonormal basis. Each belongs to one eigenspace, whose
    entry of ``d`` shrinks it, and each eigenspace belongs to one term.

    Attributes
    ----------
    terms : tuple of tuple of str
        The terms, lowest order first.
    size : int
        The number of eigenspaces, which is the length of ``d.vector``.
    rank, eigenvalues : ndarray
        The rank and the penalty eigenvalue of each eigenspace.
    labels : tuple of str
        A name for each eigenspace.
    graph : networkx.DiGraph or None
        The term graph of a layout.
    n0 : float
        The typical precision of a component, at which a penalty ``t`` shrinks by ``n0 / (n0 + t)``.
    """

    graph: nx.DiGraph | None = None

    def __init__(self, bases: Sequence[Basis], terms: Terms, n0: float) -> None:
        self.bases = tuple(bases)
        self.terms = terms
        self.n0 = n0

    @abstractmethod
    def positions(self, term: object) -> Ints:
        """Return where a term lies in ``d.vector``, with an axis for each ordinal factor."""

    @abstractmethod
    def ordinal_axes(self, term: object) -> Term:
        """Name the axes of ``positions(term)``."""

    @property
    @abstractmethod
    def term_ranks(self) -> Ints:
        """The rank of each term."""

    @property
    def orders(self) -> dict[str, int]:
        """The difference order of each ordinal factor."""
        return {}

    @property
    def basis_cost(self) -> float:
        """A rough count of the operations in finding the eigenbasis."""
        return sum(basis.cost for basis in self.bases)

    @property
    def most_eigenspaces(self) -> int:
        """A bound on `size` that needs no eigenbasis."""
        return prod(basis.most_eigenspaces for basis in self.bases)

    @property
    def has_mean(self) -> bool:
        """Whether the first term, and the first eigenspace, is the grand mean."""
        return self.terms[0] == ()

    @property
    def graded(self) -> list[Ints]:
        """Arrays of positions along whose axes the eigenspaces grow rougher."""
        return [block for block in map(self.positions, self.terms) if block.size > 1]

    @property
    def scores(self) -> Array:
        """What ranks the eigenspaces of a `graded` array when its axes are set aside."""
        return self.eigenvalues

    @property
    def factor_eigenvalues(self) -> tuple[Term, Array]:
        """The smooth factors, and each one's own eigenvalue in each eigenspace.

        The matrix has a row for each eigenspace, with NaN for a factor that is absent from it.
        """
        return (), np.empty((self.size, 0))

    @property
    def hierarchy(self) -> nx.DiGraph:
        """The term graph, for a set that cannot do without one."""
        if self.graph is None:
            raise InputError("a hierarchy needs a Layout or a formula; on a LinearModel, use Order")
        return self.graph

    @cached_property
    def flat(self) -> bool:
        """Whether every term is a single eigenspace."""
        return not any(self.ordinal_axes(term) for term in self.terms)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of eigenspaces of each basis."""
        return tuple(len(basis.ranks) for basis in self.bases)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The shape of the coefficients that the bases act on."""
        return tuple(int(basis.ranks.sum()) for basis in self.bases)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @cached_property
    def rank(self) -> Ints:
        return frozen(reduce(np.multiply.outer, [basis.ranks for basis in self.bases]).ravel())

    @cached_property
    def eigenvalues(self) -> Array:
        return frozen(self.bases[0].eigenvalues)

    @cached_property
    def term_of(self) -> Ints:
        """The number of the term that holds each eigenspace."""
        numbers = np.empty(self.size, dtype=np.intp)
        for number, term in enumerate(self.terms):
            numbers[self.positions(term)] = number
        return numbers

    @cached_property
    def term_orders(self) -> Ints:
        """How many factors each term has."""
        return np.array([len(term) for term in self.terms])

    @cached_property
    def labels(self) -> tuple[str, ...]:
        labels = [""] * self.size
        for term in self.terms:
            positions = self.positions(term)
            indices = product(*map(range, positions.shape))
            for position, index in zip(positions.flat, indices, strict=True):
                labels[position] = term_name(term) + (str(list(index)) if index else "")
        return tuple(labels)

    def forward(self, grid: Array) -> Array:
        """Transform coefficients, shaped like the grid, to components. Extra axes come last."""
        for axis, basis in enumerate(self.bases):
            grid = basis.forward(grid, axis)
        return grid.reshape(-1, *grid.shape[len(self.bases) :])

    def backward(self, components: Array) -> Array:
        """Undo ``forward``."""
        grid = components.reshape(*self.grid, *components.shape[1:])
        for axis, basis in enumerate(self.bases):
            grid = basis.backward(grid, axis)
        return grid

    def rows(self, cells: Ints) -> Array:
        """Return the rows of the whole basis that belong to some cells of the grid."""
        levels = np.unravel_index(cells, self.grid)
        return row_products([basis.rows(at) for basis, at in zip(self.bases, levels, strict=True)])

    @cached_property
    def owner(self) -> Ints:
        """The eigenspace that holds each component."""
        grid = np.arange(self.size).reshape(self.shape)
        for axis, basis in enumerate(self.bases):
            grid = np.repeat(grid, basis.ranks, axis=axis)
        return grid.ravel()

    def collect(self, per_component: Array) -> Array:
        """Sum over the components of each eigenspace."""
        return np.bincount(self.owner, per_component, self.size).astype(float, copy=False)

    def by_term(self, per_eigenspace: Array) -> Array:
        """Sum over the eigenspaces of each term."""
        return np.bincount(self.term_of, per_eigenspace, len(self.terms)).astype(float, copy=False)

    def fill_stages(self, owner: Ints | None = None) -> list[tuple[Mask, Array]]:
        """List, most important first, what to minimise where the data leave the fit open.

        Each stage marks some eigenspaces, and has a weight for each. Given the ``owner`` of each
        component, it marks components instead. The penalties come first, from the highest order
        of interaction down; then the size of what they leave free; and last the grand mean.
        """
        order = self.term_orders[self.term_of]
        penalised = self.eigenvalues > 0
        weights = np.where(penalised, self.eigenvalues, 1.0)
        descending = range(order.max(), 0, -1)
        stages = [penalised & (order == k) for k in descending]
        stages += [~penalised & (order == k) for k in descending]
        stages.append(order == 0)
        stages = [stage for stage in stages if stage.any()]
        if owner is None:
            return [(stage, weights) for stage in stages]
        return [(stage[owner], weights[owner]) for stage in stages]


class LayoutEigenspaces(Eigenspaces):
    """Tensor products of the factors' eigenspaces, in C order."""

    def __init__(self, bases: Mapping[str, Basis], graph: nx.DiGraph, n0: float) -> None:
        super().__init__(list(bases.values()), Terms(graph), n0)
        self.graph = graph
        self._names = tuple(bases)
        self._term_ranks = np.array([rank for _, rank in graph.nodes(data="rank")])

    @property
    def term_ranks(self) -> Ints:
        return self._term_ranks

    @property
    def orders(self) -> dict[str, int]:
        pairs = zip(self._names, self.bases, strict=True)
        return {name: basis.order for name, basis in pairs if basis.order is not None}

    def ordinal_axes(self, term: object) -> Term:
        bases = dict(zip(self._names, self.bases, strict=True))
        return tuple(f for f in self.terms.spell(term) if not bases[f].flat)

    def positions(self, term: object) -> Ints:
        positions = np.zeros((), dtype=np.intp)
        for name in self.terms.spell(term):
            axis = self._names.index(name)
            stride = prod(self.shape[axis + 1 :])
            # Eigenspace 0 of each factor is its constant, which a term with that factor skips.
            if self.bases[axis].flat:
                positions = np.asarray(positions + stride)
            else:
                positions = np.add.outer(positions, stride * np.arange(1, self.shape[axis]))
        return positions

    @property
    def factor_eigenvalues(self) -> tuple[Term, Array]:
        places = np.unravel_index(np.arange(self.size), self.shape)
        names = []
        columns = []
        for name, basis, place in zip(self._names, self.bases, places, strict=True):
            if not basis.flat:
                names.append(name)
                columns.append(np.append(np.nan, basis.eigenvalues[1:])[place])
        return tuple(names), np.reshape(columns, (-1, self.size)).T

    @cached_property
    def eigenvalues(self) -> Array:
        # A factor outside a term contributes its constant, with weight one: ASP (2.15).
        by_factor = [np.append(1.0, basis.eigenvalues[1:]) for basis in self.bases]
        return frozen(reduce(np.multiply.outer, by_factor).ravel())


class _Listed(Eigenspaces):
    """The eigenspaces of a linear model, which are ranked in the order given."""

    @property
    def graded(self) -> list[Ints]:
        return [np.arange(self.size)]

    @property
    def scores(self) -> Array:
        return np.arange(self.size, dtype=float)


class BlockEigenspaces(_Listed):
    """Named blocks of a linear model's coefficients, each a term of one eigenspace."""

    @property
    def term_ranks(self) -> Ints:
        return self.rank

    def ordinal_axes(self, term: object) -> Term:
        return ()

    def positions(self, term: object) -> Ints:
        return np.array(self.terms.number(term))


class PenaltyEigenspaces(_Listed):
    """The eigenspaces of one penalty matrix, which make up the single term ``coef``."""

    def __init__(self, basis: Basis, n0: float) -> None:
        super().__init__([basis], Terms([("coef",)]), n0)

    @property
    def term_ranks(self) -> Ints:
        return np.array([self.rank.sum()])

    def ordinal_axes(self, term: object) -> Term:
        return self.terms.spell(term)

    @property
    def factor_eigenvalues(self) -> tuple[Term, Array]:
        return self.terms[0], self.eigenvalues[:, None]

    def positions(self, term: object) -> Ints:
        self.terms.spell(term)  # refuses any other term
        return np.arange(self.size)


def row_products(matrices: Sequence[Array]) -> Array:
    """Return the Kronecker product of the matrices' rows, row by row."""
    products = matrices[0]
    for matrix in matrices[1:]:
        outer = products[:, :, None] * matrix[:, None, :]
        products = outer.reshape(len(matrix), -1)
    return products
