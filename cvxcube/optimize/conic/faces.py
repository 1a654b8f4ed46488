"""The face of a polyhedron on which an answer lies, and the divergence of least squares there."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.progress import Clock
from cvxcube.optimize.conic import backends, scaling
from cvxcube.optimize.conic.backends import Answer
from cvxcube.optimize.conic.cone_program import ConeProgram
from cvxcube.optimize.conic.cones import Cones
from cvxcube.optimize.conic.tangents import RowMap

_BEYOND_ERROR = 1e-3  # a slack or a multiplier of this size is beyond any solver's error
_ZOOM = 1e-4  # the unit of a magnified problem, in the units of the one before
_MOST_ZOOMS = 3
_ZOOMED_GAP = 1e-5  # a magnified problem with a greater duality gap counts as unsolved

_MOST_DENSE_COLUMNS = 300  # with more, the divergence of a sparse problem avoids the SVD
_REDUNDANT_ROW = 1e-10  # a smaller singular value among the binding rows is zero
_IMAGINARY_STEP = 1e-8  # the step in the data's weight, for a derivative


def refined(program: ConeProgram, answer: Answer, solver: str, clock: Clock) -> tuple[Array, Mask]:
    """Return a sharper answer under linear constraints, and the rows that bind at it.

    Entries far below the rest hardly count in the objective, so a solver leaves them rough.
    Here the rows that plainly bind become equalities, their pull is taken out of the objective,
    and what is left is magnified and solved again, until no row is in doubt.
    """
    # A point x of the present program is origin + unit * x in the first one.
    origin = np.zeros(len(answer.x))
    unit = 1.0
    first_rows = np.arange(len(answer.z))
    for zooms in range(_MOST_ZOOMS):
        slack = program.slack(answer.x)
        binds = _binding(program, answer, least_multiplier=_BEYOND_ERROR)
        if zooms and (binds | (slack > _BEYOND_ERROR)).all():
            break
        order = np.argsort(~binds, kind="stable")
        magnified = _magnified(program, answer, binds, order)
        clock.tick()
        found = backends.call(solver, magnified, tolerances.SOLVER, clock)
        if not (np.isfinite(found.x).all() and magnified.gap(found.x, found.z) < _ZOOMED_GAP):
            break
        origin = origin + unit * answer.x
        unit *= _ZOOM
        first_rows = first_rows[order]
        program = magnified
        answer = found
    active = np.empty(len(first_rows), dtype=bool)
    active[first_rows] = _binding(program, answer, least_multiplier=-np.inf)
    return origin + unit * answer.x, active


def _binding(program: ConeProgram, answer: Answer, least_multiplier: float) -> Mask:
    """Mark the equalities, and the inequalities whose multiplier exceeds their slack."""
    is_equality = np.arange(len(answer.z)) < program.cones.zero
    return is_equality | (answer.z > np.maximum(program.slack(answer.x), least_multiplier))


def _magnified(program: ConeProgram, answer: Answer, binds: Mask, order: Ints) -> ConeProgram:
    """Return the program close around an answer, with its rows in a new order.

    Those that bind come first, as equalities, and ``z'(A x - b)`` over them joins the objective.
    """
    count = len(binds)
    pull = program.A.T @ np.where(binds, answer.z, 0.0)
    motion = _ZOOM * abs(program.A).max(axis=1).toarray() if count else np.zeros(0)
    sizes = np.maximum(motion, np.abs(program.slack(answer.x))).clip(min=tolerances.TINY)
    matrix = sparse.csr_array((1 / sizes[order], (np.arange(count), order)), (count, count))
    equalities = int(np.count_nonzero(binds))
    rows = RowMap(matrix, Cones(zero=equalities, nonnegative=count - equalities))
    units = np.full(len(answer.x), _ZOOM)
    pulled = replace(program, c=program.c + pull)
    return scaling.restated(pulled, answer.x, units, rows, _ZOOM**2).program


def divergence(M: Any, observed: int, G: Any) -> float:
    """Return the divergence of least squares ``|target - M x|^2`` on the face ``G x = 0``.

    That is the trace of the smoother of the first ``observed`` rows of ``M``, which are the data's.
    ``G`` has rows of unit size, and may have further columns for variables that ``M`` lacks.
    """
    if sparse.issparse(M) and G.shape[1] > _MOST_DENSE_COLUMNS:
        M = sparse.csr_array(M, copy=True)
        M.resize(M.shape[0], G.shape[1])
        return _sparse_divergence(M, observed, G)
    if sparse.issparse(M):
        M = M.toarray()
    _, values, right = np.linalg.svd(G.toarray(), full_matrices=G.shape[0] < G.shape[1])
    rank = np.count_nonzero(values > _REDUNDANT_ROW)
    along_face = right[rank:, : M.shape[1]].T
    left, values, _ = np.linalg.svd(M @ along_face, full_matrices=False)
    return float(np.sum(left[:observed, values > tolerances.RANK] ** 2))


def _sparse_divergence(M: Any, observed: int, G: Any) -> float:
    """The trace is the slope of a log-determinant in the data's weight, by a complex step."""
    data = M[:observed]
    ridge = tolerances.RANK  # lets redundant rows and unused variables through
    gram = M.T @ M + 1j * _IMAGINARY_STEP * (data.T @ data) + ridge * sparse.eye_array(M.shape[1])
    system = sparse.block_array([[gram, G.T], [G, -ridge * sparse.eye_array(G.shape[0])]])
    pivots = splu(system.tocsc()).U.diagonal()
    return float(np.sum(pivots.imag / pivots.real)) / _IMAGINARY_STEP
