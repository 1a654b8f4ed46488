"""Lower bounds on the estimated risk over boxes of weights, a stack of boxes at a time.

docs/mathematics.md derives both. The risk is in units of the error variance.
"""

from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints, Mask, symmetric
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.optimize.proofs.weighted import WeightedRisk

_ROUNDING = 50 * EPS  # of the terms of a bound, per unit of a condition number
_CONDITION = 1e9  # beyond this an inverse is not trusted
_LEAST = 1e-14  # keeps 1 - c off zero, where the system may be singular


class Boxes(NamedTuple):
    """A row for each box. Its coordinates are ``c = n / (n + nu)``, for any positive ``n``."""

    low: Array
    high: Array
    n: Array

    def take(self, rows: Mask | Ints) -> "Boxes":
        return Boxes(self.low[rows], self.high[rows], self.n[rows])

    def weights(self, y: Array | float) -> Array:
        """Map ``y`` from -1 to 1, which is linear in ``c`` and rises with it, to weights."""
        ends = zip(shrinkage_pair(self.low, self.n), shrinkage_pair(self.high, self.n), strict=True)
        c, rest = ((1 + y) * most + (1 - y) * least for most, least in ends)
        with np.errstate(divide="ignore", over="ignore"):
            inside = (self.n * rest / c).clip(self.low, self.high)
        return np.where(np.greater(y, -1), np.where(np.less(y, 1), inside, self.low), self.high)

    @property
    def radius(self) -> Array:
        """Half the width in ``c``."""
        (top, near), (bottom, far) = (shrinkage_pair(end, self.n) for end in self[:2])
        return np.where(top < 0.5, top - bottom, far - near) / 2


class Quadratics(NamedTuple):
    """``constant + slope'y + y'Q y`` is convex, and is under the risk for ``|y| <= 1``."""

    constant: Array
    slope: Array
    Q: Array
    blame: Array  # each coordinate's part in what the bound loses
    n: Array  # the precisions that would suit a smaller box


def under_risk(risk: WeightedRisk, boxes: Boxes) -> Quadratics:
    """Expand the smoother about the centre; enclose its second-order factor ``U`` by the
    corners."""
    P, centre = risk.member, boxes.weights(0.0)
    gamma, radius = risk.strength / boxes.n[:, risk.group], boxes.radius[:, risk.group]
    (c, rest), (inverse, condition) = risk.shrinkage(centre), _inverse(risk, centre)
    unit = np.swapaxes(inverse, 1, 2) @ risk.Y
    r = risk.e + _times(rest * risk.beta - c * risk.scores_of_e, unit)
    value = total_risk(
        np.sum(r**2, axis=1), np.sum(c * np.einsum("bij,ij->bi", unit, risk.Y), 1), 0
    )

    root, scale = np.sqrt(gamma * radius), _row_scale(risk, boxes, centre)
    J = (root / scale)[:, :, None] * unit
    w, v = root / scale * ((risk.root.T @ risk.z) @ inverse), np.einsum("bij,bj->bi", J, r)
    H, W, V = J @ np.swapaxes(J, 1, 2), w[:, :, None] * P, v[:, :, None] * P
    corners = []
    for end in (boxes.high, boxes.low):
        solved, worse = _inverse(risk, end)
        U = risk.gram @ solved - solved / gamma[:, :, None]
        corners.append(
            symmetric(root[:, :, None] * U * (root / _row_scale(risk, boxes, end))[:, None])
        )
        condition = np.maximum(condition, worse)
    U, D = (corners[0] + corners[1]) / 2, (corners[0] - corners[1]) / 2

    HW, UW, leverage = H @ W, U @ W, np.diagonal(H, axis1=1, axis2=2)
    slope, bend = 2 * (leverage - v * w) @ P, _inner(W, HW)
    Q = bend + 2 * symmetric(_inner(V, UW)) - 2 * P.T @ (U * H) @ P
    on_w = _inner(W, D @ W)
    error = _product(_inner(V, D @ V), on_w) + 2 * P.T @ (D * H) @ P
    error += _product(_inner(HW, np.abs(D).sum(axis=2)[:, :, None] * HW), on_w)
    cubic = _cubic(risk, HW, UW, bend)
    Q = Q - error - _diagonal(cubic)
    trusted = (condition < _CONDITION) & np.isfinite(Q).all(axis=(1, 2))
    Q[~trusted], slope[~trusted] = 0.0, 0.0
    shift = _convexifying(Q)

    size = value + np.abs(slope).sum(axis=1) + np.abs(Q).sum(axis=(1, 2)) + len(risk.e)
    allowance = condition * _ROUNDING * size + 2 * risk.blur * np.sqrt(size)
    constant = np.where(trusted, value + risk.offset - shift.sum(axis=1) - allowance, -np.inf)
    through_U = np.sum((U @ H) * U, axis=2) + np.sum(UW**2, axis=2) * 0.5
    blame = np.abs(error).sum(axis=2) + cubic + shift + through_U @ P
    blame[~trusted] = ((leverage + w**2) @ P)[~trusted]
    precisions = _precisions(
        risk, boxes, U.diagonal(0, 1, 2) / radius.clip(min=tolerances.TINY), leverage
    )
    return Quadratics(
        constant,
        slope,
        Q + _diagonal(shift),
        blame,
        np.where(trusted[:, None], precisions, boxes.n),
    )


def _inverse(risk: WeightedRisk, nu: Array) -> tuple[Array, Array]:
    """Return ``(C gram + I - C)^-1``, and its condition number."""
    c, rest = risk.shrinkage(nu)
    matrix = c[:, :, None] * risk.gram + _diagonal(rest + _LEAST)
    inverse = np.linalg.inv(matrix)
    return inverse, np.abs(inverse).sum(axis=2).max(axis=1, initial=1.0)


def _row_scale(risk: WeightedRisk, boxes: Boxes, nu: Array) -> Array:
    """Return the diagonal of ``I + CE``, which `_inverse` has divided out."""
    c, rest = shrinkage_pair(nu, boxes.n)
    return np.asarray((c / boxes.n)[:, risk.group] * risk.strength + rest[:, risk.group])


def _times(vectors: Array, matrices: Array) -> Array:
    return np.asarray((vectors[:, None] @ matrices)[:, 0])


def _inner(left: Array, right: Array) -> Array:
    return np.swapaxes(left, 1, 2) @ right


def _diagonal(rows: Array) -> Array:
    return rows[:, :, None] * np.eye(rows.shape[1])


def _product(A: Array, B: Array) -> Array:
    """Return a form above ``2 sqrt(y'Ay y'By)``."""
    a, b = (np.trace(each, axis1=1, axis2=2).clip(min=tolerances.NEGLIGIBLE) for each in (A, B))
    ratio = np.sqrt(b / a)[:, None, None]
    return np.asarray(ratio * A + B / ratio)


def _cubic(risk: WeightedRisk, HW: Array, UW: Array, bend: Array) -> Array:
    """Return a diagonal form above ``2 (HWy)' diag(y) (UWy)``, heaviest where the risk bends
    most."""
    sizes = risk.member.sum(axis=0)
    alone = sizes[risk.group] == 1
    entries = _inner(np.abs(HW[:, alone]), np.abs(UW[:, alone]))
    for group in np.flatnonzero(sizes > 1):
        at = risk.group == group
        entries += np.abs(symmetric(_inner(HW[:, at], UW[:, at])))
    entries = symmetric(entries)
    scale = np.sqrt(bend.diagonal(0, 1, 2) + entries.sum(axis=2)) + tolerances.NEGLIGIBLE
    return np.asarray(2 * scale * _times(1 / scale, entries))


def _convexifying(Q: Array) -> Array:
    """Return a diagonal above the negative part of ``Q``. Adding ``shift (y^2 - 1)`` only lowers
    it."""
    values, vectors = np.linalg.eigh(Q)
    negative = (vectors * values.clip(max=0)[:, None]) @ np.swapaxes(vectors, 1, 2)
    return np.asarray(
        np.abs(negative).sum(axis=2) + tolerances.RANK * np.abs(values).max(1)[:, None]
    )


def _precisions(risk: WeightedRisk, boxes: Boxes, U: Array, leverage: Array) -> Array:
    """Return the ``n`` for which the diagonal of ``U`` would average zero within each group."""
    mean = (U * leverage) @ risk.member / (leverage @ risk.member).clip(min=tolerances.TINY)
    c = shrinkage_pair(boxes.weights(0.0), boxes.n)[0]
    factor = 1 + mean / (1 - c * mean).clip(min=tolerances.ROUGH)
    return np.asarray(boxes.n * factor.clip(0.01, 100))


def by_corners(risk: WeightedRisk, boxes: Boxes) -> Array:
    """Enclose ``I - S`` itself by the corners. This is cruder, but holds where a system is
    singular."""
    (least, _, blur), (most, trace, more) = (
        _corner(risk, boxes.low, 0.0),
        _corner(risk, boxes.high, _LEAST),
    )
    mean, half = (most + least) / 2, (most - least) / 2
    r = (mean @ risk.z) @ risk.complement.T
    length = np.linalg.norm(r, axis=1).clip(min=tolerances.TINY)
    u = r @ risk.complement / length[:, None]
    spread = np.sum(_times(u, half) * u, axis=1).clip(min=0) + blur + more
    spread *= (half @ risk.z @ risk.z).clip(min=0) + (blur + more) * (risk.z @ risk.z)
    rss = (length - np.sqrt(spread) - risk.blur).clip(min=0) ** 2
    return np.asarray(total_risk(rss, trace - len(risk.e) * more, 0) + risk.offset)


def _corner(risk: WeightedRisk, nu: Array, floor: float) -> tuple[Array, Array, Array]:
    """Return the residual maker within the complement, the trace added, and their rounding.

    A penalty too small to resolve is moved outward, to ``floor``.
    """
    c, rest = risk.shrinkage(nu)
    rest = np.where(rest < _LEAST, floor, rest)
    stacked = np.concatenate([risk.root * np.sqrt(c)[:, None], _diagonal(np.sqrt(rest))], axis=1)
    left, values, _ = np.linalg.svd(stacked, full_matrices=False)
    kept = values > tolerances.RANK
    top = left[:, : len(risk.root)] * kept[:, None]
    blur = _ROUNDING / np.where(kept, values, 1.0).min(axis=1, initial=1.0)
    trace = np.sum((risk.complement @ top) ** 2, axis=(1, 2))
    return np.eye(len(risk.root)) - top @ np.swapaxes(top, 1, 2), trace, blur
