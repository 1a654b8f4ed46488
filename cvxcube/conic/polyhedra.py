"""Linear constraints as matrices, and exact least squares on the face where they are active."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import norm, splu

from cvxcube.arrays import Array, Mask
from cvxcube.conic.gateway import compiled
from cvxcube.progress import Clock


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """``G @ [x, extra] <= h``, with equality in the first rows. Rows have unit length."""

    G: Any
    h: Array
    equalities: int

    @classmethod
    def of(cls, constraints: list[Any], x: cp.Variable) -> "Polyhedron | None":
        """Read constraints on ``x``, or return None unless cvxpy reduces them to linear ones."""
        marker = cp.Minimize(np.arange(1.0, x.size + 1) @ x)  # its coefficients locate x
        data = compiled(cp.Problem(marker, constraints), "clarabel")[0]
        dims, c = data["dims"], data["c"]
        if dims.zero + dims.nonneg < len(data["b"]):
            return None
        G = sparse.csc_array(data["A"])[:, np.argsort(np.where(c > 0, c, np.inf), kind="stable")]
        lengths = norm(G, axis=1)
        lengths[lengths == 0] = 1.0
        return cls(sparse.csr_array(G / lengths[:, None]), data["b"] / lengths, dims.zero)

    def constraints(self, point: Any) -> list[Any]:
        """Return the equalities and the inequalities; either may have no rows."""
        G, h, k = self.G, self.h, self.equalities
        return [G[:k] @ point == h[:k], G[k:] @ point <= h[k:]]

    def reach(self, size: int) -> float:
        """Return how far the origin is from meeting the rows that involve ``x`` alone."""
        misses = np.where(np.arange(len(self.h)) < self.equalities, np.abs(self.h), -self.h)
        alone = np.asarray(abs(self.G[:, size:]).sum(axis=1)).ravel() == 0
        return float(misses[alone].max(initial=0.0))


def on_face(
    M: Any, target: Array, observed: int, G: Any, h: Array, point: Array, active: Mask, clock: Clock
) -> tuple[Array, float]:
    """Refine a near minimiser of ``|M x - target|`` over ``G x <= h``; all are of unit size.

    Returns it with the trace of the smoother of the first ``observed`` rows, which is the
    divergence of the fit. A solver leaves the active constraints a little slack, and may miss
    one; this meets them exactly, and adds any that block the way.
    """
    solve = _sparse_step if sparse.issparse(M) else _dense_step
    x, active, first = point, active.copy(), None
    for _ in range(30):
        clock.tick()
        slack = h - G @ x
        step, edf = solve(M, target - M @ x, observed, G[active], slack[active])
        first = edf if first is None else first
        rise = G @ step
        blocking = np.flatnonzero(~active & (rise > slack.clip(min=0) + 1e-11))
        if not len(blocking):
            before, after = (np.sum((M @ at - target) ** 2) for at in (point, x + step))
            met = np.abs(rise - slack)[active].max(initial=0.0) < 1e-9
            if met and after <= before + 1e-7 * (1 + before):
                return x + step, edf
            break
        fractions = slack[blocking].clip(min=0) / rise[blocking]
        x = x + fractions.min() * step
        active[blocking[fractions <= fractions.min() * (1 + 1e-6)]] = True
    assert first is not None
    return point, first


def _dense_step(
    M: Array, rest: Array, observed: int, G: Array, slack: Array
) -> tuple[Array, float]:
    left, values, right = np.linalg.svd(G, full_matrices=len(G) < G.shape[1])
    rank = np.count_nonzero(values > 1e-10)
    step, free = right[:rank].T @ (left[:, :rank].T @ slack / values[:rank]), right[rank:].T
    left, values, right = np.linalg.svd(M @ free, full_matrices=False)
    rank = np.count_nonzero(values > 1e-12)
    step += free @ (right[:rank].T @ (left[:, :rank].T @ (rest - M @ step) / values[:rank]))
    return step, float(np.sum(left[:observed, :rank] ** 2))


def _sparse_step(M: Any, rest: Array, observed: int, G: Any, slack: Array) -> tuple[Array, float]:
    """The trace is the slope of a log-determinant in the data's weight, by a complex step."""
    give, tiny = 1e-12, 1e-8  # a little give lets redundant rows and unused variables through
    data, size = M[:observed], M.shape[1]
    gram = M.T @ M + 1j * tiny * (data.T @ data) + give * sparse.eye_array(size)
    system = sparse.block_array([[gram, G.T], [G, -give * sparse.eye_array(G.shape[0])]])
    factor = splu(system.tocsc())
    pivots = factor.U.diagonal()
    step = factor.solve(np.concatenate([M.T @ rest, slack]).astype(complex))[:size].real
    return step, float(np.sum(pivots.imag / pivots.real)) / tiny
