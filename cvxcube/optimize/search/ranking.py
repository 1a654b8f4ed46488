"""The order of merit among candidates whose risks may tie."""

from collections.abc import Sequence

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import Finite


def plainness(space: Eigenspaces, kept: Mask) -> tuple[object, ...]:
    """Sort submodels: with the grand mean first, then hierarchical, then of lowest order."""
    terms = {term for term, keep in zip(space.terms, kept, strict=True) if keep}
    dropped = set(space.terms) - terms
    drops_mean = () not in terms
    breaks_hierarchy = any(set(margin) < set(term) for margin in dropped for term in terms)
    orders = sorted(map(len, terms), reverse=True)
    rank = int(space.term_ranks[kept].sum())
    return drops_mean, breaks_hierarchy, orders, rank, sorted(map(sorted, terms))


def ranked(
    space: Eigenspaces, values: Array, members: Sequence[Array | Mask] | Array | Mask
) -> list[int]:
    """Order candidates by risk. Submodels, given as kept terms, break ties by `plainness`."""
    order = np.argsort(values, kind="stable")
    ascending = values[order]
    rounding = tolerances.TIE * (space.term_ranks.sum() + np.abs(ascending[1:]))
    with np.errstate(invalid="ignore"):  # between two that a criterion rules out
        gaps = np.diff(ascending)
    breaks = 1 + np.flatnonzero(gaps > rounding)
    result: list[int] = []
    for run in np.split(order, breaks):
        tied = sorted(run.tolist())
        if len(tied) > 1 and all(members[k].dtype == bool for k in tied):
            tied.sort(key=lambda k: plainness(space, members[k] > 0))
        result += tied
    return result


def term_gains(space: Eigenspaces, energy: Array) -> Array:
    """Return how much keeping each term lowers a balanced risk; ties within rounding are zero.

    A term pays when its energy exceeds twice its rank (Hypercube estimators, (6.17)).
    """
    if_dropped = total_risk(space.by_term(energy), 0, 0)
    if_kept = total_risk(0, space.term_ranks, 0)
    gains = if_dropped - if_kept
    return np.where(np.abs(gains) > tolerances.TIE * space.term_ranks, gains, 0.0)


def plainest(piece: Finite, kept: Mask, gains: Array) -> Mask:
    """Add to the smallest best submodel any terms that cost nothing and make it plainer."""
    space = piece.space
    chosen = [set(term) for term, keep in zip(space.terms, kept, strict=True) if keep]
    grand_mean = space.term_orders == 0
    margins = np.array([any(set(term) <= larger for larger in chosen) for term in space.terms])
    for wanted in (grand_mean | margins, grand_mean):
        enlarged = piece.lattice.completed(kept | wanted)
        if piece.lattice.allowed[enlarged].all() and gains[enlarged & ~kept].sum() >= 0:
            return enlarged
    return kept
