"""How far a point breaks cvxpy constraints as they were stated, entry by entry.

An entry is judged against the size of its own terms. Two things correct that size. Far from the
origin it says too little, so it is capped by how much the constraint varies over a typical
step of the variables. And ``x >= 0`` has no size at its bound, so a constraint without a
constant gets at least a hundredth of that variation.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, symmetric
from cvxcube.core.errors import InputError
from cvxcube.optimize.conic.internals import Point, evaluate, summands

_PROBE = 1e-6  # variation is seen over this share of a step, which keeps it linear
_ROUNDING = 32 * EPS


@dataclass(frozen=True, eq=False)
class Requirement:
    """``excess <= 0``, ``excess == 0``, or a negative semidefinite ``excess``."""

    excess: Any
    kind: str = "below"

    @cached_property
    def _terms(self) -> list[tuple[float, Any, bool]]:
        return [(sign, term, not term.variables()) for sign, term in summands(self.excess)]

    def _values(self, point: Point) -> Array:
        values = [sign * _dense(evaluate(term, point)) for sign, term, _ in self._terms]
        return np.array([np.broadcast_to(value, self.excess.shape) for value in values])

    def violation(self, point: Point, probes: "Probes") -> float:
        values = self._values(point)
        excess, size = values.sum(axis=0), np.abs(values).max(axis=0)
        if np.isnan(excess).any():
            return np.inf
        excess = np.abs(excess) if self.kind == "equal" else excess
        if self.kind != "semidefinite" and (excess <= _ROUNDING * np.nan_to_num(size)).all():
            return 0.0
        variation, rounding = (
            np.fmax.reduce([np.abs((self._values(near) - values).sum(axis=0)) for near in points])
            for points in probes.points
        )
        variation, rounding = variation / _PROBE, rounding + _ROUNDING * size
        anchored = values[[constant for *_, constant in self._terms]].sum(axis=0) != 0
        size = np.where(anchored, size, np.fmax(size, variation / 100))
        size = np.where(variation > 0, np.fmin(size, variation), size)
        if self.kind == "semidefinite":
            return _semidefinite(excess, size, rounding)
        broken = ~(excess <= np.nan_to_num(rounding, posinf=0.0))
        ratios = (excess - rounding)[broken] / size[broken]
        return float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max(initial=0.0))


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if sparse.issparse(value) else value)


def _semidefinite(excess: Array, size: Array, rounding: Array) -> float:
    """Return the greatest eigenvalue, once each row and column is scaled by its diagonal's size."""
    size, rounding = (np.diagonal(each, axis1=-2, axis2=-1) for each in (size, rounding))
    root = np.sqrt(np.maximum(size + rounding, EPS**2 * np.abs(excess).max() + tolerances.TINY))
    matrix = symmetric(excess) - size.shape[-1] * rounding[..., None] * np.eye(size.shape[-1])
    matrix = matrix / (root[..., :, None] * root[..., None, :])
    return (
        max(float(np.linalg.eigvalsh(matrix).max()), 0.0) if np.isfinite(matrix).all() else np.inf
    )


@dataclass(frozen=True, eq=False)
class Probes:
    """Points around an answer. ``units`` is a typical step of each variable, entry by entry.

    ``sources`` are the sizes of the numbers that an entry was computed from, where those may be
    larger than the entry.
    """

    point: Point
    units: Point
    sources: Point

    @cached_property
    def points(self) -> tuple[list[Point], list[Point]]:
        """Some that are a small step away, and some that differ only by rounding."""
        rng, point = np.random.default_rng(0), {k: _dense(v) for k, v in self.point.items()}
        steps = {k: _PROBE * np.abs(_dense(self.units[k])) for k in point}
        errors = {k: _ROUNDING * (np.abs(v) + self.sources.get(k, 0.0)) for k, v in point.items()}

        def near(widths: Point) -> Point:
            draws: dict[int, Array] = {k: rng.normal(size=v.shape) for k, v in point.items()}
            for k, value in point.items():
                if value.ndim == 2 and np.array_equal(value, value.T):
                    draws[k] = symmetric(draws[k])
            return {k: value + widths[k] * draws[k] for k, value in point.items()}

        return [near(steps) for _ in range(4)], [near(errors) for _ in range(4)]


def requirements(constraints: Iterable[Any]) -> list[Requirement]:
    """Restate constraints, with the domains of their functions, which cvxpy imposes too."""
    found: list[Requirement] = []
    for constraint in constraints:
        domains = [each for side in constraint.args for each in side.domain]
        for each in [constraint, *(one for one in domains if one.size and one.variables())]:
            found += _restated(each)
    return [each for each in found if each.excess.size]


def _restated(constraint: Any) -> Iterator[Requirement]:
    kinds, sides = cp.constraints, constraint.args
    if isinstance(constraint, kinds.Equality | kinds.Zero):
        yield Requirement(constraint.expr, "equal")
    elif isinstance(constraint, kinds.Inequality | kinds.NonPos):
        yield Requirement(constraint.expr)
    elif isinstance(constraint, kinds.NonNeg | kinds.PSD):
        yield Requirement(
            -sides[0], "semidefinite" if isinstance(constraint, kinds.PSD) else "below"
        )
    elif isinstance(constraint, kinds.SOC):
        axis = constraint.axis if sides[1].ndim > 1 else None
        yield Requirement(cp.norm(sides[1], 2, axis=axis) - sides[0])
    elif isinstance(constraint, kinds.ExpCone):
        x, y, z = sides
        yield from map(Requirement, [x + cp.rel_entr(y, z), -y, -z])
    elif isinstance(constraint, kinds.RelEntrConeQuad):
        x, y, z = sides
        yield from map(Requirement, [cp.rel_entr(x, y) - z, -x, -y])
    elif isinstance(constraint, kinds.PowCone3D):
        (x, y, z), alpha = sides, constraint.alpha
        logs = cp.multiply(alpha, cp.log(x)) + cp.multiply(1 - alpha, cp.log(y))
        yield from map(Requirement, [cp.abs(z) - cp.exp(logs), -x, -y])
    elif isinstance(constraint, kinds.PowConeND):
        (W, z), axis = sides, constraint.axis if sides[0].ndim > 1 else None
        logs = cp.sum(cp.multiply(constraint.alpha, cp.log(W)), axis=axis)
        yield from map(Requirement, [cp.abs(z) - cp.exp(logs), -W])
    elif isinstance(constraint, kinds.FiniteSet):
        raise InputError("FiniteSet is not convex: it stands for integer variables")
    else:
        raise InputError(f"a {type(constraint).__name__} cannot be verified; restate it")


def violation(required: Iterable[Requirement], probes: Probes) -> float:
    """Return the greatest relative violation of any entry."""
    with np.errstate(all="ignore"):
        return max((each.violation(probes.point, probes) for each in required), default=0.0)
