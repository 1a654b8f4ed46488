"""The order of merit among candidates whose risks may tie."""

from collections.abc import Sequence

import numpy as np

from cvxcube.arrays import Array, Mask
from cvxcube.models.eigenspaces import Eigenspaces
from cvxcube.sets.pieces import Finite, lift

TIE = 1e-10


def plainness(space: Eigenspaces, kept: Mask) -> tuple[object, ...]:
    """Sort submodels: with the grand mean first, then hierarchical, then of lowest order."""
    terms = {term for term, keep in zip(space.terms, kept, strict=True) if keep}
    graph = space.graph
    broken = graph is not None and any(u not in terms for t in terms for u in graph.pred[t])
    orders = sorted(map(len, terms), reverse=True)
    return (
        () not in terms,
        broken,
        orders,
        int(space.term_ranks[kept].sum()),
        sorted(map(sorted, terms)),
    )


def ranked(
    space: Eigenspaces, values: Array, members: Sequence[Array | Mask] | Array | Mask
) -> list[int]:
    """Order candidates by risk. Submodels, given as kept terms, break ties by `plainness`."""
    order = np.argsort(values, kind="stable")
    size = space.term_ranks.sum() + np.abs(values[order[1:]])
    runs = np.split(order, 1 + np.flatnonzero(np.diff(values[order]) > TIE * size))
    result: list[int] = []
    for run in runs:
        tied = sorted(run.tolist())
        if len(tied) > 1 and all(members[k].dtype == bool for k in tied):
            tied.sort(key=lambda k: plainness(space, members[k] > 0))
        result += tied
    return result


def term_gains(space: Eigenspaces, energy: Array) -> Array:
    """Return how much keeping each term lowers a balanced risk; ties within rounding are zero.

    A term pays when its energy exceeds twice its rank (Hypercube estimators, (6.17)).
    """
    gains = space.by_term(energy) - 2 * space.term_ranks
    return np.where(np.abs(gains) > TIE * space.term_ranks, gains, 0.0)


def plainest(piece: Finite, kept: Mask, gains: Array) -> Mask:
    """Add to the smallest best submodel any terms that cost nothing and make it plainer."""
    space, (_, may, pairs) = piece.space, piece.lattice
    if space.graph is None:
        return kept
    chosen = [set(term) for term, keep in zip(space.terms, kept, strict=True) if keep]
    hierarchy = np.array([not term or any(set(term) <= c for c in chosen) for term in space.terms])
    for wanted in (hierarchy, space.term_orders == 0):
        larger = lift(1.0 * (kept | wanted), pairs[:, ::-1]) > 0
        if may[larger].all() and gains[larger & ~kept].sum() >= 0:
            return larger
    return kept
