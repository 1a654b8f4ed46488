"""Penalized least squares as a QP, with any convex constraints on the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.arrays import Array
from cvxcube.conic.conditions import stated
from cvxcube.conic.gateway import ClaimedInfeasible, Gateway
from cvxcube.conic.polyhedra import Polyhedron, on_face
from cvxcube.models.layout import Layout
from cvxcube.models.linear import Model
from cvxcube.risk.dense import UNPENALISED, unseen
from cvxcube.risk.fill import settle
from cvxcube.risk.roots import sparse_root
from cvxcube.risk.setting import Setting, shares

Constraints = Callable[[Any], Any]
_FAINT = 1e-4  # the weight that steers empty cells to their usual values, where constraints allow


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise ``|z - data @ b|^2 + |penalty @ theta|^2``, where ``b = basis @ theta``.

    The coefficients are ``centre + width * b``. In hypercube form ``basis`` is the eigenbasis
    times ``V``, and ``penalty`` is ``sqrt(I - V^2)``: both stay bounded as ``nu`` grows. With
    no ``basis``, ``b = theta`` and everything is sparse. ``theta - unsettled @ theta`` fills
    the empty cells as the direct route does.
    """

    model: Model
    z: Array
    centre: float
    width: Array
    data: Any
    penalty: Any
    basis: Array | None = None
    unsettled: Array | None = None

    def pose(self, b: Any) -> tuple[Any, list[Any], Any]:
        """Return the objective, the constraints that tie ``b`` to ``theta``, and ``theta``."""
        theta = b if self.basis is None else cp.Variable(self.basis.shape[1], name="theta")
        objective = cp.sum_squares(self.z - self.data @ b)
        if self.penalty.shape[0]:
            objective += cp.sum_squares(self.penalty @ theta)
        return objective, [] if self.basis is None else [b == self.basis @ theta], theta


def form(model: Model, setting: Setting, *, centred: bool) -> Form:
    """Pose the problem; ``centred`` takes out a constant that the penalty ignores."""
    if isinstance(model, Layout):
        width = np.full(model.size, model.n0**-0.5)
        entries = (
            np.sqrt(model.cells.weights / model.n0),
            (np.arange(model.rank), model.cells.index),
        )
        data = sparse.csr_array(entries, shape=(model.rank, model.size))
        centred = centred and not setting.shrinks_mean
        centre = float(model.cells.centre[0]) if centred else 0.0
    else:
        lengths = np.linalg.norm(model.regression.root, axis=0)
        width, centre = 1 / np.where(lengths > 0, lengths, lengths.max()), 0.0
        data = model.regression.root * width
    shared = model, model.scores(centred=centred)[:, 0], centre, width, data
    root = sparse_root(model, setting)
    return (
        Form(*shared, root)
        if root is not None
        else Form(*shared, *_hypercube(model, setting, width))
    )


def _hypercube(model: Model, setting: Setting, width: Array) -> tuple[Any, Array, Array | None]:
    space = setting.space
    c, rest = (share[space.owner] for share in shares(setting.penalties, space.n0))
    design = model.design(space) / np.sqrt(space.n0)
    basis = space.rows(np.arange(model.size)) * np.sqrt(c / space.n0) / width[:, None]
    length = np.sqrt(np.sum(basis**2, axis=0) + rest)
    penalty, unsettled = sparse.diags_array(np.sqrt(rest) / length, format="csr")[rest > 0], None
    if not model.complete and (null := unseen(design, rest < UNPENALISED)).size:
        stages = ((mask[space.owner], w[space.owner]) for mask, w in space.fill_stages())
        components = np.diag(np.sqrt(c) / length)
        moves = components - settle(components, null, stages)
        unsettled = length[:, None] * moves
        penalty = sparse.vstack([penalty, _FAINT * (null.T @ moves)], format="csr")
    return penalty, basis / length, unsettled


def plain_problem(model: Model, setting: Setting, constraints: Constraints | None) -> cp.Problem:
    """Return the problem in the users' own units; its value leaves out the within-cell part."""
    posed, coef = form(model, setting, centred=False), cp.Variable(model.shape, name="coef")
    objective, links, _ = posed.pose(cp.multiply(1 / posed.width, cp.vec(coef, order="C")))
    return cp.Problem(
        cp.Minimize(objective), links + (stated(constraints, coef) if constraints else [])
    )


def solve(
    model: Model, setting: Setting, constraints: Constraints | None, gateway: Gateway
) -> tuple[Array, float, float | None]:
    """Return the coefficients, their residual sum of squares, and the fit's divergence.

    The divergence is known only under linear constraints.
    """
    posed, b = form(model, setting, centred=True), cp.Variable(model.size)
    objective, links, theta = posed.pose(b)
    unit = float(np.sqrt(np.mean(posed.z**2))) or abs(posed.centre) * model.n0**0.5 or 1.0
    given, polyhedron, point = [], None, b
    if constraints is not None:
        stated(constraints, cp.Variable(model.shape, name="coef"))  # for a readable error
        coef = posed.centre + cp.multiply(posed.width, b)
        given = stated(constraints, cp.reshape(coef, model.shape, order="C"))
        polyhedron = Polyhedron.of(given, b) if given else None
    if polyhedron is not None:
        extra = polyhedron.G.shape[1] - model.size
        point = cp.hstack([b, cp.Variable(extra)]) if extra else b
        given, unit = polyhedron.constraints(point), max(unit, polyhedron.reach(model.size))
    every = [*links, *(each for each in given if each.size)]
    try:
        gateway.solve(cp.Problem(cp.Minimize(objective), every), unit=unit)
    except ClaimedInfeasible:
        gateway.require_feasible(every, "the constraints and any infinite penalties", unit)
        raise
    found, edf = np.asarray(theta.value), None
    if polyhedron is not None:
        start = np.concatenate([found, point.value[model.size :]])
        found, edf = _refine(posed, polyhedron, start, given[1], unit, gateway)
    elif not given and posed.unsettled is not None:
        found = found - posed.unsettled @ found
    best = found if posed.basis is None else posed.basis @ found
    rss = float(np.sum((posed.z - posed.data @ best) ** 2))
    return (posed.centre + posed.width * best).reshape(model.shape), rss, edf


def _refine(
    posed: Form, polyhedron: Polyhedron, start: Array, below: Any, unit: float, gateway: Gateway
) -> tuple[Array, float]:
    size, G = posed.model.size, polyhedron.G
    if posed.basis is None:
        M = sparse.vstack([posed.data, posed.penalty], format="csr")
        M.resize(M.shape[0], G.shape[1])
        if G.shape[1] <= 300:
            M, G = M.toarray(), G.toarray()
    else:
        M = np.vstack([posed.data @ posed.basis, posed.penalty.toarray()])
        M = np.pad(M, ((0, 0), (0, G.shape[1] - size)))
        G = np.hstack([G[:, :size] @ posed.basis, G[:, size:].toarray()])
    active = np.ones(len(polyhedron.h), dtype=bool)
    if below.size:
        active[polyhedron.equalities :] = -below.expr.value < below.dual_value
    target = np.pad(posed.z, (0, M.shape[0] - len(posed.z))) / unit
    h = polyhedron.h / unit
    best, edf = on_face(M, target, len(posed.z), G, h, start / unit, active, gateway.clock)
    return unit * best[:size], edf


def violation(model: Model, constraints: Constraints, coef: Array, gateway: Gateway) -> float:
    """Return the relative distance from some coefficients to the set that constraints leave."""
    unit = float(np.ptp(coef) + 1e-7 * np.abs(coef).max()) or 1.0
    shift = cp.Variable(model.size)
    moved = coef + cp.reshape(shift, model.shape, order="C")
    gateway.solve(
        cp.Problem(cp.Minimize(unit * cp.norm_inf(shift)), stated(constraints, moved)), unit=unit
    )
    return float(np.abs(shift.value).max()) / unit
