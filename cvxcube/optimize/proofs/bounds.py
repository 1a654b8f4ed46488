"""Lower bounds on the estimated risk over boxes of weights, a stack of boxes at a time.

`under_risk` gives a convex quadratic under the risk, and `by_corners` a cruder number.
"The bound on a box" in docs/mathematics.md derives both, and the letters here are its own. The
first axis of every array runs over the boxes. The risk is in units of the error variance.
"""

from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints, Mask, symmetric
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.optimize.proofs.weighted import WeightedRisk

_ROUNDING = 50 * EPS  # of the terms of a bound, per unit of a condition number
_MOST_CONDITION = 1e9  # beyond this an inverse is not trusted
_LEAST_REST = 1e-14  # keeps 1 - c off zero, where the system may be singular
_MOST_RESCALING = 100.0  # of a box's n, from one bound to the next
_LEAST_DIVISOR = 1e-3  # in that rescaling


class Boxes(NamedTuple):
    """A row for each box. Its coordinates are ``c = n / (n + nu)``, for any positive ``n``."""

    low: Array
    high: Array
    n: Array

    def take(self, rows: Mask | Ints) -> "Boxes":
        return Boxes(self.low[rows], self.high[rows], self.n[rows])

    def weights(self, y: Array | float) -> Array:
        """Map ``y`` from -1 to 1, which is linear in ``c`` and rises with it, to weights."""
        c_top, rest_top = shrinkage_pair(self.low, self.n)
        c_bottom, rest_bottom = shrinkage_pair(self.high, self.n)
        twice_c = (1 + y) * c_top + (1 - y) * c_bottom
        twice_rest = (1 + y) * rest_top + (1 - y) * rest_bottom
        with np.errstate(divide="ignore", over="ignore"):
            nu = (self.n * twice_rest / twice_c).clip(self.low, self.high)
        nu = np.where(np.less(y, 1), nu, self.low)  # the ends are exact
        return np.where(np.greater(y, -1), nu, self.high)

    @property
    def radius(self) -> Array:
        """Half the width in ``c``, from whichever of ``c`` and ``1 - c`` has the more digits."""
        c_top, rest_top = shrinkage_pair(self.low, self.n)
        c_bottom, rest_bottom = shrinkage_pair(self.high, self.n)
        return np.where(c_top < 0.5, c_top - c_bottom, rest_bottom - rest_top) / 2


class Quadratics(NamedTuple):
    """``constant + slope'y + y'Q y`` is convex, and is under the risk for ``|y| <= 1``."""

    constant: Array
    slope: Array
    Q: Array
    blame: Array  # each coordinate's part in what the bound loses
    n: Array  # the precisions that would suit a smaller box

    def take(self, rows: Mask | Ints) -> "Quadratics":
        return Quadratics(*(part[rows] for part in self))


class _Centre(NamedTuple):
    """The risk at the centre of each box, and the vectors of its expansion there.

    With ``J`` the factor of the change in the smoother, ``w = Jz``, ``v = J(z - Sz)`` and
    ``H = JJ'``. Each row of ``J`` is scaled so that its column's ``c`` runs from -1 to 1.
    """

    risk: Array
    w: Array
    v: Array
    H: Array
    condition: Array


class _Enclosure(NamedTuple):
    """Within each box the second-order factor lies between ``U - D`` and ``U + D``."""

    U: Array
    D: Array
    condition: Array


def under_risk(risk: WeightedRisk, boxes: Boxes) -> Quadratics:
    """Expand the risk about the centre of each box, and bound all that is above second order."""
    P = risk.member  # from groups to their columns
    gamma = risk.strength / boxes.n[:, risk.group]  # a column's squared length, in the box's units
    radius = boxes.radius[:, risk.group]
    root = np.sqrt(gamma * radius)
    centre = _at_centre(risk, boxes, root)
    U, D, corner_condition = _enclosure(risk, boxes, gamma, root)
    condition = np.maximum(centre.condition, corner_condition)

    # The expansion to second order, with U held at its mean.
    H = centre.H
    W = centre.w[:, :, None] * P
    V = centre.v[:, :, None] * P
    HW = H @ W
    UW = U @ W
    WHW = _inner(W, HW)
    leverage = _diagonal_of(H)
    slope = 2 * (leverage - centre.v * centre.w) @ P
    Q = WHW + 2 * symmetric(_inner(V, UW)) - 2 * P.T @ (U * H) @ P

    # What U can do by straying from its mean, and what the cubic term can do.
    WDW = _inner(W, D @ W)
    above_D = np.abs(D).sum(axis=2)  # a diagonal matrix, by Gershgorin's theorem
    straying = _product(_inner(V, D @ V), WDW) + 2 * P.T @ (D * H) @ P
    straying += _product(_inner(HW, above_D[:, :, None] * HW), WDW)
    cubic = _cubic(risk, HW, UW, WHW)
    Q = Q - straying - _diagonal(cubic)

    trusted = (condition < _MOST_CONDITION) & np.isfinite(Q).all(axis=(1, 2))
    Q[~trusted] = 0.0
    slope[~trusted] = 0.0
    shift = _convexifying(Q)
    size = centre.risk + np.abs(slope).sum(axis=1) + np.abs(Q).sum(axis=(1, 2)) + len(risk.e)
    rounding = condition * _ROUNDING * size + 2 * risk.blur * np.sqrt(size)
    constant = centre.risk + risk.offset - shift.sum(axis=1) - rounding
    constant[~trusted] = -np.inf

    through_U = np.sum((U @ H) * U, axis=2) + np.sum(UW**2, axis=2) / 2
    blame = np.abs(straying).sum(axis=2) + cubic + shift + through_U @ P
    blame[~trusted] = ((leverage + centre.w**2) @ P)[~trusted]
    unscaled_U = _diagonal_of(U) / radius.clip(min=tolerances.TINY)
    n = np.where(trusted[:, None], _precisions(risk, boxes, unscaled_U, leverage), boxes.n)
    return Quadratics(constant, slope, Q + _diagonal(shift), blame, n)


def _at_centre(risk: WeightedRisk, boxes: Boxes, root: Array) -> _Centre:
    nu = boxes.weights(0.0)
    c, rest = risk.shrinkage(nu)
    inverse, condition = _inverse(risk, nu)
    unscaled_J = np.swapaxes(inverse, 1, 2) @ risk.Y
    residuals = risk.e + _times(rest * risk.beta - c * risk.scores_of_e, unscaled_J)
    trace = np.sum(c * np.einsum("bij,ij->bi", unscaled_J, risk.Y), axis=1)
    value = total_risk(np.sum(residuals**2, axis=1), trace, 0)
    scale = root / _row_scale(risk, boxes, nu)
    J = scale[:, :, None] * unscaled_J
    w = scale * ((risk.root.T @ risk.z) @ inverse)
    v = np.einsum("bij,bj->bi", J, residuals)
    return _Centre(value, w, v, J @ np.swapaxes(J, 1, 2), condition)


def _enclosure(risk: WeightedRisk, boxes: Boxes, gamma: Array, root: Array) -> _Enclosure:
    """``U`` falls with ``c``, so the two extreme corners of a box enclose it."""

    def at_corner(nu: Array) -> tuple[Array, Array]:
        inverse, condition = _inverse(risk, nu)
        U = risk.gram @ inverse - inverse / gamma[:, :, None]
        scale = root / _row_scale(risk, boxes, nu)
        return symmetric(root[:, :, None] * U * scale[:, None]), condition

    greatest, first_condition = at_corner(boxes.high)
    least, second_condition = at_corner(boxes.low)
    condition = np.maximum(first_condition, second_condition)
    return _Enclosure((greatest + least) / 2, (greatest - least) / 2, condition)


def _inverse(risk: WeightedRisk, nu: Array) -> tuple[Array, Array]:
    """Return ``(C gram + I - C)^-1``, and its condition number."""
    c, rest = risk.shrinkage(nu)
    matrix = c[:, :, None] * risk.gram + _diagonal(rest + _LEAST_REST)
    inverse = np.linalg.inv(matrix)
    return inverse, np.abs(inverse).sum(axis=2).max(axis=1, initial=1.0)


def _row_scale(risk: WeightedRisk, boxes: Boxes, nu: Array) -> Array:
    """Return the diagonal of ``I + CE``, which `_inverse` has divided out."""
    c, rest = shrinkage_pair(nu, boxes.n)
    return np.asarray((c / boxes.n)[:, risk.group] * risk.strength + rest[:, risk.group])


def _times(vectors: Array, matrices: Array) -> Array:
    """Return ``x'A`` for each box."""
    return np.asarray((vectors[:, None] @ matrices)[:, 0])


def _inner(left: Array, right: Array) -> Array:
    """Return ``A'B`` for each box."""
    return np.swapaxes(left, 1, 2) @ right


def _diagonal(rows: Array) -> Array:
    """Return a diagonal matrix for each box."""
    return rows[:, :, None] * np.eye(rows.shape[1])


def _diagonal_of(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)


def _product(A: Array, B: Array) -> Array:
    """Return ``rho A + B / rho``, which as a quadratic form is above ``2 sqrt(y'Ay y'By)``."""
    size_of_A = np.trace(A, axis1=1, axis2=2).clip(min=tolerances.NEGLIGIBLE)
    size_of_B = np.trace(B, axis1=1, axis2=2).clip(min=tolerances.NEGLIGIBLE)
    rho = np.sqrt(size_of_B / size_of_A)[:, None, None]
    return np.asarray(rho * A + B / rho)


def _cubic(risk: WeightedRisk, HW: Array, UW: Array, WHW: Array) -> Array:
    """Return a diagonal form above ``2 (HWy)' diag(y) (UWy)``, for ``|y| <= 1``.

    It is heaviest where the risk bends most, and so can best bear it.
    """
    columns_per_group = risk.member.sum(axis=0)
    alone = columns_per_group[risk.group] == 1
    entries = _inner(np.abs(HW[:, alone]), np.abs(UW[:, alone]))
    for group in np.flatnonzero(columns_per_group > 1):
        at = risk.group == group
        entries += np.abs(symmetric(_inner(HW[:, at], UW[:, at])))
    entries = symmetric(entries)
    scale = np.sqrt(_diagonal_of(WHW) + entries.sum(axis=2)) + tolerances.NEGLIGIBLE
    return np.asarray(2 * scale * _times(1 / scale, entries))


def _convexifying(Q: Array) -> Array:
    """Return a diagonal, ``shift``, that makes ``Q`` positive semidefinite when added to it.

    Adding ``shift (y^2 - 1)`` to a bound only lowers it.
    """
    values, vectors = np.linalg.eigh(Q)
    negative_part = (vectors * values.clip(max=0)[:, None]) @ np.swapaxes(vectors, 1, 2)
    rounding = tolerances.RANK * np.abs(values).max(axis=1)[:, None]
    return np.asarray(np.abs(negative_part).sum(axis=2) + rounding)


def _precisions(risk: WeightedRisk, boxes: Boxes, U: Array, leverage: Array) -> Array:
    """Return the ``n`` for which ``U``, a diagonal, would average zero within each group."""
    total_leverage = (leverage @ risk.member).clip(min=tolerances.TINY)
    mean = (U * leverage) @ risk.member / total_leverage
    c, _ = shrinkage_pair(boxes.weights(0.0), boxes.n)
    factor = 1 + mean / (1 - c * mean).clip(min=_LEAST_DIVISOR)
    return np.asarray(boxes.n * factor.clip(1 / _MOST_RESCALING, _MOST_RESCALING))


class _Corner(NamedTuple):
    """``I - S`` and ``tr(S)`` for the columns that the weights act on, and their rounding."""

    residual_maker: Array
    trace: Array
    rounding: Array


def by_corners(risk: WeightedRisk, boxes: Boxes) -> Array:
    """Enclose ``I - S`` itself by the corners: cruder, but valid where a system is singular.

    Write ``I - S = M + F`` with ``-D <= F <= D``. For the unit vector ``u`` along ``Mz``, the
    residuals are at least ``|Mz| - sqrt(u'Du z'Dz)`` long.
    """
    least_shrunk = _corner(risk, boxes.low, 0.0)
    most_shrunk = _corner(risk, boxes.high, _LEAST_REST)
    M = (most_shrunk.residual_maker + least_shrunk.residual_maker) / 2
    D = (most_shrunk.residual_maker - least_shrunk.residual_maker) / 2
    rounding = least_shrunk.rounding + most_shrunk.rounding
    residuals = (M @ risk.z) @ risk.complement.T
    length = np.linalg.norm(residuals, axis=1).clip(min=tolerances.TINY)
    u = residuals @ risk.complement / length[:, None]
    uDu = np.sum(_times(u, D) * u, axis=1).clip(min=0) + rounding
    zDz = (D @ risk.z @ risk.z).clip(min=0) + rounding * (risk.z @ risk.z)
    least_rss = (length - np.sqrt(uDu * zDz) - risk.blur).clip(min=0) ** 2
    least_trace = most_shrunk.trace - len(risk.e) * most_shrunk.rounding
    return np.asarray(total_risk(least_rss, least_trace, 0) + risk.offset)


def _corner(risk: WeightedRisk, nu: Array, floor: float) -> _Corner:
    """A penalty too small to resolve is moved outward, to ``floor``."""
    c, rest = risk.shrinkage(nu)
    rest = np.where(rest < _LEAST_REST, floor, rest)
    stacked = np.concatenate([risk.root * np.sqrt(c)[:, None], _diagonal(np.sqrt(rest))], axis=1)
    left, values, _ = np.linalg.svd(stacked, full_matrices=False)
    resolved = values > tolerances.RANK
    root_of_S = np.where(resolved[:, None], left[:, : len(risk.root)], 0.0)
    rounding = _ROUNDING / np.where(resolved, values, 1.0).min(axis=1, initial=1.0)
    trace = np.sum((risk.complement @ root_of_S) ** 2, axis=(1, 2))
    residual_maker = np.eye(len(risk.root)) - root_of_S @ np.swapaxes(root_of_S, 1, 2)
    return _Corner(residual_maker, trace, rounding)
