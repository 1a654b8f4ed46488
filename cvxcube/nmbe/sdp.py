"""Nonnegative minimum-biased estimation as a semidefinite program."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, symmetric
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.discrepancy import Reduced, Reduction
from cvxcube.nmbe.forms import Estimand, Quadratic, semidefinite_root
from cvxcube.nmbe.sdp_axes import Axes
from cvxcube.nmbe.sdp_constraints import (
    Answer,
    ConstrainedSDP,
    Constraints,
    ScaledSDP,
    congruent,
    first_verified,
    has_matrix_inequality,
    plain_variables,
    point_of,
    projected_root,
    rotated,
)
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.internals import Point
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes

_H_ROUNDING = 1e8 * EPS  # a gap of 1e-7 of this much of |H| is a few roundings of H
_NO_BIAS = 100  # times the solver's accuracy: a smaller bias counts as none
_LEAST_OBJECTIVE = 1e-6  # a smaller scaled objective is judged as if it were this large


def plain_problem(
    estimand: Estimand,
    D: Array | None,
    weight: float,
    constraints: Constraints | None,
    at: Coordinates,
) -> cp.Problem:
    """Return (15)-(16) of Grządziel, On nonnegative minimum biased estimation, as written."""
    C, c, required = plain_variables(at, constraints)
    gap = estimand.H - C
    if D is not None:
        root = semidefinite_root(D)
        gap = root.T @ gap @ root
    bias = cp.sum(cp.multiply(estimand.sample.B, C)) + c - estimand.h
    return cp.Problem(cp.Minimize(cp.sum_squares(gap) + weight * cp.square(bias)), required)


class _Program:
    """The problem of some `Axes`, over ``reach^2``, in variables of about unit size.

    ``G = origin + units * step``, entry by entry, and ``c = c_origin + reach * c_step``. The origin
    is ``H``, or zero for an entry that is smaller than the reach.
    """

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        reach = axes.reach
        self._largest = np.sqrt(np.outer(axes.sizes, axes.sizes))
        self._measured = np.zeros(axes.H.shape, dtype=bool)
        self._measured[: axes.measured, : axes.measured] = True
        self._origin = np.where(self._largest > reach, axes.H, 0.0)
        self._units = np.where(self._measured, np.minimum(self._largest, reach), self._largest)

        B = axes.B_root.T @ axes.B_root
        excess = float(np.vdot(B, self._origin)) - axes.h
        self._c_origin = max(-excess, 0.0)
        self.step = cp.Variable(axes.H.shape, symmetric=True)
        self._c_step = cp.Variable()
        self.bias = cp.sum(cp.multiply(B * self._units / reach, self.step)) + self._c_step
        self.bias += (excess + self._c_origin) / reach

        # |H - G|^2 is |gap - rates * step|^2. Multiplied out, it needs no further variables.
        gap = np.where(self._measured, axes.H - self._origin, 0.0) / reach
        rates = np.where(self._measured, self._units, 0.0) / reach
        self.objective = cp.sum(cp.multiply(rates**2, cp.square(self.step))) + cp.square(self.bias)
        self.objective += np.sum(gap**2) - 2 * cp.sum(cp.multiply(gap * rates, self.step))
        # An entry of H is rounded, and the objective's slope in it is at most about the reach.
        self.floor = _H_ROUNDING * float(np.linalg.norm(axes.H)) / reach

        self.c = self._c_origin + reach * self._c_step
        self.K = self._origin / self._largest + cp.multiply(self._units / self._largest, self.step)
        self.cone = [self.K >> 0, self.c >= 0]

    def answer(self, point: Point) -> tuple[Array, float, float]:
        """Return a factor of ``C``, ``c`` and the objective, at the nearest point of the cone."""
        axes = self.axes
        G = self._origin + self._units * point[self.step.id]
        factor = np.sqrt(axes.sizes)[:, None] * projected_root(G / self._largest)
        c = max(self._c_origin + axes.reach * float(point[self._c_step.id]), 0.0)
        gap = (axes.H - factor @ factor.T)[self._measured]
        bias = np.sum((axes.B_root @ factor) ** 2) + c - axes.h
        if axes.V is not None:
            factor = axes.V @ factor
        return factor, c, float(np.sum(gap**2) + bias**2)

    def for_constraints(self, H: Array, root_weight: float) -> ScaledSDP:
        """Express the ``C`` and ``c`` of an estimand with this ``H``."""
        axes = self.axes
        V = axes.V
        if V is None:
            C = self._origin + cp.multiply(self._units, self.step)
            links: list[Any] = []
            C_units = self._units
            scaled_axes: Array = np.diag(np.sqrt(axes.sizes))
        else:
            change, links = congruent(V, cp.multiply(self._units / axes.reach, self.step))
            C = self._origin_in_C(V, H) + axes.reach * change
            C_units = np.sqrt(V**2 @ self._units**2 @ V.T**2)
            scaled_axes = V * np.sqrt(axes.sizes)

        def answer(point: Point) -> Answer:
            factor, c, objective = self.answer(point)
            return Quadratic(factor, c / root_weight), objective / axes.reach**2

        return ScaledSDP(
            objective=self.objective,
            floor=self.floor,
            required=[*self.cone, *links],
            C=C,
            c=self.c / root_weight,
            K=self.K,
            axes=scaled_axes,
            C_units=C_units,
            c_unit=axes.reach / root_weight,
            c_size=(axes.h + axes.reach) / root_weight,
            answer=answer,
        )

    def _origin_in_C(self, V: Array, H: Array) -> Array:
        """Return ``V origin V'``. Where that is most of ``H``, the rest is rounded less."""
        mostly_H = np.count_nonzero(self._origin) > V.size / 2
        if mostly_H and self.axes.measured == len(V):
            return symmetric(H - V @ (self.axes.H - self._origin) @ V.T)
        return symmetric(V @ self._origin @ V.T)


def minimise(problem: Reduced, rough_objective: float, gateway: Gateway) -> Array:
    """Return a factor of the minimiser, for a problem with ``h < tr(HB)``."""
    identity = np.eye(len(problem.b))
    program = _Program(Axes.principal(problem, identity, np.sqrt(rough_objective)))

    def reading(probes: Probes) -> tuple[float, float]:
        factor, _, _ = program.answer(probes.point)
        return problem.objective(factor, 0.0) / rough_objective, 0.0

    sdp = cp.Problem(cp.Minimize(program.objective), program.cone)
    gateway.solve(sdp, floor=program.floor, reading=reading)
    factor, _, _ = program.answer(point_of(sdp))
    return factor


def constrained(
    estimand: Estimand,
    reduction: Reduction,
    stated: Stated,
    free_objective: float,
    gateway: Gateway,
) -> Answer:
    """Return the minimiser under a user's constraints, and its objective.

    ``free_objective`` is the least without them, and gives the first guess at the reach.
    """
    problem = reduction.reduce(estimand.H, estimand.h)
    root_weight = reduction.root_weight
    W = np.hstack([reduction.W, reduction.ignored / np.sqrt(root_weight)])

    def solve(axes: Axes, *, turned: bool = False) -> Answer:
        program = _Program(axes)
        sdp = program.for_constraints(estimand.H, root_weight)
        posed = ConstrainedSDP(sdp, stated, turned=turned)
        estimator, objective = posed.solve(gateway)
        # D leaves part of C open. A positive bias has already made its trace least.
        if axes.measured < len(W) and program.bias.value < _NO_BIAS * gateway.accuracy:
            estimator, objective = sdp.answer(_of_least_trace(program, posed, objective, gateway))
        return estimator, objective * axes.reach**2

    def in_users_axes(reach: float) -> Answer:
        return solve(Axes.of_user(estimand, root_weight, reach))

    def in_principal_axes(reach: float, *, turned: bool = False) -> Answer:
        return solve(Axes.principal(problem, W, reach), turned=turned)

    reach = float(np.sqrt(free_objective))
    if not reach:
        reach = tolerances.ROUGH * (problem.H_norm or problem.h) or 1.0
    attempts = []
    if has_matrix_inequality(stated):
        attempts.append(rotated(partial(in_principal_axes, turned=True), in_users_axes))
    if reduction.D_is_identity:
        attempts.append(in_users_axes)
    attempts.append(rotated(in_principal_axes, in_users_axes))
    return first_verified(attempts, reach)


def _of_least_trace(
    program: _Program, posed: ConstrainedSDP, least: float, gateway: Gateway
) -> Point:
    """Among the minimisers, find that of least trace in the part that ``D`` ignores."""
    measured = program.axes.measured
    held = [program.bias]
    if measured:
        held.append(program.step[np.triu_indices(measured)])
    unchanged = [each == each.value for each in held]

    def reading(probes: Probes) -> tuple[float, float]:
        objective, violation = posed.reading(probes)
        rise = (objective - least) / (least + program.floor + _LEAST_OBJECTIVE)
        trace = np.trace(probes.point[program.step.id][measured:, measured:])
        return float(trace), max(violation, rise)

    trace = cp.trace(program.K[measured:, measured:])
    problem = cp.Problem(cp.Minimize(trace), posed.constraints + unchanged)
    gateway.solve(problem, reading=reading)
    return point_of(problem)
