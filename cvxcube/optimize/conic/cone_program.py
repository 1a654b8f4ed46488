"""The standard form that cvxpy compiles to, and what multipliers prove about it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.optimize.conic.cones import Cones

_CERTAIN = 1e-10  # the relative change in the constraints' coefficients that a certificate allows


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise ``x'Px / 2 + c'x`` subject to ``b - A x`` in the cones. ``z`` are multipliers."""

    P: Any
    c: Array
    A: Any
    b: Array
    cones: Cones

    @cached_property
    def entries(self) -> tuple[Any, Any, Array]:
        """The rows, columns and sizes of the nonzero entries of ``A``."""
        table = self.A.tocoo()
        nonzero = table.data != 0
        return table.row[nonzero], table.col[nonzero], np.abs(table.data[nonzero])

    def value(self, x: Array) -> float:
        return float(x @ (self.P @ x) / 2 + self.c @ x)

    def slack(self, x: Array) -> Array:
        """Return ``b - A x``, with zero for what is only rounding error."""
        rows, columns, sizes = self.entries
        terms = np.abs(self.b) + np.bincount(rows, sizes * np.abs(x[columns]), len(self.b))
        slack = self.b - self.A @ x
        return np.where(np.abs(slack) > 2 * EPS * terms, slack, 0.0)

    def gap(self, x: Array, z: Array) -> float:
        """Return how far the value at ``x`` may be from the least, for variables of unit size.

        With ``r = P x + c + A'z``, a feasible ``y`` has a value of at least
        ``value(x) - z'(b - A x) + r'(y - x)``. Each cone's part of the middle term counts by its
        size, since a negative part means that ``x`` gains by breaking that constraint.
        """
        cones, z = self.cones, z.copy()
        z[cones.z : cones.linear] = z[cones.z : cones.linear].clip(min=0)
        parts = np.bincount(cones.owner, z * (self.b - self.A @ x), len(cones.lengths))
        residual = (self.P @ x + self.c + self.A.T @ z) * np.maximum(np.abs(x), 1.0)
        stray = 0.0 if cones.polyhedral else cones.outside_dual(z) @ cones.largest(np.abs(z))
        return float(np.abs(parts).sum() + np.linalg.norm(residual) + stray)

    def certificate(self, z: Array) -> bool:
        """Whether ``z``, once cleaned, proves that no point is feasible.

        That takes ``z`` in the dual cone, ``b'z < 0`` and ``A'z = 0``. The last must hold
        relative to the terms of each column, so that no choice of units can bring it about, and
        ``b'z`` must stand far above the error that is left.
        """
        rows, columns, sizes = self.entries
        for _ in range(12):
            terms = np.bincount(columns, sizes * np.abs(z[rows]), len(self.c))
            if not (np.isfinite(terms).all() and self.b @ z < 0):
                return False
            error = np.max(np.abs(self.A.T @ z) / terms.clip(min=tolerances.TINY), initial=EPS)
            if error <= _CERTAIN and -self.b @ z > 1e3 * max(error, EPS) * np.abs(self.b * z).sum():
                outside = self.cones.outside_dual(z) > 100 * _CERTAIN
                if not outside.any():
                    return True
                z = z * ~outside[self.cones.owner]  # the proof may not need those cones
                continue
            shares = sparse.diags_array(1 / terms.clip(min=tolerances.TINY)) @ self.A.T.multiply(z)
            factors = _nearest_to_ones(shares)
            z = z * np.where(factors > tolerances.ROUGH, factors, 0.0)
        return False


def _nearest_to_ones(matrix: Any) -> Array:
    """Project a vector of ones on the null space of a matrix whose rows have unit size."""
    rows, size = matrix.shape
    give = tolerances.ROUNDING * sparse.eye_array(rows)  # lets redundant rows through
    factor = splu(sparse.block_array([[sparse.eye_array(size), matrix.T], [matrix, -give]]).tocsc())
    vector = np.ones(size)
    for _ in range(3):
        vector = factor.solve(np.concatenate([vector, np.zeros(rows)]))[:size]
    return vector
