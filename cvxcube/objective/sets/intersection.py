"""The intersection of two pieces."""

from dataclasses import replace

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.coordinates import d_of, penalty_of_d
from cvxcube.objective.sets.pieces import (
    Choice,
    CurveImage,
    Finite,
    Piece,
    Plain,
    Region,
    WeightBox,
)
from cvxcube.objective.sets.properties import relaxed, rules_of

_SAME_EIGENVALUE = 1e-7  # two that differ by less than this share count as equal


def intersect(a: Piece, b: Piece) -> Piece:
    """Intersect two pieces, or say why the result could not be solved."""
    base = _intersect_plain(relaxed(a), relaxed(b))
    rules = rules_of(a) + rules_of(b)
    return Choice(base, rules) if rules else base


def branches(choice: Choice, d: Array, gains: Array) -> list[Choice] | None:
    """Split a choice by the first rule that ``d`` breaks; None if it breaks none.

    ``gains`` guesses what each term is worth, so that the best branches come first.
    """
    for number, rule in enumerate(choice.rules):
        parts = rule.branches(d, gains)
        if not parts:
            continue
        found = []
        for region, rest in parts:
            rules = (*choice.rules[:number], rest, *choice.rules[number + 1 :])
            found.append(Choice(_intersect_plain(choice.base, region), rules))
        return [branch for branch in found if not branch.empty]
    return None


def _intersect_plain(a: Plain, b: Plain) -> Plain:
    kinds = (CurveImage, WeightBox, Finite, Region)  # sorted so, each pair has one case
    a, b = sorted((a, b), key=lambda piece: kinds.index(type(piece)))
    match a, b:
        case _, Region() as region if region.is_cube:
            return a
        case Region() as first, Region() as second:
            return _both(first, second)
        case Finite() as finite, Region() as region:
            return replace(finite, within=_both(finite.within, region))
        case CurveImage() as curve, Region() as region if not region.conditions:
            return replace(curve, within=_both(curve.within, region))
        case Finite() as one, Finite() as other:
            return Finite(_both(one.within, other.within), _common_points(one, other))
        case WeightBox() as box, Region() as region:
            return _restricted(box, region)
        case WeightBox() as box, WeightBox() as other_box if box.groups.same(other_box.groups):
            low = np.maximum(box.low, other_box.low)
            high = np.minimum(box.high, other_box.high)
            return WeightBox(box.groups, low, high, box.unshrinkable or other_box.unshrinkable)
        case WeightBox(), _:
            raise InputError(
                "Penalty() on an ordinal factor is a curve, which a finite set or another curve "
                "meets only by accident; unite the two with | instead"
            )
    raise InputError(
        "a Curve can be intersected with bounds and orders, but not with Convex, a finite set or "
        "another curve; build those into its function, or narrow its bounds"
    )


def _both(a: Region, b: Region) -> Region:
    return Region(
        a.space,
        np.maximum(a.low, b.low),
        np.minimum(a.high, b.high),
        a.orderings + b.orderings,
        a.conditions + b.conditions,
    )


def _common_points(a: Finite, b: Finite) -> Array | None:
    """Return the points that two finite pieces share; None if both are all the submodels."""
    if a.points is None:
        return None if b.points is None else _common_points(b, a)
    ours = d_of(a.points)
    theirs = np.array([b.nearest_submodel(d) for d in ours]) if b.points is None else d_of(b.points)
    distances = np.array([np.abs(theirs - d).max(axis=1).min(initial=np.inf) for d in ours])
    return a.points[distances <= tolerances.INSIDE]


def _restricted(box: WeightBox, region: Region) -> WeightBox:
    """Turn bounds on ``d`` into bounds on ``nu``. Only orders that hold anyway can be kept."""
    space = box.space
    group_of = box.groups.of
    eigenvalues = box.groups.eigenvalues
    u, v = region.edges.T
    unshrunk = (eigenvalues == 0) | (box.high == 0)[group_of]
    smoother = eigenvalues[u] <= eigenvalues[v] * (1 + _SAME_EIGENVALUE)
    hold_anyway = unshrunk[u] | ((group_of[u] == group_of[v]) & smoother)
    if region.conditions or not hold_anyway.all():
        raise InputError(
            "Penalty() on an ordinal factor is a curve, and these constraints are not convex in "
            "its weights; intersect them with Polytone(), which is convex and contains Penalty()"
        )
    least_penalty = penalty_of_d(np.broadcast_to(region.high, space.size))
    most_penalty = penalty_of_d(np.broadcast_to(region.low, space.size))
    reached = eigenvalues > 0  # by a weight
    low = box.low.copy()
    high = box.high.copy()
    np.maximum.at(low, group_of[reached], least_penalty[reached] / eigenvalues[reached])
    np.minimum.at(high, group_of[reached], most_penalty[reached] / eigenvalues[reached])
    out_of_reach = space.term_of[~reached & (least_penalty > 0)]
    unshrinkable = space.terms[out_of_reach[0]] if len(out_of_reach) else box.unshrinkable
    return WeightBox(box.groups, low, high, unshrinkable)
