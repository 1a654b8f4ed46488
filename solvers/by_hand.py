"""The same problems as a practised user would write them in cvxpy."""

from itertools import product

import cvxpy as cp
import numpy as np
from scipy import sparse


def _solve(problem, solver, tol):
    """Use one tolerance for everything, or the solver's default."""
    names = (
        ["tol_gap_abs", "tol_gap_rel", "tol_feas"]
        if solver == "clarabel"
        else ["eps_abs", "eps_rel"]
    )
    problem.solve(solver.upper(), **dict.fromkeys(names, tol) if tol else {})


def _basis(size):
    line = np.linalg.qr(np.vander(np.linspace(-1, 1, size), 2, increasing=True))[0]
    rough = np.linalg.svd(np.diff(np.eye(size), 2, axis=0), full_matrices=False)[2]
    return np.vstack([line.T, rough[::-1]])


def polytone(y, solver, tol=None):
    """Return the estimated risk of polytone shrinkage, once the answer is moved into the cone."""
    z = y
    for axis, size in enumerate(y.shape):
        z = np.moveaxis(np.tensordot(_basis(size), z, (1, axis)), 0, axis)
    index = np.arange(y.size).reshape(y.shape)
    terms = list(product([slice(0, 1), slice(1, None)], repeat=y.ndim))
    blocks = [np.moveaxis(index[term], axis, 0) for term in terms for axis in range(y.ndim)]
    upper, lower = (np.concatenate([b[part].ravel() for b in blocks]) for part in np.s_[:-1, 1:])
    identity = sparse.eye_array(y.size, format="csr")
    c, energy = cp.Variable(y.size), z.ravel() ** 2
    objective = energy @ cp.square(c) - 2 * (energy - 1) @ c
    constraints = [(identity[upper] - identity[lower]) @ c >= 0, c >= 0, c <= 1, c[0] == 1]
    _solve(cp.Problem(cp.Minimize(objective), constraints), solver, tol)
    found = c.value.clip(0, 1).reshape(y.shape)
    for term, axis in product(terms, range(y.ndim)):
        found[term] = np.minimum.accumulate(found[term], axis=axis)
    found.flat[0] = 1
    return np.mean((1 - found) ** 2 * z**2 + 2 * found - 1)


def nmbe(X, y, H, solver, tol=None):
    """Return the objective at the answer's nearest semidefinite matrix."""
    B, C, c = np.linalg.inv(X.T @ X), cp.Variable(H.shape, PSD=True), cp.Variable(nonneg=True)
    objective = cp.sum_squares(H - C) + cp.square(cp.sum(cp.multiply(B, C)) + c)
    _solve(cp.Problem(cp.Minimize(objective)), solver, tol)
    values, vectors = np.linalg.eigh(C.value)
    found = vectors * values.clip(min=0) @ vectors.T
    return np.sum((H - found) ** 2) + (np.sum(B * found) + max(c.value, 0)) ** 2
