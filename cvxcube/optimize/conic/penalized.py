"""Penalized least squares as a QP, with any convex constraints on the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import norm, splu

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.dense import unidentified
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.objective.smoothers.fill import fill_unidentified
from cvxcube.objective.smoothers.sparse_roots import sparse_root
from cvxcube.optimize.conic.faces import divergence
from cvxcube.optimize.conic.fitting import ROUNDING_FLOOR
from cvxcube.optimize.conic.gateway import Gateway, Verified
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes

Constraints = Callable[[Any], Any]
_FAINT = 1e-4  # the weight that steers empty cells to their usual values, where constraints allow


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise ``|z - data @ b|^2 + |penalty @ theta|^2``, where ``b = basis @ theta``.

    The coefficients are ``centre + width * b``. In hypercube form ``basis`` is the eigenbasis
    times ``V``, and ``penalty`` is ``sqrt(I - V^2)``: both stay bounded as ``nu`` grows. With
    no ``basis``, ``b = theta`` and everything is sparse. ``theta - unfilled @ theta`` fills
    the empty cells as the direct route does, and the last ``faint`` rows of ``penalty`` pull
    toward that.
    """

    statistics: Statistics
    z: Array
    centre: Array
    width: Array
    data: Any
    penalty: Any
    basis: Array | None = None
    unfilled: Array | None = None
    faint: int = 0

    def pose(self, b: Any) -> tuple[Any, list[Any], Any]:
        """Return the objective, the constraints that tie ``b`` to ``theta``, and ``theta``."""
        theta = b if self.basis is None else cp.Variable(self.basis.shape[1], name="theta")
        objective = cp.sum_squares(self.z - self.data @ b)
        if self.penalty.shape[0]:
            objective += cp.sum_squares(self.penalty @ theta)
        return objective, [] if self.basis is None else [b == self.basis @ theta], theta


def form(statistics: Statistics, point: CubePoint, *, centred: bool) -> Form:
    """Pose the problem; ``centred`` takes out a constant that the penalty ignores."""
    width, centred = 1 / statistics.column_lengths(), centred and not point.shrinks_mean
    data, centre = (
        statistics.scaled(width),
        np.ravel(statistics.centre * centred * statistics.design.constant),
    )
    shared = statistics, statistics.scores(centred=centred)[:, 0], centre, width, data
    root = sparse_root(statistics, point)
    return (
        Form(*shared, root)
        if root is not None
        else Form(*shared, *_hypercube(statistics, point, width))
    )


def _hypercube(
    statistics: Statistics, point: CubePoint, width: Array
) -> tuple[Any, Array, Array | None, int]:
    space = point.space
    c, rest = point.component_shrinkage()
    design = statistics.matrix(space) / np.sqrt(space.n0)
    basis = space.rows(np.arange(statistics.size)) * np.sqrt(c / space.n0) / width[:, None]
    length = np.sqrt(np.sum(basis**2, axis=0) + rest)
    penalty, unfilled = sparse.diags_array(np.sqrt(rest) / length, format="csr")[rest > 0], None
    null = (
        np.empty((0, 0))
        if statistics.complete
        else unidentified(design, rest < tolerances.UNPENALISED)
    )
    if null.size:
        components = np.diag(np.sqrt(c) / length)
        moves = components - fill_unidentified(components, null, space.fill_stages(space.owner))
        unfilled = length[:, None] * moves
        penalty = sparse.vstack([penalty, _FAINT * (null.T @ moves)], format="csr")
    return penalty, basis / length, unfilled, null.shape[1]


def plain_problem(
    statistics: Statistics, point: CubePoint, constraints: Constraints | None
) -> cp.Problem:
    """Return the problem in the users' own units; its value leaves out the within-cell part."""
    posed, coef = (
        form(statistics, point, centred=False),
        cp.Variable(statistics.design.shape, name="coef"),
    )
    objective, links, _ = posed.pose(cp.multiply(1 / posed.width, cp.vec(coef, order="C")))
    given = Stated(constraints, coef).constraints if constraints else []
    return cp.Problem(cp.Minimize(objective), links + given)


def solve(statistics: Statistics, point: CubePoint, gateway: Gateway) -> tuple[Array, float]:
    """Return the coefficients without constraints, and their residual sum of squares."""
    posed = form(statistics, point, centred=True)
    unit = float(np.sqrt(np.mean(posed.z**2))) or 1.0
    objective, links, theta = replace(posed, z=posed.z / unit).pose(cp.Variable(statistics.size))
    gateway.solve(cp.Problem(cp.Minimize(objective), links), floor=ROUNDING_FLOOR * statistics.rank)
    found = unit * np.asarray(theta.value)
    if posed.unfilled is not None:
        found = found - posed.unfilled @ found
    best = found if posed.basis is None else posed.basis @ found
    rss = float(np.sum((posed.z - posed.data @ best) ** 2))
    return (posed.centre + posed.width * best).reshape(statistics.design.shape), rss


@dataclass(frozen=True, eq=False)
class _Step:
    """At the coefficients ``origin + moves @ u`` the objective is ``|residuals - M u|^2``.

    ``origin`` is the fit without constraints, and the first rows of ``M`` are the data's.
    """

    origin: Array
    moves: Any
    M: Any
    residuals: Array

    @classmethod
    def of(cls, posed: Form) -> "_Step":
        statistics, target = posed.statistics, np.pad(posed.z, (0, posed.penalty.shape[0]))
        if posed.basis is None:
            M = sparse.vstack([posed.data, posed.penalty], format="csr")
            if not posed.penalty.shape[0]:
                return cls(
                    statistics.least_squares(), sparse.diags_array(posed.width), M, 0 * target
                )
            b = splu((M.T @ M).tocsc()).solve(M.T @ target)
            origin = posed.centre + posed.width * b
            return cls(origin, sparse.diags_array(posed.width), M, target - M @ b)
        # In the coordinates of a QR factor a step of one costs one, however collinear the design.
        M = np.vstack([posed.data @ posed.basis, posed.penalty.toarray()])
        even = np.where(np.arange(len(M)) < len(M) - posed.faint, 1.0, 1 / _FAINT)[:, None]
        q, r = linalg.qr(even * M, mode="economic")
        moves = posed.width[:, None] * linalg.solve_triangular(r, posed.basis.T, trans="T").T
        u = q.T @ target
        return cls(posed.centre + moves @ u, moves, q / even, target - q @ u)


def constrained(
    statistics: Statistics, point: CubePoint, constraints: Constraints, gateway: Gateway
) -> Estimate:
    """Return the fit. Its ``edf`` is its divergence, which is known under linear constraints."""
    posed = form(statistics, point, centred=True)
    step, subject = _Step.of(posed), cp.Variable(statistics.design.shape, name="coef")
    stated = Stated(constraints, subject)
    whole = float(np.sqrt(np.mean(statistics.scores() ** 2)))
    unit = float(np.sqrt(np.mean(posed.z**2))) or whole or 1.0
    u, moves = cp.Variable(statistics.size), unit * step.moves
    least = float(np.sum((step.residuals / unit) ** 2))
    orthonormal = posed.basis is not None and not posed.faint
    objective = cp.sum_squares(u if orthonormal else step.M @ u)
    if posed.basis is None:  # the origin is only near the minimum
        objective -= 2 * (step.M.T @ step.residuals / unit) @ u

    def reading(probes: Probes) -> tuple[float, float]:
        at = probes.point[u.id]
        coef, sources = step.origin + moves @ at, np.abs(step.origin) + abs(moves) @ np.abs(at)
        spread = unit * posed.width + np.abs(coef - step.origin)
        units = np.maximum(np.abs(coef), np.abs(step.origin)).clip(
            tolerances.ROUGH * spread, spread
        )
        value, unit_step, source = (
            [each.reshape(statistics.design.shape)] for each in (coef, units, sources)
        )
        violation = stated.violation(value, unit_step, source, probes)
        change = step.M @ at
        return change @ (change - 2 * step.residuals / unit), violation

    # The constraints keep their own variable: one that the penalty's null space meets exactly
    # would turn into pure rounding error if ``moves`` were multiplied into it.
    link = cp.vec(subject, order="C") == step.origin + moves @ u
    found = gateway.solve(
        cp.Problem(cp.Minimize(objective), [link, *stated.constraints]),
        "the constraints and any infinite penalties",
        floor=least
        + statistics.rank
        * (tolerances.VERIFIED / 10 + 100 * tolerances.ROUNDING * whole / unit) ** 2,
        reading=reading,
        start={subject.id: step.origin},
        exact=True,
    )
    squares = (step.residuals - unit * (step.M @ u.value)) ** 2
    rss, total = (float(squares[:end].sum()) for end in (len(posed.z), len(squares) - posed.faint))
    best = (step.origin + moves @ u.value).reshape(statistics.design.shape)
    edf = _divergence(found, subject, sparse.diags_array(posed.width), posed)
    return Estimate(statistics, best, rss, edf, None, point, total)


def _divergence(found: Verified, coef: cp.Variable, width: Any, posed: Form) -> float | None:
    """Read the binding constraints from the compiled program, and restrict the fit to them."""
    if found.active is None:
        return None
    program, own = found.compiled.program, found.compiled.columns(coef)
    ours = program.P.diagonal() > 0
    ours[found.compiled.own] = True
    face = program.A[found.active & (abs(program.A[:, ours]).sum(axis=1) == 0)]
    ours[own] = True
    G, extra = face[:, own] @ width, face[:, ~ours]
    # Give the user's own variables the units of the coefficients that they meet.
    reach = abs(G).max(axis=1).toarray()[:, None] if G.shape[0] else np.zeros((0, 1))
    tied = abs(extra).multiply(np.where(reach > 0, 1 / reach.clip(min=tolerances.TINY), 0.0))
    steepest = tied.max(axis=0).toarray() if tied.size else np.ones(extra.shape[1])
    extra = extra @ sparse.diags_array(1 / np.where(steepest > 0, steepest, 1.0))
    G = sparse.hstack([G, extra], format="csr")
    G = (
        sparse.csr_array(G / norm(G, axis=1).clip(min=tolerances.TINY)[:, None])
        if G.shape[0]
        else G
    )
    if posed.basis is None:
        return divergence(sparse.vstack([posed.data, posed.penalty]), len(posed.z), G)
    M = np.vstack([posed.data @ posed.basis, posed.penalty.toarray()])
    rotated = sparse.csr_array(G[:, : len(own)] @ posed.basis)
    return divergence(M, len(posed.z), sparse.hstack([rotated, G[:, len(own) :]]))
