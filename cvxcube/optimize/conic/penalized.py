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
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.optimize.conic.faces import divergence
from cvxcube.optimize.conic.fitting import ROUNDING_FLOOR
from cvxcube.optimize.conic.gateway import Gateway, Verified
from cvxcube.optimize.conic.penalized_form import STEERING, Form
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes

Constraints = Callable[[Any], Any]

# A residual is known only to these shares of the scores' size, with their mean out and with it in.
_CENTRED_RESOLUTION = 1e-8
_UNCENTRED_RESOLUTION = 1e-11
_LEAST_SHARE_OF_SPREAD = 1e-3  # the least typical step of a coefficient that is near zero


def plain_problem(
    statistics: Statistics, point: CubePoint, constraints: Constraints | None
) -> cp.Problem:
    """Return the problem in the users' own units; its value leaves out the within-cell part."""
    form = Form.of(statistics, point, centred=False)
    coef = cp.Variable(statistics.design.shape, name="coef")
    posed = form.posed(cp.multiply(1 / form.units, cp.vec(coef, order="C")))
    given = Stated(constraints, coef).constraints if constraints else []
    return cp.Problem(cp.Minimize(posed.objective), posed.links + given)


def solve(statistics: Statistics, point: CubePoint, gateway: Gateway) -> tuple[Array, float]:
    """Return the coefficients without constraints, and their residual sum of squares."""
    form = Form.of(statistics, point, centred=True)
    scale = _root_mean_square(form.z) or 1.0
    posed = replace(form, z=form.z / scale).posed(cp.Variable(statistics.size))
    problem = cp.Problem(cp.Minimize(posed.objective), posed.links)
    gateway.solve(problem, floor=ROUNDING_FLOOR * statistics.rank)

    penalty = form.penalty
    theta = scale * np.asarray(posed.theta.value)
    if penalty.unfilled is not None:
        theta = theta - penalty.unfilled @ theta
    b = theta if penalty.basis is None else penalty.basis @ theta
    coef = form.centre + form.units * b
    rss = float(np.sum((form.z - form.X @ b) ** 2))
    return coef.reshape(statistics.design.shape), rss


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


@dataclass(frozen=True, eq=False)
class _AboutFreeFit:
    """At the coefficients ``origin + moves @ u`` the objective is ``|residuals - M u|^2``.

    ``origin`` is the fit without constraints, and the first rows of ``M`` are the data's.
    """

    origin: Array
    moves: Any
    M: Any
    residuals: Array

    @classmethod
    def of(cls, form: Form) -> "_AboutFreeFit":
        penalty = form.penalty
        M = form.stacked()
        target = np.pad(form.z, (0, penalty.root.shape[0]))
        if penalty.basis is None:
            moves = sparse.diags_array(form.units)
            if not penalty.root.shape[0]:
                return cls(form.statistics.least_squares(), moves, M, np.zeros(len(target)))
            b = splu((M.T @ M).tocsc()).solve(M.T @ target)
            return cls(form.centre + form.units * b, moves, M, target - M @ b)
        # In the coordinates of a QR factor a step of one costs one, however collinear the design.
        # The steering rows get full weight in it, or a step in an empty cell would be huge.
        weights = np.ones((len(M), 1))
        weights[len(M) - penalty.steering_rows :] = 1 / STEERING
        Q, R = linalg.qr(weights * M, mode="economic")
        moves = form.units[:, None] * linalg.solve_triangular(R, penalty.basis.T, trans="T").T
        u = Q.T @ target
        return cls(form.centre + moves @ u, moves, Q / weights, target - Q @ u)

    def in_units_of(self, scale: float) -> "_AboutFreeFit":
        """Return the same, with the objective divided by ``scale`` squared."""
        return replace(self, moves=scale * self.moves, residuals=self.residuals / scale)

    def coef(self, u: Array) -> Array:
        return np.asarray(self.origin + self.moves @ u)

    def increase(self, u: Array) -> float:
        """Return how far the objective at ``u`` is above that at the origin."""
        change = self.M @ u
        return float(change @ (change - 2 * self.residuals))


def constrained(
    statistics: Statistics, point: CubePoint, constraints: Constraints, gateway: Gateway
) -> Estimate:
    """Return the fit. Its ``edf`` is its divergence, which is known under linear constraints."""
    form = Form.of(statistics, point, centred=True)
    shape = statistics.design.shape
    uncentred_scale = _root_mean_square(statistics.scores())
    scale = _root_mean_square(form.z) or uncentred_scale or 1.0
    about = _AboutFreeFit.of(form).in_units_of(scale)
    coef = cp.Variable(shape, name="coef")
    stated = Stated(constraints, coef)
    u = cp.Variable(statistics.size)

    def reading(probes: Probes) -> tuple[float, float]:
        step = probes.point[u.id]
        value = about.coef(step)
        sources = np.abs(about.origin) + abs(about.moves) @ np.abs(step)
        units = _typical_steps(value, about.origin, scale * form.units)
        violation = stated.violation(
            [value.reshape(shape)], [units.reshape(shape)], [sources.reshape(shape)], probes
        )
        return about.increase(step), violation

    # The constraints keep their own variable: one that the penalty's null space meets exactly
    # would turn into pure rounding error if ``moves`` were multiplied into it.
    link = cp.vec(coef, order="C") == about.origin + about.moves @ u
    resolution = _CENTRED_RESOLUTION + _UNCENTRED_RESOLUTION * uncentred_scale / scale
    free_objective = float(np.sum(about.residuals**2))
    found = gateway.solve(
        cp.Problem(cp.Minimize(_increase(form, about, u)), [link, *stated.constraints]),
        "the constraints and any infinite penalties",
        floor=free_objective + statistics.rank * resolution**2,
        reading=reading,
        start={coef.id: about.origin},
        exact=True,
    )
    squares = (scale * (about.residuals - about.M @ u.value)) ** 2
    return Estimate(
        statistics,
        coef=about.coef(u.value).reshape(shape),
        rss=float(squares[: len(form.z)].sum()),
        edf=_divergence(found, coef, form),
        point=point,
        objective=float(squares[: len(squares) - form.penalty.steering_rows].sum()),
    )


def _increase(form: Form, about: _AboutFreeFit, u: cp.Variable) -> Any:
    """Return `_AboutFreeFit.increase` in cvxpy, without the parts that are known to vanish."""
    if form.penalty.basis is None:  # the origin is only near the minimum
        return cp.sum_squares(about.M @ u) - 2 * (about.M.T @ about.residuals) @ u
    if form.penalty.steering_rows:
        return cp.sum_squares(about.M @ u)
    return cp.sum_squares(u)  # M is orthonormal


def _typical_steps(coef: Array, free_coef: Array, data_spread: Array) -> Array:
    """Return the size of each coefficient, but no more than data and constraints move it."""
    spread = data_spread + np.abs(coef - free_coef)
    size = np.maximum(np.abs(coef), np.abs(free_coef))
    return np.asarray(size.clip(_LEAST_SHARE_OF_SPREAD * spread, spread))


def _divergence(found: Verified, coef: cp.Variable, form: Form) -> float | None:
    """Return the degrees of freedom of the fit, on the face where the binding constraints hold."""
    if found.active is None:
        return None
    G = _binding_rows(found, coef, form.units)
    if form.penalty.basis is not None:
        on_theta = sparse.csr_array(G[:, : coef.size] @ form.penalty.basis)
        G = sparse.hstack([on_theta, G[:, coef.size :]])
    return divergence(form.stacked(), len(form.z), G)


def _binding_rows(found: Verified, coef: cp.Variable, units: Array) -> Any:
    """Read the user's binding constraints from the compiled program, as rows of unit length.

    Their columns are those of ``b = coef / units``, and then those of any further variables.
    """
    compiled = found.compiled
    A = compiled.program.A
    in_objective = compiled.program.P.diagonal() > 0
    in_objective[compiled.in_objective] = True
    is_users = abs(A[:, in_objective]).sum(axis=1) == 0
    binding = A[found.active & is_users]

    coef_columns = compiled.columns(coef)
    is_further = ~in_objective
    is_further[coef_columns] = False
    on_b = binding[:, coef_columns] @ sparse.diags_array(units)
    on_further = binding[:, is_further]
    if not binding.shape[0]:
        return sparse.hstack([on_b, on_further], format="csr")
    G = sparse.hstack([on_b, _in_units_met(on_further, on_b)], format="csr")
    return sparse.csr_array(G / norm(G, axis=1).clip(min=tolerances.TINY)[:, None])


def _in_units_met(on_further: Any, on_b: Any) -> Any:
    """Give each further variable the units of the coefficients that it shares a row with."""
    row_sizes = abs(on_b).max(axis=1).toarray()[:, None]
    inverse_sizes = np.where(row_sizes > 0, 1 / row_sizes.clip(min=tolerances.TINY), 0.0)
    relative = abs(on_further).multiply(inverse_sizes)
    if not relative.size:
        return on_further
    steepest = relative.max(axis=0).toarray()
    return on_further @ sparse.diags_array(1 / np.where(steepest > 0, steepest, 1.0))
