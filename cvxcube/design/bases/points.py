"""One point of the hypercube."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.bases.coordinates import d_of, shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Groups


@dataclass(frozen=True, eq=False)
class CubePoint:
    """A value of ``d``, held as penalties ``t = 1/d^2 - 1`` in ``[0, inf]``.

    Penalties keep their digits at both ends of the cube. They are ``given`` for each
    eigenspace, or follow from a weight ``nu`` for each group: by default, for each term.
    """

    space: Eigenspaces
    given: Array | None = None
    nu: Array | None = None
    parameters: Array | None = None  # where on a user's curve this point lies
    grouped: Groups | None = None  # the groups of ``nu``, unless they are the terms

    @cached_property
    def groups(self) -> Groups:
        return self.grouped or Groups(self.space)

    @property
    def by_term(self) -> bool:
        """Whether it has a weight for each term, and so needs no eigenbasis."""
        return self.nu is not None and self.groups.by_term

    def component_shrinkage(self) -> tuple[Array, Array]:
        """Return ``c`` and ``1 - c`` for each component."""
        c, one_minus_c = shrinkage_pair(self.penalties, self.space.n0)
        return c[self.space.owner], one_minus_c[self.space.owner]

    @classmethod
    def of_submodel(cls, space: Eigenspaces, kept: Mask) -> "CubePoint":
        """Return the corner of the cube that keeps some terms whole and drops the others."""
        term_penalties = np.where(kept, 0.0, np.inf)
        return cls(space, given=term_penalties[space.term_of])

    @cached_property
    def penalties(self) -> Array:
        """The ``t`` of each eigenspace."""
        if self.nu is None:
            assert self.given is not None
            return self.given
        eigenvalues = self.groups.eigenvalues
        # An eigenvalue of zero goes free even under an infinite weight.
        weights = np.where(eigenvalues > 0, self.nu[self.groups.of], 0.0)
        with np.errstate(over="ignore"):
            return weights * eigenvalues

    @property
    def named_weights(self) -> Array:
        """The ``nu`` of each of the groups' names; NaN for an ordinal term that has none."""
        if self.nu is not None:
            return self.nu[self.groups.tied]
        weights = np.full(len(self.space.terms), np.nan)
        for number, term in enumerate(self.space.terms):
            if not self.space.ordinal_axes(term):
                weights[number] = self.penalties[self.space.positions(term)]
        return weights

    @property
    def component_penalties(self) -> Array:
        """The penalty on each component, which is that of its eigenspace."""
        return np.asarray(self.penalties[self.space.owner])

    def penalty_of(self, coef: Array) -> float:
        """Return ``coef' W coef``. A component with an infinite penalty is taken to be zero."""
        penalties = self.component_penalties
        finite = np.isfinite(penalties)
        return float(penalties[finite] @ self.space.forward(coef)[finite] ** 2)

    @property
    def shrinks_mean(self) -> bool:
        """Whether a constant may fail to pass through the fit unchanged."""
        if not self.space.has_mean:
            return True
        mean_penalty = self.penalties[0] if self.nu is None else self.nu[0]
        return bool(mean_penalty != 0)

    @property
    def d(self) -> Array:
        return d_of(self.penalties)

    @property
    def shrinkage(self) -> Array:
        """``c = n0 d^2 / ((n0 - 1) d^2 + 1)``: Beran, Hypercube estimators, (6.4)."""
        return shrinkage_pair(self.penalties, self.space.n0)[0]
