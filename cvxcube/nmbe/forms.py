"""Quadratic estimators ``b'Cb + c s^2`` of ``beta'H beta + h sigma^2``."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import checks, limits, tolerances
from cvxcube.core.arrays import EPS, Array, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.models.arguments import one_response
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.nmbe.square_roots import square_root


def quadratic_model(model: Any, problem: str) -> None:
    """Check a model before any matrix of its order is made or read."""
    one_response(model, problem)
    what = "the order of H, which is the number of coefficients,"
    limits.require(model.design.size, limits.QUADRATIC_ORDER, what, "use fewer, or effect_sizes")


def residual_variance(model: Model, rss: float, rank: int, problem: str) -> Variance:
    """Return the residual mean square of a fit of some rank, which leaves ``rss`` of the scores."""
    squares, df = model.statistics.within
    if not (df := df + model.rank - rank):
        unknown = ", and no within-cell variances were given" * (model.n > rank)
        raise InputError(
            f"{problem} needs a residual to estimate the variance from (n > p), but there is none: "
            f"n = {model.n}, p = {rank}{unknown}; pass sigma2, such as layout.variance(pool=...)"
        )
    return Variance((float(squares[0, 0]) + rss) / df, df, "least-squares residuals")


@dataclass(frozen=True, eq=False)
class Sample:
    """The sufficient statistics: a `SquareRoot`, and an estimate of the variance.

    ``origin`` is the part of ``coef`` that only the level of the response accounts for.
    """

    model: Model
    root: Array
    inverse: Array
    coef: Array
    error: Variance
    origin: Array

    @classmethod
    def of(cls, model: Model, wanted: Mask, given: Variance | None, problem: str) -> "Sample":
        root, inverse, coef, rss = square_root(model.statistics, wanted)
        error = given or residual_variance(model, rss, len(root), problem)
        origin = np.broadcast_to(model.statistics.centre * model.design.constant, model.design.size)
        return cls(model, root, inverse, coef + origin, error, origin)

    @property
    def variance(self) -> float:
        return float(self.error)

    @property
    def df(self) -> float:
        return self.error.df

    @cached_property
    def B(self) -> Array:
        """``(X'X)^-1``, or a generalised inverse."""
        return self.inverse @ self.inverse.T

    def trace(self, matrix: Array) -> float:
        """Return ``tr(matrix @ B)``."""
        return float(np.vdot(matrix, self.B))

    def beta(self, value: Any) -> Array:
        """Check a vector of coefficients, or a layout's grid of means."""
        beta = checks.numbers(value, "beta", labels=self.model.design.labels)
        if beta.shape not in (self.model.design.shape, (self.model.design.size,)):
            raise InputError(f"beta must have shape {self.model.design.shape}, not {beta.shape}")
        return beta.ravel()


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
        lengths = np.linalg.norm(self.factor, axis=1, keepdims=True).clip(min=tolerances.TINY)
        return (
            int(np.linalg.matrix_rank(self.factor / lengths, tol=tolerances.SUBSPACE**0.5))
            if self.factor.size
            else 0
        )

    def value(self, beta: Array, sigma2: float) -> float:
        return float(np.sum((beta @ self.factor) ** 2) + self.c * sigma2)

    def moments(self, sample: Sample, betas: Array, sigma2: Array) -> tuple[Array, Array]:
        """Return the mean and variance under normal errors, for each row of parameters."""
        whitened, along = sample.inverse.T @ self.factor, betas @ self.factor
        mean = np.sum(along**2, axis=1) + sigma2 * (np.sum(whitened**2) + self.c)
        noise = 2 * np.sum((whitened.T @ whitened) ** 2) + 2 * self.c**2 / sample.df
        return mean, sigma2**2 * noise + 4 * sigma2 * np.sum((along @ whitened.T) ** 2, axis=1)


@dataclass(frozen=True, eq=False)
class Estimand:
    """``beta'H beta + h sigma^2``; equation numbers are those of Grządziel's paper."""

    sample: Sample
    H: Array
    h: float

    @classmethod
    def read(cls, model: Any, H: Any, h: Any, sigma2: Any, problem: str) -> "Estimand":
        quadratic_model(model, problem)
        H, h = (
            checks.semidefinite(H, "H", model.design.size, model.design.labels),
            checks.scalar(h, "h"),
        )
        return cls(Sample.of(model, H.any(axis=0), optional_variance(sigma2), problem), H, h)

    def value(self, betas: Array, sigma2: Array) -> Array:
        return np.asarray(np.sum((betas @ self.H) * betas, axis=-1) + self.h * sigma2)

    @cached_property
    def excess(self) -> float:
        """``tr(HB) - h``: the unbiased estimator is nonnegative unless this is positive."""
        return self.sample.trace(self.H) - self.h

    @cached_property
    def naive(self) -> float:
        """(5). A level that ``H`` ignores is left out, since it would cost digits."""
        coef, origin = self.sample.coef, self.sample.origin
        if (np.abs(self.H @ origin) <= tolerances.RANK * np.abs(self.H) @ np.abs(origin)).all():
            coef = coef - origin
        return float(self.value(coef, np.array(self.sample.variance)))

    @property
    def unbiased(self) -> float:
        """(7)."""
        return self.naive - (self.excess + self.h) * self.sample.variance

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
    if (
        values[0] < -10 * tolerances.TIE
    ):  # some rows are only rounding error, which scaling has blown up
        scale = np.ones(len(matrix))
        values, vectors = np.linalg.eigh(matrix)
    kept = values > max(20 * len(matrix) * EPS * values[-1], -2 * values[0])
    return np.asarray(scale[:, None] * vectors[:, kept] * np.sqrt(values[kept]))
