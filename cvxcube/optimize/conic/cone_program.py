"""The standard form that cvxpy compiles to, and what multipliers prove about it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints
from cvxcube.optimize.conic.cones import Cones

# What a certificate of infeasibility is held to.
_COEFFICIENT_ERROR = 1e-10  # the relative change in the constraints that would make it exact
_DUAL_CONE_ERROR = 1e-8  # how far a cone's multipliers may be from its dual
_MARGIN = 1e3  # how many times the contradiction must exceed the error that is left
_CLEANINGS = 12  # the most attempts to make an inexact certificate exact
_NEGLIGIBLE_FACTOR = 1e-3  # a multiplier that a cleaning shrinks by this much is set to zero


class Entries(NamedTuple):
    """The nonzero entries of a matrix, with their absolute values."""

    rows: Ints
    columns: Ints
    sizes: Array


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise ``x'Px / 2 + c'x`` subject to ``b - A x`` in the cones.

    ``P`` and ``A`` are sparse. Throughout, ``z`` holds a Lagrange multiplier for each row.
    """

    P: Any
    c: Array
    A: Any
    b: Array
    cones: Cones

    @cached_property
    def entries(self) -> Entries:
        """The nonzero entries of ``A``."""
        table = self.A.tocoo()
        nonzero = table.data != 0
        return Entries(table.row[nonzero], table.col[nonzero], np.abs(table.data[nonzero]))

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
        cones = self.cones
        z = z.copy()
        z[cones.inequalities] = z[cones.inequalities].clip(min=0)
        complementarity = np.bincount(cones.of_row, z * (self.b - self.A @ x), cones.count)
        stationarity = (self.P @ x + self.c + self.A.T @ z) * np.maximum(np.abs(x), 1.0)
        gap = np.abs(complementarity).sum() + np.linalg.norm(stationarity)
        if not cones.polyhedral:  # the bound holds only for multipliers in the dual cone
            gap += cones.outside_dual(z) @ cones.largest(np.abs(z))
        return float(gap)

    def proves_infeasible(self, z: Array) -> bool:
        """Whether ``z``, once cleaned, proves that no point is feasible (Farkas' lemma).

        That takes ``z`` in the dual cone, ``b'z < 0`` and ``A'z = 0``. The last must hold
        relative to the terms of each column, so that no choice of units can bring it about, and
        ``b'z`` must stand far above the error that is left.
        """
        rows, columns, sizes = self.entries
        for _ in range(_CLEANINGS):
            terms: Any = np.bincount(columns, sizes * np.abs(z[rows]), len(self.c))
            contradiction = -self.b @ z
            if not (np.isfinite(terms).all() and contradiction > 0):
                return False
            terms = terms.clip(min=tolerances.TINY)
            error = np.max(np.abs(self.A.T @ z) / terms, initial=EPS)
            doubt = _MARGIN * error * np.abs(self.b * z).sum()
            if error > _COEFFICIENT_ERROR or not contradiction > doubt:
                z = self._cleaned(z, terms)
                continue
            outside = ~(self.cones.outside_dual(z) <= _DUAL_CONE_ERROR)
            if not outside.any():
                return True
            z = np.where(outside[self.cones.of_row], 0.0, z)  # the proof may not need those cones
        return False

    def _cleaned(self, z: Array, terms: Array) -> Array:
        """Scale each multiplier by a factor near one, so that ``A'z = 0``.

        ``terms`` is ``|A|'|z|``, the size of what cancels in each column.
        """
        shares = sparse.diags_array(1 / terms) @ self.A.T.multiply(z)
        factors = _nearest_to_ones(shares)
        return z * np.where(factors > _NEGLIGIBLE_FACTOR, factors, 0.0)


def _nearest_to_ones(matrix: Any) -> Array:
    """Project a vector of ones on the null space of a matrix whose rows have unit size."""
    rows, size = matrix.shape
    ridge = tolerances.ROUNDING * sparse.eye_array(rows)  # lets redundant rows through
    system = sparse.block_array([[sparse.eye_array(size), matrix.T], [matrix, -ridge]])
    try:
        factor = splu(system.tocsc())
    except RuntimeError:  # singular in floating point; zero lies in every null space
        return np.zeros(size)
    vector = np.ones(size)
    for _ in range(3):  # each repetition takes out more of what the ridge left
        vector = factor.solve(np.concatenate([vector, np.zeros(rows)]))[:size]
    return vector
