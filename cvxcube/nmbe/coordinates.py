"""The coordinates in which a quadratic estimator is sought.

Deficient rank, invariance and standard units each confine or rescale ``C``. In these coordinates
all three are the problem of full rank again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.core.errors import InputError
from cvxcube.design.bases.terms import term_name
from cvxcube.design.grids.design import GridDesign
from cvxcube.design.models.base import Model
from cvxcube.nmbe.columns import column_spreads
from cvxcube.nmbe.forms import Estimand, Quadratic, Sample, semidefinite_root


@dataclass(frozen=True, eq=False)
class Coordinates:
    """``C = T G T'`` for ``T = diag(scale) @ basis``, so that the parameters are ``T' beta``.

    The ``basis`` is orthonormal, and None stands for the identity.
    """

    scale: Array
    basis: Array | None

    @classmethod
    def of(cls, estimand: Estimand, *, invariant: bool, standardize: bool) -> "Coordinates":
        sample = estimand.sample
        require_estimable(sample, estimand.H, "H")
        scale = column_spreads(sample.model) if standardize else np.ones(len(sample.coef))
        spanning = semidefinite_root(estimand.H) if invariant else sample.root.T
        whole = spanning.shape[1] == len(scale)
        return cls(scale, None if whole else orthonormal(spanning / scale[:, None]))

    @cached_property
    def plain(self) -> bool:
        return self.basis is None and bool((self.scale == 1).all())

    @cached_property
    def T(self) -> Array:
        return np.diag(self.scale) if self.basis is None else self.scale[:, None] * self.basis

    def within(self, matrix: Array) -> Array:
        """Restrict a matrix that is in standard units."""
        return matrix if self.basis is None else symmetric(self.basis.T @ matrix @ self.basis)

    def form(self, C: Array) -> Array:
        """Return the ``G`` of a ``C``."""
        return self.within(C / np.outer(self.scale, self.scale))

    def outside(self, C: Array) -> float:
        """Return the share of a matrix that these coordinates cannot hold."""
        if self.basis is None:
            return 0.0
        scaled = C / np.outer(self.scale, self.scale)
        lost = scaled - self.basis @ (self.basis.T @ scaled)
        return float(np.abs(lost).max() / (np.abs(scaled).max() or 1.0))

    def sample(self, sample: Sample) -> Sample:
        if self.plain:
            return sample
        inverse, coef = self.T.T @ sample.inverse, self.T.T @ sample.coef
        if self.basis is None:
            root = sample.root / self.scale
        else:
            inverse = linalg.rq(inverse, mode="economic")[0] if len(coef) else inverse[:, :0]
            root = linalg.solve_triangular(inverse, np.eye(len(coef)))
        return Sample(sample.model, root, inverse, coef, sample.error, 0 * coef)

    def estimand(self, estimand: Estimand) -> Estimand:
        if self.plain:
            return estimand
        return Estimand(self.sample(estimand.sample), self.form(estimand.H), estimand.h)

    def estimator(self, found: Quadratic) -> Quadratic:
        """Return to the user's coordinates."""
        if self.plain:
            return found
        exact = None if found.exact is None else symmetric(self.T @ found.exact @ self.T.T)
        return Quadratic(self.T @ found.factor, found.c, exact)


def orthonormal(columns: Array) -> Array:
    """Return a basis of some independent columns. It is exact if they span whole coordinates."""
    lengths = np.linalg.norm(columns, axis=1)
    used, basis = np.flatnonzero(lengths), np.zeros(columns.shape)
    if len(used) == columns.shape[1]:
        basis[used] = np.eye(len(used))
    else:  # Householder QR is accurate for rows of very different size when the largest come first
        used = used[np.argsort(-lengths[used], kind="stable")]
        basis[used] = np.linalg.qr(columns[used])[0]
    return basis


def require_estimable(sample: Sample, H: Array, name: str) -> None:
    """Refuse a form that changes along a direction that the data do not see."""
    if len(sample.root) == len(H):
        return
    lengths = np.linalg.norm(sample.root, axis=0)
    blank = lengths <= tolerances.ROUNDING * np.abs(sample.root).max() * (
        not sample.model.design.own_units
    )
    lengths = np.where(blank, lengths.max(), lengths)
    seen = orthonormal(np.where(blank, 0.0, sample.root / lengths).T)
    null = np.eye(len(H)) - seen @ seen.T
    null = np.where(np.abs(null) > tolerances.SUBSPACE, null, 0.0)[
        :, null.diagonal() > 0.5 / len(H)
    ]
    null = null / lengths[:, None]
    along = np.sum(null * (H @ null), axis=0)
    rounding = tolerances.TIE * np.sum(np.abs(null) * (np.abs(H) @ np.abs(null)), axis=0)
    if not sample.model.design.own_units:
        rounding += tolerances.ROUNDING * H.diagonal().max() * np.sum(null**2, axis=0)
    if len(faults := np.flatnonzero(along > rounding)):
        direction = null[:, faults[np.argmin(np.count_nonzero(null[:, faults], axis=0))]]
        raise NotEstimable(
            f"{name} is not estimable: it changes along {_spelled(sample.model, direction)}, which "
            "the data do not determine; fit fewer terms, or estimate another form"
        )


class NotEstimable(InputError):
    """A form depends on more than ``X beta``."""


def _spelled(model: Model, direction: Array) -> str:
    at = np.flatnonzero(direction)
    if len(at) == 1 and isinstance(model.design, GridDesign):
        places = zip(model.design.labels, np.unravel_index(at[0], model.design.shape), strict=True)
        return f"the mean of the empty cell ({', '.join(str(axis[k]) for axis, k in places)})"
    if not model.design.own_units and len(model.design.shape) == 1:
        space = model.statistics.spaces[0]
        terms = [term_name(space.terms[k]) for k in np.unique(space.term_of[space.owner[at]])]
        return f"a direction in which the terms {checks.listing(terms)} are confounded"
    parts = [f"{direction[k] / direction[at[0]]:+.3g} {model.design.labels[0][k]}" for k in at[:8]]
    return f"the direction ({' '.join(parts)}{' ...' * (len(at) > 8)})"
