"""How far a point is from a piece, and which constraint it breaks; users' conditions aside."""

from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from cvxcube.core.arrays import EPS, Array
from cvxcube.design.bases.coordinates import d_of, penalty_of_d, shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.termvalues import On, as_vector, outside_unit, shaped
from cvxcube.objective.sets.pieces import (
    NO_BREACH,
    Breach,
    CurveImage,
    Finite,
    Piece,
    WeightBox,
    entry,
)
from cvxcube.objective.sets.properties import relaxed, rules_of
from cvxcube.optimize.search.scan import lowest_points

_SCAN_PER_PARAMETER = 500  # values of a Curve, in the search for its nearest point
_FULL_ACCURACY = dict.fromkeys(["xtol", "ftol", "gtol"], 4 * EPS)


def nearest(piece: Piece, point: CubePoint) -> tuple[Breach, CubePoint]:
    """Return the worst breach, and the point with the piece's own parameters where it has any."""
    d = point.d
    base = relaxed(piece)
    if isinstance(base, WeightBox):
        member = _nearest_weights(base, point)
        breaches = [
            _distance(d, member, "it follows from no penalty weights"),
            base.within.breach(d),
        ]
    elif isinstance(base, CurveImage):
        member = _nearest_on_curve(base, point)
        breaches = [_distance(d, member, "it is not on the Curve"), base.within.breach(d)]
    elif isinstance(base, Finite):
        member = _nearest_listed(base, d)
        breaches = [_distance(d, member, "it is no member of the finite set"), base.breach(d)]
    else:
        member = point
        breaches = [base.breach(d)]
    breaches += [rule.breach(d) for rule in rules_of(piece)]
    return max(breaches), member


def _distance(d: Array, member: CubePoint, cause: str) -> Breach:
    """Find the entry in which ``d`` differs most from a member."""
    distances = np.abs(member.d - d)
    at = int(np.argmax(distances))
    if not distances[at]:
        return NO_BREACH
    text = f"{cause}: {entry(member.space, d, at)}, where the nearest has {member.d[at]:.6g}"
    return Breach(float(distances[at]), text)


def _nearest_listed(piece: Finite, d: Array) -> CubePoint:
    if piece.points is None:
        return CubePoint(piece.space, penalty_of_d(piece.nearest_submodel(d)))
    distances = np.abs(d_of(piece.points) - d).max(axis=1)
    return CubePoint(piece.space, piece.points[np.argmin(distances)])


def _nearest_weights(box: WeightBox, point: CubePoint) -> CubePoint:
    """Read each weight from the entry of ``d`` that is most sensitive to it."""
    groups = box.groups
    nu = point.nu
    if nu is None or not point.groups.same(groups):
        reached = np.flatnonzero(groups.eigenvalues > 0)
        # The slope of d in log(nu) is -d (1 - d^2) / 2.
        sensitivity = point.d * shrinkage_pair(point.penalties, 1.0)[1]
        order = reached[np.argsort(sensitivity[reached], kind="stable")]
        nu = box.low.copy()
        # Of the entries that are assigned to one group, the last stands.
        nu[groups.of[order]] = point.penalties[order] / groups.eigenvalues[order]
    return CubePoint(box.space, nu=nu.clip(box.low, box.high), grouped=groups)


def _nearest_on_curve(curve: CurveImage, point: CubePoint) -> CubePoint:
    """Try the point's own parameters; then scan the curve, and refine by least squares."""
    d = point.d
    if point.parameters is not None and point.parameters.shape == curve.low.shape:
        parameters = point.parameters.clip(curve.low, curve.high)
        member = CubePoint(curve.space, curve.function(parameters), parameters=parameters)
        if np.array_equal(member.d, d):
            return member

    def residuals(x: Array) -> Array:
        return curve.point(x).d - d

    moving = curve.low < curve.high
    budget = _SCAN_PER_PARAMETER * len(moving)
    starts = lowest_points(lambda x: float(np.sum(residuals(x) ** 2)), moving, budget)
    ends = [
        optimize.least_squares(residuals, x, bounds=(0, 1), x_scale="jac", **_FULL_ACCURACY).x
        for x in starts
    ]
    return curve.point(min(starts + ends, key=lambda x: np.abs(residuals(x)).max()))


def into_cube(space: Eigenspaces, value: Any, on: On) -> tuple[Breach, Any]:
    """Find an entry of a user's ``d``, or shrinkage, that is not in [0, 1], and clip them all."""
    vector = as_vector(space, value, on, partial(shaped, finite=False))
    if not outside_unit(vector).any():
        return NO_BREACH, value
    excess = np.nan_to_num(np.maximum(-vector, vector - 1), nan=np.inf, posinf=np.inf)
    at = int(np.argmax(excess))
    text = f"{entry(space, vector, at, on)} is not in [0, 1]"
    return Breach(float(excess[at]), text), vector.clip(0, 1)
