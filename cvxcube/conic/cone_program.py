"""The standard form that cvxpy compiles to: its scaling, and its optimality conditions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.arrays import Array


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise ``x'Px / 2 + c'x`` subject to ``A x + s = b``, with ``s`` in the cones ``dims``."""

    P: Any
    c: Array
    A: Any
    b: Array
    dims: Any
    row_scale: Array

    @classmethod
    def scaled(cls, data: dict[str, Any], unit: float) -> "ConeProgram":
        """Measure the variables in ``unit``, and bring each constraint to unit size.

        A solver's tolerances are absolute, so without this they depend on users' units.
        """
        A, b, dims = sparse.csc_array(data["A"], copy=True), data["b"] / unit, data["dims"]
        size = np.abs(b)
        np.maximum.at(size, A.indices, np.abs(A.data))
        start = dims.zero + dims.nonneg
        if dims.soc:  # a cone is kept only by a factor common to its rows
            end = start + sum(dims.soc)
            firsts = np.cumsum([0, *dims.soc[:-1]])
            size[start:end] = np.repeat(np.maximum.reduceat(size[start:end], firsts), dims.soc)
            start = end
        size[start:] = 1.0
        row_scale = 1 / np.where(size > 0, size, 1.0)
        A.data *= row_scale[A.indices]
        P = sparse.csc_array(data["P"] if "P" in data else (A.shape[1], A.shape[1]))
        return cls(P, data["c"] / unit, A, b * row_scale, dims, row_scale)

    def error(self, x: Array, s: Array, z: Array) -> float:
        """Return the largest relative failure of the optimality conditions."""
        if not all(np.isfinite(part).all() for part in (x, s, z)):
            return np.inf
        size, Px = abs(self.A), self.P @ x
        zero, linear = self.dims.zero, self.dims.zero + self.dims.nonneg
        s, z = s.copy(), z.copy()
        s[:zero] = 0.0
        for vector in (s, z):
            vector[zero:linear] = vector[zero:linear].clip(min=0)
        primal = np.abs(self.A @ x + s - self.b) / (1 + np.abs(self.b) + size @ np.abs(x))
        dual = np.abs(Px + self.c + self.A.T @ z).max() / (
            1 + (np.abs(self.c) + np.abs(Px) + size.T @ np.abs(z)).max()
        )
        terms = np.array([x @ Px, self.c @ x, self.b @ z])
        gap = abs(terms.sum()) / (1 + np.abs(terms).max())
        return float(max(primal.max(initial=0.0), dual, gap))
