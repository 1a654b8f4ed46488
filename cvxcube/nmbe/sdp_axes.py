"""Axes and units in which the SDP of NMBE is well scaled.

The least objective may be 1e-17 of ``|H|^2``, so a solver cannot be given ``C`` as it is. Let
``reach`` be about the root of that objective. Then the minimiser is within ``reach`` of ``H``,
and it is below ``(h + reach) B^-1``. Those two bounds tell how large each entry can be.
"""

from dataclasses import dataclass

import numpy as np

from cvxcube.core.arrays import Array, symmetric
from cvxcube.nmbe.discrepancy import Reduced
from cvxcube.nmbe.forms import Estimand


@dataclass(frozen=True, eq=False)
class Axes:
    """For ``C = V G V'``, minimise ``|H - G|^2 + (tr(GB) + c - h)^2`` over ``G >= 0``, ``c >= 0``.

    The root of the weight is folded into ``B``, ``h`` and ``c``.
    """

    V: Array | None  # None is the identity
    H: Array
    B_root: Array  # B = B_root' B_root
    h: float
    measured: int  # only so many rows and columns count in |H - G|; D ignores the rest
    reach: float
    sizes: Array  # what the two bounds leave of the diagonal of G

    @classmethod
    def of_user(cls, estimand: Estimand, root_weight: float, reach: float) -> "Axes":
        """The user's own, for ``D = I``. Constraints on ``C`` stay sparse and exact in them."""
        sample = estimand.sample
        h = root_weight * estimand.h
        near_H = estimand.H.diagonal() + reach
        small_bias = (h + reach) * np.sum(sample.root**2, axis=0) / root_weight
        return cls(
            V=None,
            H=estimand.H,
            B_root=np.sqrt(root_weight) * sample.inverse.T,
            h=h,
            measured=len(estimand.H),
            reach=reach,
            sizes=np.minimum(near_H, small_bias),
        )

    @classmethod
    def principal(cls, problem: Reduced, W: Array, reach: float) -> "Axes":
        """The eigenvectors of the bounds' parallel sum, which collinear columns cannot blur.

        That is the inverse of ``(H + reach I)^-1 + B / (h + reach)``. ``W`` has a column for each
        coordinate of ``problem``, and then those that ``D`` ignores.
        """
        measured = len(problem.b)
        ignored = W.shape[1] - measured
        values, vectors = np.linalg.eigh(problem.H)
        near_H = (vectors / np.sqrt(values.clip(min=0) + reach)).T
        small_bias = np.diag(np.sqrt(problem.b / (problem.h + reach)))
        _, singular, rows = np.linalg.svd(np.vstack([near_H, small_bias]), full_matrices=False)
        rotation = np.eye(measured + ignored)
        rotation[:measured, :measured] = rows.T
        b = np.append(problem.b, np.ones(ignored))
        return cls(
            V=W @ rotation,
            H=np.pad(symmetric(rows @ problem.H @ rows.T), (0, ignored)),
            B_root=np.sqrt(b)[:, None] * rotation,
            h=problem.h,
            measured=measured,
            reach=reach,
            sizes=np.append(singular**-2.0, np.full(ignored, problem.h + reach)),
        )
