"""Nonnegative minimum-biased estimation as a semidefinite program."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, null_space, symmetric
from cvxcube.core.errors import InfeasibleError
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.discrepancy import Reduced, Reduction
from cvxcube.nmbe.forms import Estimand, Quadratic, semidefinite_root
from cvxcube.optimize.conic.gateway import Gateway, Unverified
from cvxcube.optimize.conic.internals import Point, renamed
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes

Constraints = Callable[[Any, Any], Any]


def variables(order: int) -> tuple[cp.Variable, cp.Variable]:
    """Return ``C`` and ``c`` as a user meets them."""
    return cp.Variable((order, order), PSD=True, name="C"), cp.Variable(nonneg=True, name="c")


def plain_problem(
    estimand: Estimand, D: Array | None, weight: float, extra: Constraints | None, at: Coordinates
) -> cp.Problem:
    """Return (15)-(16) of Grządziel, On nonnegative minimum biased estimation, as written."""
    H = estimand.H
    C, c = variables(len(H))
    root = None if D is None else semidefinite_root(D)
    gap = H - C if root is None else root.T @ (H - C) @ root
    bias = cp.sum(cp.multiply(estimand.sample.B, C)) + c - estimand.h
    objective = cp.sum_squares(gap) + weight * cp.square(bias)
    stated = Stated(extra, C, c).constraints if extra else []
    return cp.Problem(cp.Minimize(objective), stated + confined(C, at))


def confined(C: cp.Variable, at: Coordinates) -> list[Any]:
    """Keep ``C`` to what some coordinates can hold."""
    if at.basis is None:
        return []
    return [(null_space(at.basis.T, 0.5).T / at.scale) @ C == 0]


def restated(extra: Constraints, at: Coordinates) -> Constraints:
    """Turn constraints on ``C`` into constraints on its ``G``."""
    if at.plain:
        return extra
    T = sparse.csr_array(at.T)
    return lambda G, c: extra(renamed(cp.symmetric_wrap(T @ G @ T.T), "C"), c)


def projected_root(matrix: Array) -> Array:
    """Return a root of the nearest semidefinite matrix to a solver's answer."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(values.clip(min=0)))[:, values > 0])


@dataclass(frozen=True, eq=False)
class _Axes:
    """For ``C = V G V'``, minimise ``|H - G|^2 + (tr(GB) + c - h)^2`` over ``G >= 0``, ``c >= 0``.

    Only the first ``seen`` rows and columns count in ``|H - G|``. ``s`` is about the root of the
    least objective, which may be 1e-17 of ``|H|^2``. So ``G`` is within ``s`` of ``H``, and also
    below ``(h + s) B^-1``. ``sizes`` is what those two leave of its diagonal.
    """

    V: Array | None  # None is the identity
    H: Array
    B_root: Array  # B = B_root' B_root
    h: float
    seen: int
    s: float
    sizes: Array

    @classmethod
    def plain(cls, estimand: Estimand, root_weight: float, s: float) -> "_Axes":
        """The user's own, for ``D = I``. Constraints on ``C`` stay sparse and exact in them."""
        sample, H, h = estimand.sample, estimand.H, root_weight * estimand.h
        most = (h + s) * np.sum(sample.root**2, axis=0) / root_weight
        B_root = np.sqrt(root_weight) * sample.inverse.T
        return cls(None, H, B_root, h, len(H), s, np.minimum(H.diagonal() + s, most))

    @classmethod
    def principal(cls, problem: Reduced, W: Array, s: float) -> "_Axes":
        """The axes of the parallel sum of the two bounds, which collinear columns cannot blur.

        ``W`` has a column for each coordinate of ``problem``, and then those that ``D`` ignores.
        """
        seen, spare = len(problem.b), W.shape[1] - len(problem.b)
        values, vectors = np.linalg.eigh(problem.H)
        roots = [
            (vectors / np.sqrt(values.clip(min=0) + s)).T,
            np.diag(problem.b / (problem.h + s)),
        ]
        _, singular, rows = np.linalg.svd(np.vstack([roots[0], roots[1] ** 0.5]), False)
        axes = np.eye(seen + spare)
        axes[:seen, :seen] = rows.T
        H = np.pad(symmetric(rows @ problem.H @ rows.T), (0, spare))
        B_root = np.sqrt(np.append(problem.b, np.ones(spare)))[:, None] * axes
        sizes = np.append(singular**-2.0, np.full(spare, problem.h + s))
        return cls(W @ axes, H, B_root, problem.h, seen, s, sizes)


class _Program:
    """The SDP in the step from ``H``, or from zero for an entry that is smaller than ``s``."""

    def __init__(self, at: _Axes) -> None:
        self.at, s, outer = at, at.s, np.sqrt(np.outer(at.sizes, at.sizes))
        seen = np.arange(len(outer)) < at.seen
        self._seen, self._outer = np.outer(seen, seen), outer
        self._origin = np.where(outer > s, at.H, 0.0)
        self._moves = np.where(self._seen, np.minimum(outer, s), outer)
        B = at.B_root.T @ at.B_root
        excess = float(np.vdot(B, self._origin)) - at.h
        self._c = max(-excess, 0.0)
        self.step, self.lift = cp.Variable(outer.shape, symmetric=True), cp.Variable()
        self.bias = cp.sum(cp.multiply(B * self._moves / s, self.step)) + self.lift
        self.bias += (excess + self._c) / s
        left, moves = self._seen * (at.H - self._origin) / s, self._seen * self._moves / s
        self.objective = cp.sum(cp.multiply(moves**2, cp.square(self.step))) + cp.square(self.bias)
        self.objective += np.sum(left**2) - 2 * cp.sum(cp.multiply(left * moves, self.step))
        self.c = self._c + s * self.lift
        self.scaled = self._origin / outer + cp.multiply(self._moves / outer, self.step)
        self.cone = [self.scaled >> 0, self.c >= 0]
        # An entry of H is rounded, and the objective's slope in it is at most about s.
        self.floor = 1e8 * EPS * float(np.linalg.norm(at.H)) / s

    def answer(self, point: Point) -> tuple[Array, float, float]:
        """Return a root of ``C``, ``c`` and the objective, for the nearest point of the cone."""
        at, G = self.at, self._origin + self._moves * point[self.step.id]
        root = np.sqrt(at.sizes)[:, None] * projected_root(G / self._outer)
        c = max(self._c + at.s * float(point[self.lift.id]), 0.0)
        gap, bias = self._seen * (at.H - root @ root.T), np.sum((at.B_root @ root) ** 2) + c - at.h
        return root if at.V is None else at.V @ root, c, float(np.sum(gap**2) + bias**2)

    @property
    def point(self) -> Point:
        return {self.step.id: self.step.value, self.lift.id: self.lift.value}

    def matrix(self, H: Array) -> tuple[Any, list[Any]]:
        """Return ``C`` in the user's coordinates, and any constraint that defines it."""
        V, change = self.at.V, cp.multiply(self._moves, self.step)
        if V is None:
            return self._origin + change, []
        whole = self.at.seen == len(V) and np.count_nonzero(self._origin) > V.size / 2
        origin = H - V @ (self.at.H - self._origin) @ V.T if whole else V @ self._origin @ V.T
        if len(V) <= 30:
            return symmetric(origin) + V @ change @ V.T, []
        half = cp.Variable(V.shape)  # one product at a time keeps the coefficients to order^3
        return symmetric(origin) + self.at.s * V @ half, [half == change @ V.T / self.at.s]

    @property
    def units(self) -> Array:
        """A typical change in each entry of ``C``."""
        V = self.at.V
        return self._moves if V is None else np.sqrt(V**2 @ self._moves**2 @ V.T**2)


def minimise(problem: Reduced, scale: float, gateway: Gateway) -> Array:
    """Return a root of the minimiser where ``h < tr(HB)``, whose objective is about ``scale``."""
    posed = _Program(_Axes.principal(problem, np.eye(len(problem.b)), np.sqrt(scale)))
    gateway.solve(
        cp.Problem(cp.Minimize(posed.objective), posed.cone),
        floor=posed.floor,
        reading=lambda probes: (problem.objective(posed.answer(probes.point)[0], 0.0) / scale, 0.0),
    )
    return posed.answer(posed.point)[0]


def holds(extra: Constraints, C: Array, c: float) -> bool:
    """Whether ``(C, c)`` plainly meets some constraints, with no search for their variables."""
    stated = Stated(extra, *_subjects(len(C)))
    values = [C, np.array(c)]
    return not stated.auxiliary and not stated.violation(values, values, values, Probes({}, {}, {}))


def _subjects(order: int) -> tuple[cp.Variable, cp.Variable]:
    return cp.Variable((order, order), symmetric=True, name="C"), cp.Variable(name="c")


def constrained(
    estimand: Estimand, reduction: Reduction, extra: Constraints, least: float, gateway: Gateway
) -> tuple[Quadratic, float]:
    """Return the minimiser under a user's constraints, and its objective.

    ``least`` is the objective without them, which is a first guess at its size.
    """
    problem, weight = reduction.reduce(estimand.H, estimand.h), reduction.root_weight
    W = np.hstack([reduction.W, reduction.unseen / np.sqrt(weight)])
    stated = Stated(extra, *_subjects(len(W)))
    s = float(np.sqrt(least)) or tolerances.ROUGH * (problem.size or problem.h) or 1.0

    def attempt(plain: bool) -> tuple[Quadratic, float]:
        if plain:
            at = _Axes.plain(estimand, weight, s)
            return _within(_Program(at), estimand.H, weight, stated, gateway)
        try:
            at = _Axes.principal(problem, W, s)
            return _within(_Program(at), estimand.H, weight, stated, gateway)
        except InfeasibleError:  # a rotation rounds, so only the user's coordinates can prove this
            attempt(plain=True)
            raise Unverified(f"{gateway.solver} did not converge; try another solver") from None

    guesses = [s]
    while True:
        for plain in [True, False] if reduction.plain else [False]:
            try:
                return attempt(plain)
            except Unverified as error:
                failure = error
                if failure.objective > 0:
                    s *= float(
                        np.sqrt(failure.objective).clip(tolerances.ROUGH**2, tolerances.ROUGH**-2)
                    )
        if len(guesses) > 2 or 0.1 < s / guesses[-1] < 10:
            raise failure
        guesses.append(s)


def _within(
    posed: _Program, H: Array, weight: float, stated: Stated, gateway: Gateway
) -> tuple[Quadratic, float]:
    at, (C, links) = posed.at, posed.matrix(H)
    constraints = [*posed.cone, *links, *stated.posed(C, posed.c / weight)]
    units = [posed.units, np.array(at.s / weight)]
    lengths = np.sqrt(at.sizes if at.V is None else at.V**2 @ at.sizes)
    sources = [len(H) * np.outer(lengths, lengths), np.array((at.h + at.s) / weight)]

    def reading(probes: Probes) -> tuple[float, float]:
        root, c, objective = posed.answer(probes.point)
        values = [root @ root.T, np.array(c / weight)]
        return objective / at.s**2, stated.violation(values, units, sources, probes)

    what, floor = "the constraints on C and c", posed.floor
    sdp = cp.Problem(cp.Minimize(posed.objective), constraints)
    best = gateway.solve(sdp, what, floor=floor, reading=reading).objective
    # D leaves part of C open. A positive bias has already made its trace least; else do so now.
    if at.seen < len(H) and posed.bias.value < 100 * gateway.accuracy:
        held = [posed.bias, *([posed.step[np.triu_indices(at.seen)]] if at.seen else [])]
        trace = cp.trace(posed.scaled[at.seen :, at.seen :])

        def still_best(probes: Probes) -> tuple[float, float]:
            objective, violation = reading(probes)
            found = np.trace(probes.point[posed.step.id][at.seen :, at.seen :])
            return float(found), max(
                violation, (objective - best) / (best + floor + 10 * tolerances.VERIFIED)
            )

        same = [each == each.value for each in held]
        gateway.solve(cp.Problem(cp.Minimize(trace), constraints + same), reading=still_best)
    root, c, objective = posed.answer(posed.point)
    return Quadratic(root, c / weight), objective
