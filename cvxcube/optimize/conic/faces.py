"""The face of a polyhedron on which an answer lies, and least squares on that face."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.progress import Clock
from cvxcube.optimize.conic import backends, scaling
from cvxcube.optimize.conic.backends import Answer
from cvxcube.optimize.conic.cone_program import ConeProgram
from cvxcube.optimize.conic.cones import Cones

_PLAIN = 1e-3  # a slack or a multiplier of this size is beyond any solver's error
_ZOOM = 1e-4


def refined(program: ConeProgram, answer: Answer, solver: str, clock: Clock) -> tuple[Array, Mask]:
    """Return a sharper answer under linear constraints, and the rows that bind at it.

    Entries far below the rest hardly count in the objective, so a solver leaves them rough.
    Here the rows that plainly bind become equalities, their pull is taken out of the objective,
    and what is left is magnified and solved again, until no row is in doubt.
    """
    x, z, origin, unit = answer.x, answer.z, np.zeros(len(answer.x)), 1.0
    numbers = np.arange(len(z))  # of the original's rows, in their present order
    for depth in range(3):
        slack, equal = program.slack(x), np.arange(len(z)) < program.cones.z
        held = equal | (z > np.maximum(slack, _PLAIN))
        if depth and (held | (slack > _PLAIN)).all():
            break
        order = np.argsort(~held, kind="stable")
        pulled = replace(program, c=program.c + program.A.T @ (z * held))
        motion = _ZOOM * abs(program.A).max(axis=1).toarray() if len(z) else slack
        sizes = np.maximum(motion, np.abs(slack)).clip(min=tolerances.TINY)
        rows = sparse.csr_array((1 / sizes[order], (np.arange(len(z)), order)), (len(z),) * 2)
        cones = Cones(int(held.sum()), int((~held).sum()))
        zoomed = scaling.restated(pulled, x, np.full(len(x), _ZOOM), rows, cones, _ZOOM**2).program
        clock.tick()
        found = backends.call(solver, zoomed, tolerances.SOLVER, clock)
        if not (
            np.isfinite(found.x).all() and zoomed.gap(found.x, found.z) < 100 * tolerances.VERIFIED
        ):
            break
        origin, unit = origin + unit * x, unit * _ZOOM
        program, x, z, numbers = zoomed, found.x, found.z, numbers[order]
    active = np.empty(len(z), dtype=bool)
    active[numbers] = (np.arange(len(z)) < program.cones.z) | (z > program.slack(x))
    return origin + unit * x, active


def divergence(M: Any, observed: int, G: Any) -> float:
    """Return the trace of the smoother of the first ``observed`` rows of ``M``, where ``G x = 0``.

    That is the divergence of least squares on a face. ``G`` has rows of unit size, and may have
    further columns for variables that the objective does not hold.
    """
    if sparse.issparse(M) and G.shape[1] > 300:
        M = sparse.csr_array(M, copy=True)
        M.resize(M.shape[0], G.shape[1])
        return _sparse_divergence(M, observed, G)
    M, G = M.toarray() if sparse.issparse(M) else M, G.toarray()
    _, values, right = np.linalg.svd(G, full_matrices=len(G) < G.shape[1])
    free = right[np.count_nonzero(values > 100 * tolerances.RANK) :, : M.shape[1]].T
    left, values, _ = np.linalg.svd(M @ free, full_matrices=False)
    return float(np.sum(left[:observed, values > tolerances.RANK] ** 2))


def _sparse_divergence(M: Any, observed: int, G: Any) -> float:
    """The trace is the slope of a log-determinant in the data's weight, by a complex step."""
    give, tiny = (
        tolerances.RANK,
        100 * tolerances.COMPLEX_STEP,
    )  # a little give lets redundant rows and unused variables through
    data, size = M[:observed], M.shape[1]
    gram = M.T @ M + 1j * tiny * (data.T @ data) + give * sparse.eye_array(size)
    system = sparse.block_array([[gram, G.T], [G, -give * sparse.eye_array(G.shape[0])]])
    pivots = splu(system.tocsc()).U.diagonal()
    return float(np.sum(pivots.imag / pivots.real)) / tiny
