"""Bounds that a constraint on ``C`` implies, in directions where a solver cannot see it.

Take ``tr(AC) <= r`` for a semidefinite ``A``. On a collinear design the eigenvalues of ``A`` may
span 15 orders of magnitude. Then ``C`` can be far too large along the last eigenvectors, while the
constraint holds to all the digits of its leading terms. But no term of the trace is negative, so
the sum over the last eigenvectors is at most ``r`` too, and that bound has a scale of its own.

Any convex constraint is treated so, through its tangent at an answer.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, symmetric
from cvxcube.nmbe.forms import Quadratic, semidefinite_root
from cvxcube.optimize.conic.internals import evaluate
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import requirements

_SUM_ROUNDING = 32 * EPS  # of the sizes of its terms


@dataclass(frozen=True, eq=False)
class TailBounds:
    """``sum_{j >= k} (a_j / a_k) u_j'K u_j <= r / a_k`` for each ``k``.

    ``a`` and ``u`` are the positive eigenvalues of ``A``, largest first, and their eigenvectors,
    in the axes in which ``C`` is ``K``.
    """

    a: Array
    u: Array
    r: float

    @property
    def _tails(self) -> Array:
        return np.triu(self.a / self.a[:, None])

    def excess(self, K_root: Array) -> float:
        """Return how far ``K = K_root @ K_root.T`` is over the bound that it breaks most."""
        along = np.sum((self.u.T @ K_root) ** 2, axis=1)
        return float(np.max(self._tails @ along - self.r / self.a))

    def posed(self, K: Any) -> Any:
        along = cp.sum(cp.multiply(self.u, K @ self.u), axis=0)
        return self._tails @ along <= self.r / self.a


def implied_bounds(stated: Stated, answer: Quadratic, axes: Array) -> Iterator[TailBounds]:
    """Yield the bounds on ``K``, for ``C = axes @ K @ axes'``, of each entry that is broken."""
    for A, r in _broken_tangents(stated, answer):
        root = _root_if_semidefinite(A)
        if root is None:
            continue
        u, singular, _ = np.linalg.svd(axes.T @ root, full_matrices=False)
        resolved = singular > tolerances.RANK * singular[0]
        yield TailBounds(singular[resolved] ** 2, u[:, resolved], max(r, 0.0))


def _broken_tangents(stated: Stated, answer: Quadratic) -> Iterator[tuple[Array, float]]:
    """Yield ``A`` and ``r`` for which ``tr(AC) <= r`` holds wherever the constraints do.

    A convex ``g(C, c) <= 0`` implies the same of its tangent ``tr(AC) + slope * c - r``. Where that
    slope is not negative, ``c >= 0`` lets it be left out.
    """
    C, c = stated.subjects
    order = len(answer.C)
    diagonal = np.arange(order) * (order + 1)
    at_answer = {C.id: answer.C, c.id: np.array(answer.c)}
    at_zero = {C.id: np.zeros((order, order)), c.id: np.array(0.0)}
    for g in _nonpositive_functions(stated):
        with np.errstate(all="ignore"):
            values = np.ravel(evaluate(g, at_answer), order="F")
            values_at_zero = np.ravel(evaluate(g, at_zero), order="F")
        gradients = _gradients(g, stated, answer) if (values > 0).any() else None
        if gradients is None:
            continue
        in_C, in_c = gradients
        # With one diagonal entry at most, the check of the stated constraint sees all there is.
        several = (in_C[diagonal] > 0).sum(axis=0) > 1
        for entry in np.flatnonzero((values > 0) & several & (in_c >= 0)):
            A = symmetric(in_C[:, [entry]].toarray().reshape(order, order))
            terms = np.append(A * answer.C, [in_c[entry] * answer.c, -values[entry]])
            rounding = _SUM_ROUNDING * np.abs(terms).sum()
            if abs(terms.sum() + values_at_zero[entry]) <= rounding:
                yield A, -float(values_at_zero[entry])  # g is linear from zero, so r is exact
            else:
                yield A, float(terms.sum() + rounding)


def _gradients(g: Any, stated: Stated, answer: Quadratic) -> tuple[Any, Array] | None:
    """Return them in ``C``, a sparse column for each entry of ``g``, and in ``c``; if any."""
    C, c = stated.subjects
    C.save_value(answer.C)
    c.save_value(np.array(answer.c))
    try:
        with np.errstate(all="ignore"):  # the answer may lie outside a function's domain
            gradients = g.grad
    except NotImplementedError:  # some of cvxpy's functions have none
        return None
    if C not in gradients or C.size == 1 or any(each is None for each in gradients.values()):
        return None
    in_c = gradients.get(c, np.zeros(g.size))
    if sparse.issparse(in_c):
        in_c = in_c.toarray()
    return sparse.csc_array(gradients[C]), np.ravel(in_c)


def _nonpositive_functions(stated: Stated) -> Iterator[Any]:
    """Yield each convex function of ``C`` and ``c`` alone that the constraints keep below zero."""
    auxiliary = {variable.id for variable in stated.auxiliary}
    for required in requirements(stated.constraints):
        if any(variable.id in auxiliary for variable in required.excess.variables()):
            continue
        if required.kind == "semidefinite" or not required.excess.is_convex():
            continue
        if any(part.is_complex() for part in required.excess.constants()):
            continue  # cvxpy has no gradient through complex numbers
        yield required.excess
        if required.kind == "equal":
            yield -required.excess


def _root_if_semidefinite(A: Array) -> Array | None:
    """Return ``R`` with ``A = R R'``, or None if there is none."""
    if A.diagonal().min() < 0:
        return None
    root = semidefinite_root(A)
    lengths = np.sqrt(A.diagonal())
    exact = np.abs(root @ root.T - A) <= tolerances.TIE * np.outer(lengths, lengths)
    return root if exact.all() else None
