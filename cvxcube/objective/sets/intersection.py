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
from cvxcube.objective.sets.weight_orders import ordered_boxes


def intersect(a: Piece, b: Piece) -> list[Piece]:
    """Return the pieces, usually one, that two have in common; or say why none can be solved."""
    rules = rules_of(a) + rules_of(b)
    bases = _intersect_plain(relaxed(a), relaxed(b))
    return [Choice(base, rules) if rules else base for base in bases]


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
            found += [Choice(base, rules) for base in _intersect_plain(choice.base, region)]
        return [branch for branch in found if not branch.empty]
    return None


def _intersect_plain(a: Plain, b: Plain) -> list[Plain]:
    kinds = (CurveImage, WeightBox, Finite, Region)  # sorted so, each pair has one case
    a, b = sorted((a, b), key=lambda piece: kinds.index(type(piece)))
    match a, b:
        case _, Region() as region if region.is_cube:
            return [a]
        case Region() as first, Region() as second:
            return [_both(first, second)]
        case ((Finite() | CurveImage()) as piece, Region() as region):
            return [replace(piece, within=_both(piece.within, region))]
        case Finite() as one, Finite() as other:
            return [Finite(_both(one.within, other.within), _common_points(one, other))]
        case WeightBox() as box, Region() as region:
            return _constrained(_bounded(box, region), region)
        case WeightBox() as box, WeightBox() as other_box if box.groups.same(other_box.groups):
            common = replace(
                box,
                low=np.maximum(box.low, other_box.low),
                high=np.minimum(box.high, other_box.high),
                unshrinkable=box.unshrinkable or other_box.unshrinkable,
            )
            return _constrained(common, other_box.within)
        case WeightBox(), _:
            raise InputError(
                "Penalty() on an ordinal factor is a curve, which a finite set or another curve "
                "meets only by accident; unite the two with | instead"
            )
    raise InputError(
        "a Curve meets a finite set or another curve only by accident; build those into its "
        "function, or narrow its bounds"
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


def _bounded(box: WeightBox, region: Region) -> WeightBox:
    """Turn a region's bounds on ``d`` into bounds on the weights."""
    if np.all(region.low == 0) and np.all(region.high == 1):
        return box
    space = box.space
    group_of = box.groups.of
    eigenvalues = box.groups.eigenvalues
    least_penalty = penalty_of_d(np.broadcast_to(region.high, space.size))
    most_penalty = penalty_of_d(np.broadcast_to(region.low, space.size))
    reached = eigenvalues > 0  # by a weight
    low = box.low.copy()
    high = box.high.copy()
    np.maximum.at(low, group_of[reached], least_penalty[reached] / eigenvalues[reached])
    np.minimum.at(high, group_of[reached], most_penalty[reached] / eigenvalues[reached])
    out_of_reach = space.term_of[~reached & (least_penalty > 0)]
    unshrinkable = space.terms[out_of_reach[0]] if len(out_of_reach) else box.unshrinkable
    return replace(box, low=low, high=high, unshrinkable=unshrinkable)


def _constrained(box: WeightBox, region: Region) -> list[Plain]:
    """Add a region's orders and conditions to a box of weights."""
    within = Region(
        box.space,
        orderings=box.within.orderings + region.orderings,
        conditions=box.within.conditions + region.conditions,
    )
    if not within.orderings:
        return [replace(box, within=within)]
    return [
        replace(box, low=low, high=high, within=within, orders=orders)
        for low, high, orders in ordered_boxes(box.groups, box.low, box.high, within.edges)
    ]
