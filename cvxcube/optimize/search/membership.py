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
    Choice,
    CurveImage,
    Finite,
    Piece,
    WeightBox,
    entry,
)
from cvxcube.objective.sets.properties import relaxed
from cvxcube.optimize.search.scan import lowest_points


def nearest(piece: Piece, point: CubePoint) -> tuple[Breach, CubePoint]:
    """Return the worst breach, and the point with the piece's own parameters where it has any."""
    d, base = point.d, relaxed(piece)
    if isinstance(base, WeightBox):
        own = _by_weights(base, point)
        breaches = [_apart(d, own, "it follows from no penalty weights")]
    elif isinstance(base, CurveImage):
        own = _on_curve(base, point)
        breaches = [_apart(d, own, "it is not on the Curve"), base.within.breach(d)]
    elif isinstance(base, Finite):
        options = (
            penalty_of_d(base.nearest_submodel(d))[None] if base.points is None else base.points
        )
        own = CubePoint(base.space, options[np.argmin(np.abs(d_of(options) - d).max(axis=1))])
        breaches = [_apart(d, own, "it is no member of the finite set"), base.breach(d)]
    else:
        own, breaches = point, [base.breach(d)]
    breaches += [rule.breach(d) for rule in piece.rules] if isinstance(piece, Choice) else []
    return max(breaches), own


def _apart(d: Array, own: CubePoint, cause: str) -> Breach:
    at = int(np.argmax(apart := np.abs(own.d - d)))
    if not apart[at]:
        return NO_BREACH
    text = f"{cause}: {entry(own.space, d, at)}, where the nearest has {own.d[at]:.6g}"
    return Breach(float(apart[at]), text)


def _by_weights(box: WeightBox, point: CubePoint) -> CubePoint:
    """Read each weight from the entry of ``d`` that is most sensitive to it."""
    groups, nu = box.groups, point.nu
    if nu is None or not point.groups.same(groups):
        t, values, nu = point.penalties, groups.eigenvalues, box.low.copy()
        reached = np.flatnonzero(values > 0)
        sensitivity = (point.d * shrinkage_pair(t, 1.0)[1])[reached]
        order = reached[np.argsort(sensitivity, kind="stable")]
        nu[groups.of[order]] = t[order] / values[order]  # the last of each group stands
    return CubePoint(box.space, nu=nu.clip(box.low, box.high), grouped=groups)


def _on_curve(curve: CurveImage, point: CubePoint) -> CubePoint:
    d, at, moving = point.d, point.parameters, curve.low < curve.high
    if at is not None and at.shape == curve.low.shape:
        at = at.clip(curve.low, curve.high)
        own = CubePoint(curve.space, curve.function(at), parameters=at)
        if np.array_equal(own.d, d):
            return own

    def apart(x: Array) -> Array:
        return curve.point(x).d - d

    starts = lowest_points(lambda x: float(np.sum(apart(x) ** 2)), moving, 500 * len(moving))
    tight = dict.fromkeys(["xtol", "ftol", "gtol"], 4 * EPS)
    ends = [
        optimize.least_squares(apart, x, bounds=(0, 1), x_scale="jac", **tight).x for x in starts
    ]
    return curve.point(min(starts + ends, key=lambda x: np.abs(apart(x)).max()))


def into_cube(space: Eigenspaces, value: Any, on: On) -> tuple[Breach, Any]:
    """Find an entry of a user's ``d``, or shrinkage, that is not in [0, 1], and clip them all."""
    vector = as_vector(space, value, on, partial(shaped, finite=False))
    if not outside_unit(vector).any():
        return NO_BREACH, value
    excess = np.nan_to_num(np.abs(vector - 0.5) - 0.5, nan=np.inf, posinf=np.inf)
    at = int(np.argmax(excess))
    text = f"{entry(space, vector, at, on)} is not in [0, 1]"
    return Breach(float(excess[at]), text), vector.clip(0, 1)
