"""The eigenspaces of a formula's design, and the graph of its terms."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod

import networkx as nx
import numpy as np

from cvxcube.core.arrays import Array, Ints, Mask, frozen
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Term, Terms, term_name
from cvxcube.design.factors.base import Columns
from cvxcube.design.formulas.matrix import PartMatrix
from cvxcube.design.formulas.parts import Part
from cvxcube.design.grids.table import grid_codes


class FormulaEigenspaces(Eigenspaces):
    """The coefficients are the components.

    An eigenspace has a *key*: the number of its eigenspace in each factor, counted from 1, with 0
    for a factor that it lacks; and last, the number of its term. The fixed eigenspaces are sorted
    by their keys, which is the order that a layout gives them. Each random block is one more.
    """

    def __init__(
        self, terms: Terms, matrix: PartMatrix, factors: Mapping[str, Columns], n0: float
    ) -> None:
        super().__init__([], terms, n0)
        self._factors = factors
        self._smooth = {name: k for k, name in enumerate(factors) if _is_smooth(factors[name])}

        column_keys = np.vstack([self._column_keys(part) for part in matrix.parts])
        fixed_keys, fixed_owner = np.unique(column_keys, return_inverse=True, axis=0)
        random_keys = np.zeros((len(matrix.random), len(factors) + 1), dtype=np.intp)
        random_keys[:, -1] = [block.term for block in matrix.random]
        random_widths = np.array([block.width for block in matrix.random], dtype=np.intp)
        random_owner = np.repeat(len(fixed_keys) + np.arange(len(random_keys)), random_widths)
        self._keys = np.vstack([fixed_keys, random_keys])
        self._owner = np.append(fixed_owner, random_owner)
        self.graph = listed_graph(terms, self.term_ranks.tolist())

    def _column_keys(self, part: Part) -> Ints:
        names = list(self._factors)
        keys = np.zeros((part.width, len(names) + 1), dtype=np.intp)
        keys[:, -1] = part.term
        for name in self.terms[part.term]:
            if name not in self._smooth:  # so that a term's nominal margins share an eigenspace
                keys[:, names.index(name)] = 1
        for factor, at in zip(part.columns, grid_codes(part.widths), strict=True):
            eigenspace_of_column = np.repeat(1 + np.arange(len(factor.ranks)), factor.ranks)
            keys[:, names.index(factor.axis.name)] = eigenspace_of_column[at]
        return keys

    @cached_property
    def owner(self) -> Ints:
        return self._owner

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (len(self._keys),)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        return (len(self._owner),)

    @property
    def most_eigenspaces(self) -> int:
        return self.size

    @cached_property
    def rank(self) -> Ints:
        return frozen(np.bincount(self._owner))

    @cached_property
    def term_of(self) -> Ints:
        return self._keys[:, -1]

    @property
    def term_ranks(self) -> Ints:
        return np.bincount(self.term_of[self._owner])

    @property
    def factor_eigenvalues(self) -> tuple[Term, Array]:
        values = np.empty((self.size, len(self._smooth)))
        for column, (name, k) in enumerate(self._smooth.items()):
            by_key = np.append(np.nan, self._factors[name].eigenvalues)
            values[:, column] = by_key[self._keys[:, k]]
        return tuple(self._smooth), values

    @cached_property
    def eigenvalues(self) -> Array:
        _, by_factor = self.factor_eigenvalues
        return np.asarray(frozen(np.nanprod(by_factor, axis=1)))

    @property
    def parametric(self) -> Mask:
        """Marks the eigenspaces that least squares uses."""
        return self.leading({name: factor.parametric for name, factor in self._factors.items()})

    def leading(self, most: Mapping[str, int]) -> Mask:
        """Mark the eigenspaces that are among the first ``most`` of each factor."""
        return np.asarray(
            (self._keys[:, :-1] <= [most[name] for name in self._factors]).all(axis=1)
        )

    def _arranged(self, term: object) -> tuple[Term, Ints]:
        """Return a term's positions with an axis for each smooth factor, and those axes' names.

        A term that takes in margins may not fill such a grid. It then has one axis, by eigenvalue.
        """
        at = np.flatnonzero(self.term_of == self.terms.number(term))
        names = tuple(name for name in self.terms.spell(term) if name in self._smooth)
        if not names:
            return names, at.reshape(())
        keys = self._keys[at][:, [self._smooth[name] for name in names]]
        shape = tuple(np.ptp(keys, axis=0) + 1)
        if prod(shape) != len(at):
            return (term_name(names),), at[np.argsort(self.eigenvalues[at], kind="stable")]
        return names, at[np.lexsort(keys.T[::-1])].reshape(shape)

    def positions(self, term: object) -> Ints:
        return self._arranged(term)[1]

    def ordinal_axes(self, term: object) -> Term:
        return self._arranged(term)[0]

    def forward(self, grid: Array) -> Array:
        return grid

    def backward(self, components: Array) -> Array:
        return components

    def rows(self, cells: Ints) -> Array:
        return np.eye(len(self._owner))[cells]


def _is_smooth(factor: Columns) -> bool:
    return factor.axis.factor.smooth


def listed_graph(terms: Sequence[Term], ranks: Sequence[int]) -> nx.DiGraph:
    """Link each term to the smallest listed terms that contain it."""
    graph = nx.DiGraph()
    for term, rank in zip(terms, ranks, strict=True):
        inside = [other for other in graph if set(other) < set(term)]
        graph.add_node(term, rank=rank)
        covered = {lower for other in inside for lower in graph.pred[other]}
        graph.add_edges_from((other, term) for other in inside if other not in covered)
    return nx.freeze(graph)
