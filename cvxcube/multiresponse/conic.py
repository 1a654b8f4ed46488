"""Affine penalty weights by SDPs over ``0 <= A <= I``.

A balanced nominal layout takes one for each term, and any other layout a sequence of them.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.design.bases.terms import term_name
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.search import Objective, WeightMap, search
from cvxcube.multiresponse.smoother import TermWeights, Weight
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.sequential import Subproblem
from cvxcube.optimize.search.descent import descend


def plain_problem(risk: AffineRisk, shrink_mean: bool) -> cp.Problem:
    """Return the SDP with a matrix ``A`` named after each term; its value is the risk."""
    identity, most = np.eye(risk.width), risk.n / (risk.n + risk.ridge)
    total, constraints = 0.0, []
    for number, term in enumerate(risk.space.terms):
        at = int(risk.members[number][0])
        A = cp.Variable(identity.shape, symmetric=True, name=term_name(term))
        constraints += (
            [A >> 0, A << most * identity] if term or shrink_mean else [A - most * identity == 0]
        )
        rank, rss = risk.space.rank[at], cp.sum_squares(risk.roots[at] @ (identity - A))
        total += total_risk(rss, rank * cp.trace(A), rank * risk.width)
    return cp.Problem(cp.Minimize(total / risk.layout.rank), constraints)


def affine_shrinkage(risk: AffineRisk, term: int, gateway: Gateway) -> Weight:
    """Minimise ``|Z X|^2 - 2 rank tr(X)`` for ``X = I - A``, scaled by the spectrum of ``Z'Z``."""
    at = int(risk.members[term][0])
    _, singular, rows = np.linalg.svd(risk.roots[at] / np.sqrt(risk.space.rank[at]))
    pairs = np.add.outer(singular**2, singular**2) / 2
    identity, least, width = (
        np.eye(risk.width),
        risk.ridge / (risk.n + risk.ridge),
        (1 + pairs) ** -0.5,
    )
    step = cp.Variable(pairs.shape, symmetric=True)
    rise = cp.multiply(width, step)
    slope = 2 * (least * singular**2 - 1) * width.diagonal()
    objective = cp.sum(cp.multiply(pairs * width**2, cp.square(step))) + slope @ cp.diag(step)
    gateway.solve(cp.Problem(cp.Minimize(objective), [rise >> 0, rise << (1 - least) * identity]))
    values, vectors = np.linalg.eigh(rise.value)
    rest = np.where(least + values > 1 - 100 * gateway.accuracy, 1.0, least + values.clip(min=0))
    with np.errstate(divide="ignore"):
        return Weight((risk.n * rest / (1 - rest) - risk.ridge).clip(min=0), rows.T @ vectors)


def minimise(risk: AffineRisk, shrink_mean: bool, gateway: Gateway) -> TermWeights:
    descent = _Descent(risk.width, gateway)
    return search(
        risk, shrink_mean, gateway.tol or 10 * tolerances.CONIC_SEARCH, WeightMap, descent
    )


class _Descent:
    """A quasi-Newton method whose steps are SDPs, in the upper triangles of the matrices."""

    def __init__(self, width: int, gateway: Gateway) -> None:
        self._gateway, self._subproblems = gateway, dict[int, Subproblem]()
        self._i, self._j = i, j = np.triu_indices(width)
        self._place = np.empty((width, width), dtype=np.intp)  # of each entry in the triangle
        self._place[i, j] = self._place[j, i] = np.arange(len(i))

    def _within(self, x: Any) -> list[Any]:
        place, identity = self._place, np.eye(len(self._place))
        firsts = range(0, x.size, len(self._i))
        matrices = [cp.reshape(x[k + place.ravel()], place.shape, order="C") for k in firsts]
        return [side >> 0 for Y in matrices for side in (Y, identity - Y)]

    def __call__(self, function: Objective, Ys: Array, accuracy: float) -> tuple[float, Array]:
        i, j, count = self._i, self._j, len(Ys)
        if count not in self._subproblems:
            self._subproblems[count] = Subproblem(count * len(i), self._within, self._gateway)
        copies = np.tile(np.where(i == j, 1.0, 2.0), count)

        def matrices(x: Array) -> Array:
            return x.reshape(count, -1)[:, self._place]

        def packed(x: Array) -> tuple[float, Array]:
            value, gradient = function(matrices(x))
            return value, copies * gradient[:, i, j].ravel()

        def step(x: Array, gradient: Array, B: Array) -> Array:
            moved = matrices(x + self._subproblems[count].step(x, gradient, B))
            return _between_0_and_1(moved)[:, i, j].ravel() - x

        start = Ys[:, i, j].ravel()
        curvature = 10 * max(float(np.abs(packed(start)[1]).max()), 1.0) * copies
        value, x = descend(packed, start, lambda _: curvature, step, accuracy)
        return value, matrices(x)


def _between_0_and_1(Ys: Array) -> Array:
    values, vectors = np.linalg.eigh(Ys)
    return symmetric((vectors * values.clip(0, 1)[:, None, :]) @ vectors.swapaxes(1, 2))
