"""Statistics: all that a smoother or a criterion needs of the data."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.forecast import Forecast
from cvxcube.design.base.design import Design
from cvxcube.design.base.rows import Rows
from cvxcube.design.bases.eigenspaces import Eigenspaces

SAFE_CONDITION = 1e4  # of X'WX; up to this, Cholesky on it loses no digits that matter


class Effort(NamedTuple):
    """How much work a fit takes, and the words that tell a user how to lessen it."""

    dense_order: int  # about the order of the dense matrices that a fit needs
    what: str  # a name for that order
    if_too_large: str
    if_slow: str = "fewer columns, or fewer terms, would be quicker"
    preparation: Forecast = Forecast()  # a factorisation that is still to be done

    def require_dense(self, order: int) -> None:
        """Refuse a dense system that is too large."""
        limits.require(order, limits.DENSE_ORDER, self.what, self.if_too_large)


class Statistics(ABC):
    """``X'WX``, ``X'Wy``, ``y'Wy`` and ``n``, for responses ``y`` with weights ``W``.

    They are held in canonical form (Beran, Hypercube estimators, §4.1): ``z = R beta + e``,
    where ``R'R = X'WX`` and ``R'z = X'Wy``. The `scores` ``z`` are the unrestricted least-squares
    fit in orthonormal coordinates, and what is left of ``y'Wy`` is `within`.
    """

    design: Design

    # Other statistics of the same design.

    @abstractmethod
    def of_rows(self, rows: Rows) -> Self:
        """Return those of another batch of rows, or of the same with new responses or weights."""

    @abstractmethod
    def __add__(self, other: Self) -> Self:
        """Return those of two batches together."""

    @abstractmethod
    def with_scores(self, scores: Array, within: Array | None = None) -> Self:
        """Return those of one other response, which is known by its `scores` and `within`."""

    # Sizes.

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.design.size

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of rows."""

    @property
    @abstractmethod
    def rank(self) -> int:
        """The number of independent scores, by which a risk is divided."""

    @property
    @abstractmethod
    def spaces(self) -> tuple[Eigenspaces, ...]:
        """The design's eigenspaces, at the replication ``n0 = tr(X'WX) / rank``."""

    @property
    @abstractmethod
    def effort(self) -> Effort: ...

    # X'WX.

    @abstractmethod
    def image(self, coef: Array) -> Array:
        """Return ``R @ coef``, for columns of coefficients."""

    def squares(self, coef: Array) -> float:
        """Return ``coef' X'WX coef``."""
        return float(np.sum(self.image(coef.reshape(-1, 1)) ** 2))

    @abstractmethod
    def matrix(self, space: Eigenspaces) -> Array:
        """Return ``R`` in an eigenbasis."""

    @abstractmethod
    def column_lengths(self) -> Array:
        """Return the length of each column of ``R``, or a typical one where it has none."""

    @abstractmethod
    def scaled(self, scales: Array) -> Any:
        """Return ``R @ diag(scales)``, as a sparse matrix where it is one."""

    @property
    @abstractmethod
    def complete(self) -> bool:
        """Whether ``X`` has full column rank."""

    @property
    @abstractmethod
    def balanced(self) -> bool:
        """Whether ``X'WX = n0 I``."""

    @property
    @abstractmethod
    def precision_range(self) -> tuple[float, float]:
        """About the least and the greatest eigenvalue of ``X'WX``."""

    @property
    def well_conditioned(self) -> bool:
        """Whether Cholesky on ``X'WX`` loses no digits that matter."""
        least, greatest = self.precision_range
        return self.complete and greatest < SAFE_CONDITION * least

    def precisions(self, space: Eigenspaces) -> tuple[Array | float, Array | float]:
        """Return `precision_range`, in each eigenspace's own units where they may differ."""
        return self.precision_range

    @abstractmethod
    def mean_squares(self, space: Eigenspaces) -> Array:
        """Return the mean square over the rows of each eigenspace's columns, added up."""

    # X'Wy and y'Wy.

    @property
    def centre(self) -> float:
        """A constant that is kept apart from the response, so that no digits are lost to it."""
        return 0.0

    @abstractmethod
    def scores(self, *, centred: bool = False) -> Array:
        """Return ``z``, with a column per response; if ``centred``, that of ``y - centre``."""

    def sum_of_squares(self, *, centred: bool) -> float:
        """Return ``z'z``."""
        return float(np.sum(self.scores(centred=centred) ** 2))

    @property
    @abstractmethod
    def within(self) -> tuple[Array, int]:
        """Sums of squares and products about the scores, and their degrees of freedom."""

    @property
    def unreachable(self) -> float:
        """The part of ``z'z`` that no coefficients can fit."""
        return 0.0

    # Least squares.

    @abstractmethod
    def least_squares(self, *, centred: bool = False) -> Array:
        """Return the coefficients of least squares, if ``X`` has full column rank."""

    @abstractmethod
    def components(self, space: Eigenspaces) -> tuple[Array, Array]:
        """Return rough least-squares components, scaled to unit variance, and their precisions."""

    @abstractmethod
    def lack_of_fit(self, dropped: Mask) -> tuple[Array, int]:
        """Return ``|z - Hz|^2`` and ``rank - tr(H)``, for the hat matrix without some terms."""
