"""The system ``I + diag(delta) K``, where the symmetric ``K`` starts with a diagonal block.

That block has one ``delta``, and is eliminated, so only a Schur complement is inverted. With ``k``
for its diagonal, and subscripts 1 and 2 for it and the rest,

    b = 1 / (1 + delta_1 k),    V = -diag(b) K_12,    U = [delta_1 V; I],
    B_2 = (I + delta_2 (K_22 + delta_1 K_21 V))^-1,    T = B_2 delta_2,

the inverse is ``B = diag(b, 0) + U [T V', B_2]``. The diagonal block may be empty.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, inverted


class Bordered(NamedTuple):
    """The symmetric matrix ``[[diag(diagonal), side], [side', corner]]``."""

    diagonal: Array
    side: Array
    corner: Array

    def inner(self, other: "Bordered") -> float:
        """Return the trace of the product of the two."""
        off_diagonal = 2 * np.vdot(self.side, other.side)
        on_diagonal = self.diagonal @ other.diagonal + np.vdot(self.corner, other.corner)
        return float(on_diagonal + off_diagonal)


class BorderedSystem:
    """``B = (I + delta K)^-1``, and the symmetric ``R = B delta``.

    ``null`` spans the directions in which the Schur complement is singular.
    """

    def __init__(self, K: Bordered, delta: Array, null: Array) -> None:
        self._k = K.diagonal
        self._split = len(K.diagonal)
        self._delta_1 = delta[0] if self._split else 0.0
        self._delta_2 = delta[self._split :]
        self._b = 1 / (1 + self._delta_1 * K.diagonal)
        self._V = -self._b[:, None] * K.side
        self._reduced_K = K.corner
        if self._split:
            self._reduced_K = K.corner + self._delta_1 * (K.side.T @ self._V)
        self._schur = self._delta_2[:, None] * self._reduced_K
        self._schur.flat[:: len(self._schur) + 1] += 1
        self._B_2 = inverted(self._schur + null @ null.T if null.size else self._schur)
        self._T = self._B_2 * self._delta_2

    @property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self._schur).logabsdet - np.log(self._b).sum())

    def _gathered(self, x: Array) -> Array:
        """Return ``U' x``."""
        return np.asarray(x[self._split :] + self._delta_1 * (x[: self._split] @ self._V))

    def times_R(self, x: Array) -> Array:
        """Return ``R x``."""
        second = self._T @ self._gathered(x)
        first = self._delta_1 * (self._b * x[: self._split] + self._V @ second)
        return np.concatenate([first, second])

    def times_B_transposed(self, x: Array) -> Array:
        """Return ``B' x``."""
        second = self._gathered(x) @ self._B_2
        first = self._b * x[: self._split] + self._V @ (self._delta_2 * second)
        return np.concatenate([first, second])

    @cached_property
    def _VT(self) -> Array:
        return self._V @ self._T

    @cached_property
    def R(self) -> Bordered:
        """The entries of ``R`` that a bordered matrix has."""
        B_diagonal = self._b + self._delta_1 * _row_products(self._VT, self._V)
        return Bordered(self._delta_1 * B_diagonal, self._delta_1 * self._VT, self._T)

    def diagonal_of_KB(self) -> Array:
        """Return the diagonal of ``K B``, which is the gradient of the log determinant."""
        first = self._k * self._b - _row_products(self._VT, self._V)
        second = _row_products(self._reduced_K, self._B_2.T)
        return np.concatenate([first, second])

    def sandwiches(self, F: Bordered) -> tuple[Array, Bordered]:
        """Return the diagonal of ``B' F B``, and the bordered entries of ``R F R``."""
        delta_1 = self._delta_1
        V = self._V
        top_of_FU = delta_1 * F.diagonal[:, None] * V + F.side
        UFU = F.corner
        if self._split:
            half = V.T @ (top_of_FU + F.side)
            UFU = F.corner + delta_1 / 2 * (half + half.T)
        UFUB = UFU @ self._B_2
        corner = (self._T @ UFUB) * self._delta_2

        direct = self._b[:, None] * (top_of_FU @ self._T)
        side = direct + V @ corner
        first = self._b**2 * F.diagonal + _row_products(direct + side, V)
        second = _row_products(self._B_2.T, UFUB.T)
        return np.concatenate([first, second]), Bordered(delta_1**2 * first, delta_1 * side, corner)


def _row_products(left: Array, right: Array) -> Array:
    """Return the diagonal of ``left @ right.T``."""
    return np.asarray(np.einsum("ij,ij->i", left, right))
