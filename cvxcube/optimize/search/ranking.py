"""The order of merit among candidates whose risks may tie."""

from collections.abc import Sequence

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import Finite, monotone_envelope


def plainness(space: Eigenspaces, kept: Mask) -> tuple[object, ...]:
    """Sort submodels: with the grand mean first, then hierarchical, then of lowest order."""
    terms = {term for term, keep in zip(space.terms, kept, strict=True) if keep}
    broken = any(set(u) < set(t) for u in set(space.terms) - terms for t in terms)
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
    runs = np.split(order, 1 + np.flatnonzero(np.diff(values[order]) > tolerances.TIE * size))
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
    gains = total_risk(space.by_term(energy), 0, 0) - total_risk(0, space.term_ranks, 0)
    return np.where(np.abs(gains) > tolerances.TIE * space.term_ranks, gains, 0.0)


def plainest(piece: Finite, kept: Mask, gains: Array) -> Mask:
    """Add to the smallest best submodel any terms that cost nothing and make it plainer."""
    space, (_, may, pairs) = piece.space, piece.lattice
    chosen = [set(term) for term, keep in zip(space.terms, kept, strict=True) if keep]
    hierarchy = np.array([not term or any(set(term) <= c for c in chosen) for term in space.terms])
    for wanted in (hierarchy, space.term_orders == 0):
        larger = monotone_envelope(1.0 * (kept | wanted), pairs[:, ::-1]) > 0
        if may[larger].all() and gains[larger & ~kept].sum() >= 0:
            return larger
    return kept
