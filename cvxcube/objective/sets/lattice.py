"""The submodels that some bounds and orders allow."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.objective.sets.orderings import monotone_envelope


class Lattice(NamedTuple):
    """A submodel has all the ``required`` terms, and only ``allowed`` ones.

    For each of the ``pairs``, ``(u, v)``, it has term ``v`` only together with term ``u``.
    """

    required: Mask
    allowed: Mask
    pairs: Ints

    @classmethod
    def within(cls, space: Eigenspaces, low: Array, high: Array, edges: Ints) -> "Lattice":
        """Read bounds and orders on ``d`` as conditions on whole terms."""
        pairs = np.unique(space.term_of[edges], axis=0)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        cannot_be_zero = space.by_term((low > tolerances.INSIDE).astype(float)) > 0
        cannot_be_one = space.by_term((high < 1 - tolerances.INSIDE).astype(float)) > 0
        required = _reached(cannot_be_zero, pairs[:, ::-1])
        forbidden = _reached(cannot_be_one, pairs)
        return cls(required, ~forbidden, pairs)

    @property
    def empty(self) -> bool:
        return bool((self.required & ~self.allowed).any())

    def completed(self, kept: Mask) -> Mask:
        """Add to some terms all those that they need."""
        return _reached(kept, self.pairs[:, ::-1])

    def submodels(self, filters: Sequence[Callable[[Mask], Mask]]) -> Mask:
        """List them, with a row of kept terms for each, by deciding one term at a time.

        A filter marks the rows that may stay. A row that it rejects must not be mended by
        keeping later terms.
        """
        count = len(self.required)
        needs = np.array([self.completed(term) for term in np.eye(count, dtype=bool)])
        rows = np.zeros((1, count), dtype=bool)
        for term in range(count):
            decided = rows[:, :term]
            has_its_needs = decided[:, needs[term, :term]].all(axis=1)
            is_needed = decided[:, needs[:term, term]].any(axis=1)
            without_term = rows[~is_needed & ~self.required[term]]
            with_term = rows[has_its_needs & self.allowed[term]]
            with_term[:, term] = True
            for admits in filters:
                with_term = with_term[admits(with_term)]
            rows = np.concatenate([without_term, with_term])
            limits.require(
                len(rows),
                limits.SUBMODELS,
                "the number of submodels to enumerate, counted so far,",
                "use Submodels(hierarchical=True), fix terms with Bounds, or use Penalty()",
            )
        return rows


def _reached(marked: Mask, edges: Ints) -> Mask:
    """Mark also every node to which a path leads from a marked one."""
    return monotone_envelope(marked.astype(float), edges) > 0
