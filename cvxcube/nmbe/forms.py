"""Quadratic estimators ``b'Cb + c s^2`` of ``beta'H beta + h sigma^2``.

``b`` is the least-squares estimate of ``beta``, with covariance ``sigma^2 B``, and ``s^2`` is an
estimate of ``sigma^2`` that is independent of it. Equation numbers are those of Grządziel, On
nonnegative minimum biased estimation in the linear regression models.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import checks, limits, tolerances
from cvxcube.core.arrays import EPS, Array, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.base.design import Design
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.models.arguments import one_squared_response
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.nmbe.square_roots import square_root

_SOLVER_RESIDUE = 1e-4  # a singular value of a factor of C, with rows of unit length
_NEGATIVE_CORRELATION = -1e-9  # rounding gives a correlation matrix no eigenvalue below this
_EIGENVALUE_ROUNDING = 20 * EPS  # of the largest, times the order


class Estimates(NamedTuple):
    """Three estimates of one quadratic form."""

    nmbe: float
    unbiased: float
    naive: float


def quadratic_model(model: Any, problem: str) -> None:
    """Check a model before any matrix of its order is made or read."""
    one_squared_response(model, problem)
    what = "the order of H, which is the number of coefficients,"
    limits.require(model.design.size, limits.QUADRATIC_ORDER, what, "use fewer, or effect_sizes")


def read_form(matrix: Any, name: str, design: Design) -> Array:
    """Check a user's semidefinite matrix, with a row and a column for each coefficient."""
    return checks.semidefinite(matrix, name, design.size, design.labels)


def residual_variance(statistics: Statistics, rss: float, rank: int, problem: str) -> Variance:
    """Return the residual mean square of a fit of some rank, which leaves ``rss`` of the scores."""
    within_squares, within_df = statistics.within
    df = within_df + statistics.rank - rank
    if not df:
        counts = f"n = {statistics.n}, p = {rank}"
        if statistics.n > rank:
            counts += ", and no within-cell variances were given"
        raise InputError(
            f"{problem} needs a residual to estimate the variance from (n > p), but there is none: "
            f"{counts}; pass sigma2, such as layout.variance(pool=...)"
        )
    return Variance((float(within_squares[0, 0]) + rss) / df, df, "least-squares residuals")


@dataclass(frozen=True, eq=False)
class Sample:
    """What a quadratic estimator knows of the data: ``b``, ``s^2``, and their distribution."""

    root: Array  # root' root is X'X
    inverse: Array  # root @ inverse is the identity
    coef: Array  # b
    variance_estimate: Variance  # s^2, with its degrees of freedom
    level: Array  # the part of b that only the response's mean accounts for

    @classmethod
    def of(
        cls, statistics: Statistics, wanted: Mask, given: Variance | None, problem: str
    ) -> "Sample":
        """Fit least squares, for a form in the ``wanted`` coefficients. ``given`` replaces s^2."""
        root, inverse, centred_coef, rss = square_root(statistics, wanted)
        variance = given or residual_variance(statistics, rss, len(root), problem)
        level = np.broadcast_to(statistics.centre * statistics.design.constant, statistics.size)
        return cls(root, inverse, centred_coef + level, variance, level)

    @property
    def variance(self) -> float:
        return float(self.variance_estimate)

    @property
    def df(self) -> float:
        return self.variance_estimate.df

    @cached_property
    def B(self) -> Array:
        """``(X'X)^-1``, or a generalised inverse."""
        return self.inverse @ self.inverse.T

    def noise(self, matrix: Array) -> float:
        """Return ``tr(matrix @ B)``: the bias of ``b' matrix b``, in units of ``sigma^2``."""
        return float(np.vdot(matrix, self.B))


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The estimator with ``C = factor @ factor.T``, which no rounding can make negative."""

    factor: Array
    c: float
    exact: Array | None = None  # C itself, where it is known more exactly than its factor

    @classmethod
    def of(cls, C: Array, c: float) -> "Quadratic":
        return cls(semidefinite_root(C), max(c, 0.0), C)

    @cached_property
    def C(self) -> Array:
        return self.factor @ self.factor.T if self.exact is None else self.exact

    @property
    def rank(self) -> int:
        """The rank of ``C``, not counting what a solver's tolerance leaves."""
        if not self.factor.size:
            return 0
        lengths = np.linalg.norm(self.factor, axis=1, keepdims=True).clip(min=tolerances.TINY)
        return int(np.linalg.matrix_rank(self.factor / lengths, tol=_SOLVER_RESIDUE))

    def value(self, beta: Array, sigma2: float) -> float:
        """Return ``beta'C beta + c sigma2``."""
        return float(np.sum((beta @ self.factor) ** 2) + self.c * sigma2)

    def estimate(self, sample: Sample) -> float:
        return self.value(sample.coef, sample.variance)

    def moments(self, sample: Sample, betas: Array, sigma2: Array) -> tuple[Array, Array]:
        """Return the mean and the variance under normal errors, for each row of parameters.

        The mean is ``beta'C beta + sigma2 (tr(CB) + c)``. The variance is
        ``2 sigma2^2 (tr(CBCB) + c^2 / df) + 4 sigma2 beta'CBC beta``.
        """
        whitened = sample.inverse.T @ self.factor
        along = betas @ self.factor
        mean = np.sum(along**2, axis=1) + sigma2 * (np.sum(whitened**2) + self.c)
        from_noise = 2 * np.sum((whitened.T @ whitened) ** 2) + 2 * self.c**2 / sample.df
        from_signal = 4 * np.sum((along @ whitened.T) ** 2, axis=1)
        return mean, sigma2**2 * from_noise + sigma2 * from_signal


@dataclass(frozen=True, eq=False)
class Estimand:
    """``beta'H beta + h sigma^2``, and the sample from which it is estimated."""

    sample: Sample
    H: Array
    h: float

    @classmethod
    def read(cls, model: Any, H: Any, h: Any, sigma2: Any, problem: str) -> "Estimand":
        """Check a user's arguments to some ``problem``."""
        quadratic_model(model, problem)
        H = read_form(H, "H", model.design)
        h = checks.scalar(h, "h")
        sample = Sample.of(model.statistics, H.any(axis=0), optional_variance(sigma2), problem)
        return cls(sample, H, h)

    def value(self, betas: Array, sigma2: Array) -> Array:
        return np.asarray(np.sum((betas @ self.H) * betas, axis=-1) + self.h * sigma2)

    @cached_property
    def excess(self) -> float:
        """``tr(HB) - h``: the unbiased estimator is nonnegative unless this is positive."""
        return self.sample.noise(self.H) - self.h

    @cached_property
    def naive(self) -> float:
        """``b'Hb + h s^2`` (5). A level that ``H`` ignores is left out, since it costs digits."""
        coef = self.sample.coef
        level = self.sample.level
        rounding = tolerances.RANK * np.abs(self.H) @ np.abs(level)
        if (np.abs(self.H @ level) <= rounding).all():
            coef = coef - level
        return float(self.value(coef, np.array(self.sample.variance)))

    @property
    def unbiased(self) -> float:
        """``b'Hb + (h - tr(HB)) s^2`` (7)."""
        return self.naive - self.sample.noise(self.H) * self.sample.variance

    def errors(self, estimator: Quadratic, betas: Array, sigma2: Array) -> tuple[Array, Array]:
        """Return an estimator's bias and variance, for each row of parameters."""
        mean, variance = estimator.moments(self.sample, betas, sigma2)
        return mean - self.value(betas, sigma2), variance


def semidefinite_root(matrix: Array) -> Array:
    """Return ``R`` of full column rank with ``R @ R.T = matrix``, whatever its rows' units."""
    diagonal = np.diag(matrix).clip(min=0)
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        return np.asarray(np.diag(np.sqrt(diagonal))[:, diagonal > 0])
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    if values[0] < _NEGATIVE_CORRELATION:  # some rows are only rounding, which scaling blew up
        scale = np.ones(len(matrix))
        values, vectors = np.linalg.eigh(matrix)
    # A negative eigenvalue shows how large the error in the others is.
    rounding = max(_EIGENVALUE_ROUNDING * len(matrix) * values[-1], -2 * values[0])
    kept = values > rounding
    return np.asarray(scale[:, None] * vectors[:, kept] * np.sqrt(values[kept]))
