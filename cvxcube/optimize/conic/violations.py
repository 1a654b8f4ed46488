"""How far a point breaks cvxpy constraints as they were stated, entry by entry.

An entry is judged against the size of its own terms. Two things correct that size. Far from the
origin it says too little, so it is capped by how much the constraint varies over a typical
step of the variables. And ``x >= 0`` has no size at its bound, so a constraint without a
constant gets at least a hundredth of that variation.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, symmetric
from cvxcube.core.errors import InputError
from cvxcube.optimize.conic.internals import Point, evaluate, failing_as, summands

_PROBED_SHARE = 1e-6  # variation is seen over this share of a step, which keeps it linear
_PROBES = 4  # the number of random directions in which it is seen
_LEAST_SHARE_OF_VARIATION = 0.01  # the least size of a constraint without a constant
_ROUNDING = 32 * EPS  # the relative error of evaluating a constraint

CANNOT_VERIFY = (
    "these constraints cannot be verified, since cvxpy cannot evaluate them ({}); restate them "
    "with other functions"
)


class _Neighbours(NamedTuple):
    """Random points around an answer: a small step away, and different only by rounding."""

    stepped: list[Point]
    rounded: list[Point]


@dataclass(frozen=True, eq=False)
class Probes:
    """An answer, and what is needed to probe a constraint around it.

    ``units`` is a typical step of each variable, entry by entry. ``sources`` are the sizes of the
    numbers that an entry was computed from, where those may be larger than the entry.
    """

    point: Point
    units: Point
    sources: Point

    @cached_property
    def neighbours(self) -> _Neighbours:
        rng = np.random.default_rng(0)
        point = {key: _dense(value) for key, value in self.point.items()}

        def nearby(widths: Point) -> Point:
            return {key: value + widths[key] * _noise(value, rng) for key, value in point.items()}

        steps = {key: _PROBED_SHARE * np.abs(_dense(self.units[key])) for key in point}
        errors = {
            key: _ROUNDING * (np.abs(value) + self.sources.get(key, 0.0))
            for key, value in point.items()
        }
        stepped = [nearby(steps) for _ in range(_PROBES)]
        rounded = [nearby(errors) for _ in range(_PROBES)]
        return _Neighbours(stepped, rounded)


def _noise(like: Array, rng: np.random.Generator) -> Array:
    """Draw standard normal noise, which keeps a symmetric matrix symmetric."""
    noise: Array = rng.normal(size=like.shape)
    return symmetric(noise) if like.ndim == 2 and np.array_equal(like, like.T) else noise


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if sparse.issparse(value) else value)


@dataclass(frozen=True, eq=False)
class Requirement:
    """``excess <= 0``, ``excess == 0``, or a negative semidefinite ``excess``."""

    excess: Any
    kind: Literal["below", "equal", "semidefinite"] = "below"

    @cached_property
    def _terms(self) -> list[tuple[float, Any]]:
        return summands(self.excess)

    @cached_property
    def _is_constant(self) -> list[bool]:
        return [not term.variables() for _, term in self._terms]

    def _term_values(self, point: Point) -> Array:
        """Return the terms that add up to the excess, along a first axis."""
        values = [sign * _dense(evaluate(term, point)) for sign, term in self._terms]
        return np.array([np.broadcast_to(value, self.excess.shape) for value in values])

    def _greatest_change(self, terms: Array, points: list[Point]) -> Array:
        """Return the most that the excess differs at some points from the sum of ``terms``."""
        changes = [np.abs((self._term_values(point) - terms).sum(axis=0)) for point in points]
        return np.asarray(np.fmax.reduce(changes))

    def violation(self, probes: Probes) -> float:
        """Return the greatest excess of any entry beyond rounding, over that entry's size."""
        terms = self._term_values(probes.point)
        excess = terms.sum(axis=0)
        if np.isnan(excess).any():
            return np.inf
        if self.kind == "equal":
            excess = np.abs(excess)
        size = np.abs(terms).max(axis=0)
        if self.kind != "semidefinite" and (excess <= _ROUNDING * np.nan_to_num(size)).all():
            return 0.0

        variation = self._greatest_change(terms, probes.neighbours.stepped) / _PROBED_SHARE
        rounding = self._greatest_change(terms, probes.neighbours.rounded) + _ROUNDING * size
        has_constant = terms[self._is_constant].sum(axis=0) != 0
        size = np.where(has_constant, size, np.fmax(size, _LEAST_SHARE_OF_VARIATION * variation))
        size = np.where(variation > 0, np.fmin(size, variation), size)
        if self.kind == "semidefinite":
            return _semidefinite_violation(excess, size, rounding)
        broken = ~(excess <= np.nan_to_num(rounding, posinf=0.0))
        ratios = (excess - rounding)[broken] / size[broken]
        return float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max(initial=0.0))


def _semidefinite_violation(excess: Array, size: Array, rounding: Array) -> float:
    """Return the greatest eigenvalue, once each row and column is scaled by its diagonal's size.

    The arguments may be stacks of matrices, and ``excess`` may be complex.
    """
    order = excess.shape[-1]
    size = np.diagonal(size, axis1=-2, axis2=-1)
    rounding = np.diagonal(rounding, axis1=-2, axis2=-1)
    least_size = EPS**2 * np.abs(excess).max() + tolerances.TINY
    root = np.sqrt(np.maximum(size + rounding, least_size))
    hermitian = (excess + np.swapaxes(excess, -1, -2).conj()) / 2
    beyond_rounding = hermitian - order * rounding[..., None] * np.eye(order)
    scaled = beyond_rounding / (root[..., :, None] * root[..., None, :])
    if not np.isfinite(scaled).all():
        return np.inf
    return max(float(np.linalg.eigvalsh(scaled).max()), 0.0)


def requirements(constraints: Iterable[Any]) -> list[Requirement]:
    """Restate constraints, with the domains of their functions, which cvxpy imposes too."""
    found: list[Requirement] = []
    with failing_as(InputError, CANNOT_VERIFY):
        for constraint in constraints:
            for each in [constraint, *domains(constraint)]:
                found += _restated(each)
    return [each for each in found if each.excess.size]


def domains(constraint: Any) -> list[Any]:
    """Return the constraints under which the functions in a constraint have a value."""
    every = [each for side in constraint.args for each in side.domain]
    return [each for each in every if each.size and each.variables()]


def _restated(constraint: Any) -> list[Requirement]:
    kinds = cp.constraints
    if isinstance(constraint, kinds.Equality | kinds.Zero):
        return [Requirement(constraint.expr, "equal")]
    if isinstance(constraint, kinds.PSD):
        return [Requirement(-constraint.expr, "semidefinite")]
    return [Requirement(excess) for excess in _excesses(constraint)]


def _excesses(constraint: Any) -> list[Any]:
    """Return expressions that are all at most zero just where an inequality or a cone holds."""
    kinds = cp.constraints
    if isinstance(constraint, kinds.Inequality | kinds.NonPos):
        return [constraint.expr]
    if isinstance(constraint, kinds.NonNeg):
        return [-constraint.expr]
    if isinstance(constraint, kinds.SOC):  # |X| <= t
        t, X = constraint.args
        axis = constraint.axis if X.ndim > 1 else None
        return [cp.norm(X, 2, axis=axis) - t]
    if isinstance(constraint, kinds.ExpCone):  # y exp(x / y) <= z
        x, y, z = constraint.args
        return [x + cp.rel_entr(y, z), -y, -z]
    if isinstance(constraint, kinds.RelEntrConeQuad):  # x log(x / y) <= z
        x, y, z = constraint.args
        return [cp.rel_entr(x, y) - z, -x, -y]
    if isinstance(constraint, kinds.PowCone3D):  # x^alpha y^(1 - alpha) >= |z|
        x, y, z = constraint.args
        alpha = constraint.alpha
        log_mean = cp.multiply(alpha, cp.log(x)) + cp.multiply(1 - alpha, cp.log(y))
        return [cp.abs(z) - cp.exp(log_mean), -x, -y]
    if isinstance(constraint, kinds.PowConeND):  # prod(W^alpha) >= |z|
        W, z = constraint.args
        axis = constraint.axis if W.ndim > 1 else None
        log_mean = cp.sum(cp.multiply(constraint.alpha, cp.log(W)), axis=axis)
        return [cp.abs(z) - cp.exp(log_mean), -W]
    if isinstance(constraint, kinds.FiniteSet):
        raise InputError("FiniteSet is not convex: it stands for integer variables")
    raise InputError(
        f"a constraint of type {type(constraint).__name__} cannot be verified; restate it"
    )


def violation(required: Iterable[Requirement], probes: Probes) -> float:
    """Return the greatest relative violation of any entry."""
    with np.errstate(all="ignore"), failing_as(InputError, CANNOT_VERIFY):
        try:
            return max((each.violation(probes) for each in required), default=0.0)
        except np.linalg.LinAlgError:  # a function of a matrix has no value at this point
            return np.inf
