"""Affine penalty weights by SDPs over the shrinkage matrices ``0 <= A <= I``.

A balanced nominal layout takes one for each term, and any other layout a sequence of them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core.arrays import Array, symmetric
from cvxcube.design.bases.terms import term_name
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.search import Objective, search, with_mean
from cvxcube.multiresponse.smoother import TermWeights, Weight, with_spectrum
from cvxcube.multiresponse.weight_maps import WeightMap
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.sequential import Subproblem
from cvxcube.optimize.search.descent import descend

SEARCH_TOLERANCE = 1e-11  # the gain that is left, per score; each step is a solver's answer
_DROPPED = 100  # times the solver's accuracy: a direction of which less is kept is dropped


def shrinkage_variable(risk: AffineRisk, term: int) -> cp.Variable:
    """Return a term's shrinkage matrix, under the term's name."""
    name = term_name(risk.space.terms[term])
    return cp.Variable((risk.width, risk.width), symmetric=True, name=name)


def plain_problem(risk: AffineRisk, shrink_mean: bool, matrices: Sequence[Any]) -> cp.Problem:
    """Return the SDP in each term's shrinkage matrix ``A``; its value is the estimated risk.

    A term whose components are the rows of ``Z`` adds ``|Z (I - A)|^2 + rank tr(2 A - I)``.
    """
    identity = np.eye(risk.width)
    unpenalised = risk.most_kept * identity
    total = 0.0
    constraints = []
    for term, A in enumerate(matrices):
        if term in risk.searched_terms(shrink_mean):
            constraints += [A >> 0, A << unpenalised]
        else:
            constraints.append(A == unpenalised)
        [position] = risk.positions[term]
        rank = risk.space.rank[position]
        rss = cp.sum_squares(risk.roots[position] @ (identity - A))
        total += total_risk(rss, rank * cp.trace(A), rank * risk.width)
    return cp.Problem(cp.Minimize(total / risk.layout.rank), constraints)


class BalancedTerm:
    """A balanced nominal term's part of the SDP, in a ``step`` of about unit size.

    Up to a constant, its risk over its rank is ``tr(X S X) - 2 tr(X)``, where ``X = I - A`` is what
    is removed and ``S = Z'Z / rank``. Along the eigenvectors of ``S``, ``X_ij^2`` has the weight
    ``(S_i + S_j) / 2``. There ``X = least * I + units * step``, and the ridge removes ``least``.
    """

    def __init__(self, risk: AffineRisk, term: int) -> None:
        [position] = risk.positions[term]
        self.rank = risk.space.rank[position]
        _, singular, rows = np.linalg.svd(risk.roots[position] / np.sqrt(self.rank))
        self._risk = risk
        self._axes = rows.T
        self._least = risk.ridge / (risk.n + risk.ridge)
        signal = singular**2
        weights = np.add.outer(signal, signal) / 2
        units = (1 + weights) ** -0.5
        step = cp.Variable(weights.shape, symmetric=True)
        slopes = 2 * (self._least * signal - 1) * units.diagonal()
        self.objective = cp.sum(cp.multiply(weights * units**2, cp.square(step)))
        self.objective += slopes @ cp.diag(step)
        self._removed = cp.multiply(units, step)  # beyond what the ridge does
        self._unpenalised = risk.most_kept * np.eye(risk.width)
        self.cone = [self._removed >> 0, self._removed << self._unpenalised]

    @property
    def shrinkage(self) -> Any:
        """``A``, as an expression."""
        return self._unpenalised - self._axes @ self._removed @ self._axes.T

    def weight(self, negligible: float = 0.0) -> Weight:
        """Read the solver's answer. Drop a direction if under ``negligible`` is kept."""
        values, vectors = np.linalg.eigh(self._removed.value)
        removed = self._least + values.clip(min=0)
        removed[removed > 1 - negligible] = 1.0
        with np.errstate(divide="ignore"):
            penalties = self._risk.n * removed / (1 - removed)
        return Weight((penalties - self._risk.ridge).clip(min=0), self._axes @ vectors)


def minimise_convex(risk: AffineRisk, shrink_mean: bool, gateway: Gateway) -> TermWeights:
    """Solve a balanced nominal layout, by an SDP for each term."""
    weights = []
    for term in risk.searched_terms(shrink_mean):
        part = BalancedTerm(risk, term)
        gateway.solve(cp.Problem(cp.Minimize(part.objective), part.cone))
        weights.append(part.weight(_DROPPED * gateway.accuracy))
    return with_mean(risk, weights)


def minimise(risk: AffineRisk, shrink_mean: bool, gateway: Gateway) -> TermWeights:
    """Search any other layout, by a sequence of SDPs."""
    tol = gateway.tol or SEARCH_TOLERANCE
    return search(risk, shrink_mean, tol, WeightMap, SequentialSDP(risk.width, gateway))


class SequentialSDP:
    """A quasi-Newton descent whose steps are SDPs, over a stack of matrices ``0 <= Y <= I``.

    Its variable ``x`` lists the upper triangle of each matrix. ``further`` returns any further
    constraints on the matrices.
    """

    def __init__(
        self,
        width: int,
        gateway: Gateway,
        further: Callable[[list[Any]], list[Any]] = lambda matrices: [],
    ) -> None:
        self._gateway = gateway
        self._further = further
        self._subproblems: dict[int, Subproblem] = {}  # by the length of x
        self._rows, self._columns = np.triu_indices(width)
        self._place = np.empty((width, width), dtype=np.intp)  # of each entry in its triangle
        self._place[self._rows, self._columns] = np.arange(len(self._rows))
        self._place[self._columns, self._rows] = np.arange(len(self._rows))

    def __call__(self, objective: Objective, start: Array, accuracy: float) -> tuple[float, Array]:
        # An entry off the diagonal stands twice in its matrix.
        copies = np.tile(np.where(self._rows == self._columns, 1.0, 2.0), len(start))

        def of_triangles(x: Array) -> tuple[float, Array]:
            value, gradient = objective(self._matrices(x))
            return value, copies * self._triangles(gradient)

        x = self._triangles(start)
        _, gradient = of_triangles(x)
        # The first step then moves no entry by more than about a tenth.
        curvature = 10 * max(float(np.abs(gradient).max()), 1.0) * copies
        value, x = descend(of_triangles, x, lambda _: curvature, self._step, accuracy)
        return value, self._matrices(x)

    def nearest(self, stack: Array) -> Array:
        """Return the nearest stack that meets the constraints."""
        x = self._triangles(stack)
        return self._matrices(x + self._step(x, np.zeros(len(x)), np.ones(len(x))))

    def _step(self, x: Array, gradient: Array, B: Array) -> Array:
        if len(x) not in self._subproblems:
            self._subproblems[len(x)] = Subproblem(len(x), self._constraints, self._gateway)
        step = self._subproblems[len(x)].step(x, gradient, B)
        values, vectors = np.linalg.eigh(self._matrices(x + step))
        inside = symmetric(with_spectrum(values.clip(0, 1), vectors))  # a solver may overshoot
        return self._triangles(inside) - x

    def _constraints(self, x: Any) -> list[Any]:
        identity = np.eye(len(self._place))
        matrices = [
            cp.reshape(x[first + self._place.ravel()], identity.shape, order="C")
            for first in range(0, x.size, len(self._rows))
        ]
        bounds = [side >> 0 for Y in matrices for side in (Y, identity - Y)]
        return bounds + self._further(matrices)

    def _triangles(self, stack: Array) -> Array:
        return stack[:, self._rows, self._columns].ravel()

    def _matrices(self, x: Array) -> Array:
        return x.reshape(-1, len(self._rows))[:, self._place]
