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
from cvxcube.objective.sets.properties import relaxed


def intersect(a: Piece, b: Piece) -> Piece:
    """Intersect two pieces, or say why the result could not be solved."""
    base, rules = (
        _plain(relaxed(a), relaxed(b)),
        tuple(rule for each in (a, b) if isinstance(each, Choice) for rule in each.rules),
    )
    return Choice(base, rules) if rules else base


def _plain(a: Plain, b: Plain) -> Plain:
    kinds = (CurveImage, WeightBox, Finite, Region)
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
            return Finite(_both(one.within, other.within), _common(one, other))
        case WeightBox() as weights, Region() as region:
            return _restrict(weights, region)
        case WeightBox() as weights, WeightBox() as more if weights.groups.same(more.groups):
            low, high = np.maximum(weights.low, more.low), np.minimum(weights.high, more.high)
            return WeightBox(weights.groups, low, high, weights.stuck or more.stuck)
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
    low, high = np.maximum(a.low, b.low), np.minimum(a.high, b.high)
    return Region(a.space, low, high, a.orderings + b.orderings, a.conditions + b.conditions)


def _common(a: Finite, b: Finite) -> Array | None:
    if a.points is None:
        a, b = b, a
    if a.points is None:
        return None
    ours = d_of(a.points)
    others = np.array([a.nearest_submodel(d) for d in ours]) if b.points is None else d_of(b.points)
    return a.points[
        [bool((np.abs(others - d) <= tolerances.INSIDE).all(axis=1).any()) for d in ours]
    ]


def _restrict(weights: WeightBox, region: Region) -> WeightBox:
    """Turn bounds on ``d`` into bounds on ``nu``. Only orders that hold anyway can be kept."""
    space, groups, values = weights.space, weights.groups, weights.groups.eigenvalues
    u, v = region.edges.T
    unshrunk = (values == 0) | (weights.high == 0)[groups.of]
    same_term = (groups.of[u] == groups.of[v]) & (
        values[u] <= values[v] * (1 + 100 * tolerances.INSIDE)
    )
    if region.conditions or not (unshrunk[u] | same_term).all():
        raise InputError(
            "Penalty() on an ordinal factor is a curve, and these constraints are not convex in "
            "its weights; intersect them with Polytone(), which is convex and contains Penalty()"
        )
    least, most = (penalty_of_d(np.broadcast_to(b, space.size)) for b in (region.high, region.low))
    low, high, reached = weights.low.copy(), weights.high.copy(), values > 0
    np.maximum.at(low, groups.of[reached], least[reached] / values[reached])
    np.minimum.at(high, groups.of[reached], most[reached] / values[reached])
    stuck = [space.terms[k] for k in space.term_of[~reached & (least > 0)][:1]]
    return WeightBox(groups, low, high, stuck[0] if stuck else weights.stuck)


def branches(choice: Choice, d: Array, gains: Array) -> list[Choice] | None:
    """Split a choice by the first rule that ``d`` breaks; None if it breaks none."""
    for k, rule in enumerate(choice.rules):
        if parts := rule.branches(d, gains):
            found = [
                Choice(
                    _plain(choice.base, region), (*choice.rules[:k], rest, *choice.rules[k + 1 :])
                )
                for region, rest in parts
            ]
            return [each for each in found if not each.empty]
    return None
