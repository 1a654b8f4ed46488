"""Nonnegative minimum-biased estimation as a semidefinite program."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.arrays import Array
from cvxcube.conic.conditions import stated
from cvxcube.conic.gateway import ClaimedInfeasible, Gateway
from cvxcube.errors import SolverError
from cvxcube.models.discrepancy import Reduced, Reduction
from cvxcube.models.quadratic import Estimand, Quadratic, semidefinite_root

Constraints = Callable[[Any, Any], Any]


def variables(order: int) -> tuple[cp.Variable, cp.Variable]:
    """Return ``C`` and ``c`` as a user meets them."""
    return cp.Variable((order, order), PSD=True, name="C"), cp.Variable(nonneg=True, name="c")


def plain_problem(
    estimand: Estimand, D: Array | None, weight: float, extra: Constraints | None
) -> cp.Problem:
    """Return (15)-(16) of Grządziel, On nonnegative minimum biased estimation, as written."""
    H = estimand.H
    C, c = variables(len(H))
    root = None if D is None else semidefinite_root(D)
    gap = H - C if root is None else root.T @ (H - C) @ root
    bias = cp.sum(cp.multiply(estimand.sample.B, C)) + c - estimand.h
    objective = cp.sum_squares(gap) + weight * cp.square(bias)
    return cp.Problem(cp.Minimize(objective), stated(extra, C, c) if extra else [])


def projected_root(matrix: Array) -> Array:
    """Return a root of the nearest semidefinite matrix to a solver's answer."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(values.clip(min=0)))[:, values > 0])


class _Scaled:
    """The SDP for ``K`` of unit size, where ``G = size * T K T`` and ``T = (I + B)^(-1/2)``.

    ``spare`` more rows and columns of ``K`` count only in the trace.
    """

    def __init__(self, problem: Reduced, spare: int = 0, *, near: bool = False) -> None:
        order = len(problem.b)
        self.size = problem.size or problem.h or 1.0
        self.reach = 1 + problem.h / self.size  # the most that tr(GB) will be, in that size
        self.T = np.append((1 + problem.b / self.reach) ** -0.5, np.full(spare, self.reach**0.5))
        outer, H = np.outer(self.T, self.T)[:order, :order], problem.H / self.size
        traces = np.append(problem.b, np.ones(spare)) * self.T**2
        step, self.c = cp.Variable((order + spare,) * 2, symmetric=True), cp.Variable()
        if near:  # the answer is close to H, so solve for the difference
            length = problem.excess / self.size
            self.K = H / outer + length * step
            gap, self.bias = cp.multiply(outer, step), 1 + traces @ cp.diag(step) + self.c
        else:
            length, self.K = 1.0, step
            gap = cp.multiply(outer, step[:order, :order]) - H if order else cp.Constant(0.0)
            self.bias = traces @ cp.diag(step) + self.c - problem.h / self.size
        self.c_unit = length * self.size
        self.objective = cp.sum_squares(gap) + cp.square(self.bias)
        self.cone = [self.K >> 0, self.c >= 0]

    def factor(self) -> Array:
        return np.asarray(np.sqrt(self.size) * self.T[:, None] * projected_root(self.K.value))


def minimise(problem: Reduced, gateway: Gateway) -> Array:
    """Return a root of the minimiser where ``h < tr(HB)``, certified by its duality gap."""
    posed = _Scaled(problem, near=problem.excess < problem.size)
    gateway.solve(cp.Problem(cp.Minimize(posed.objective), posed.cone))
    factor = posed.factor()
    gap = duality_gap(problem, factor) / problem.objective(factor, 0.0)
    if not gap <= 100 * gateway.accuracy:
        raise SolverError(
            f"{gateway.solver} did not converge: its answer may be {gap:.1e} above the minimum, "
            "relatively; use solver='direct', or a looser tol"
        )
    return factor


def duality_gap(problem: Reduced, factor: Array) -> float:
    """Bound how far the objective at ``G = factor @ factor.T`` is above its minimum."""
    G = factor @ factor.T
    trace = float(problem.b @ G.diagonal())
    # At the minimiser the multiplier is the bias, and also makes G orthogonal to G - H + lam B.
    multipliers = [trace - problem.h, float(np.vdot(G, problem.H - G)) / (trace or 1.0)]
    gaps = []
    for lam in np.clip(multipliers, 0.0, None):
        values, vectors = np.linalg.eigh(problem.H - np.diag(lam * problem.b))
        positive = (vectors * values.clip(min=0)) @ vectors.T
        overlap = np.sum((factor.T @ vectors) ** 2 * (-values).clip(min=0))
        gaps.append(np.sum((G - positive) ** 2) + 2 * overlap + (trace - problem.h - lam) ** 2)
    return float(min(gaps))


def constrained(
    reduction: Reduction, problem: Reduced, extra: Constraints, gateway: Gateway
) -> tuple[Quadratic, float]:
    """Return the minimiser under a user's constraints, and its objective."""
    order, unseen = len(problem.b), reduction.unseen / np.sqrt(reduction.root_weight)
    W = np.hstack([reduction.W, unseen])
    stated(extra, *variables(len(W)))  # for a readable error
    posed = _Scaled(problem, unseen.shape[1])
    outer, half, links = W * posed.T, posed.K @ (W * posed.T).T, []
    if len(W) > 30:  # one product at a time keeps the coefficients to order^3
        half, links = (variable := cp.Variable(W.shape)), [variable == half]
    c = posed.c * (posed.c_unit / reduction.root_weight)
    given = stated(extra, posed.size * (outer @ half), c)
    constraints = [*posed.cone, *links, *given]
    try:
        gateway.solve(cp.Problem(cp.Minimize(posed.objective), constraints))
    except ClaimedInfeasible:
        gateway.require_feasible(constraints, "the constraints on C and c")
        raise
    # D leaves part of C open. A positive bias has already made its trace least; else do so now.
    if unseen.size and posed.bias.value < 100 * gateway.accuracy:
        held = [posed.bias, *([posed.K[np.triu_indices(order)]] if order else [])]
        same = [each == each.value for each in held]
        least = cp.Minimize(cp.trace(posed.K[order:, order:]))
        gateway.solve(cp.Problem(least, constraints + same))
    factor, c_found = posed.factor(), max(float(posed.c.value), 0.0) * posed.c_unit
    value = problem.objective(factor[:order], c_found + float(np.sum(factor[order:] ** 2)))
    return Quadratic(W @ factor, c_found / reduction.root_weight), value


def violation(extra: Constraints, C: Array, c: float, gateway: Gateway) -> float:
    """Return the relative distance from ``(C, c)`` to the set that a user's constraints leave."""
    scale = np.sqrt(C.diagonal() + 1e-6 * (C.diagonal().max() or 1.0))
    shift, lift = cp.Variable(C.shape, symmetric=True), cp.Variable()
    stated(extra, *variables(len(C)))
    given = stated(extra, C + cp.multiply(np.outer(scale, scale), shift), c + (c or 1.0) * lift)
    distance = cp.maximum(cp.max(cp.abs(shift)), cp.abs(lift))
    try:
        gateway.solve(cp.Problem(cp.Minimize(distance), given))
    except ClaimedInfeasible:
        return np.inf
    return float(distance.value)
