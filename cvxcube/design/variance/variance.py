"""An error variance, and where it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Mask, frozen, symmetric
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.terms import Term


@dataclass(frozen=True, eq=False)
class Variance:
    """An error variance and where it came from.

    Attributes
    ----------
    value : float or ndarray
        A matrix where there are several responses.
    df : float
        Its degrees of freedom; infinite for a value that was given.
    method : str
    """

    value: Any
    df: float
    method: str

    def __float__(self) -> float:
        return float(self.value)


@dataclass(frozen=True, eq=False)
class PooledVariance(Variance):
    """An estimate that takes some terms, or else parts of them, for error.

    No test of those terms may use it, since it would stand on both sides of the F ratio.
    """

    terms: tuple[Term, ...] = field(repr=False)
    whole: bool = field(repr=False)


def drawn_from(variance: Variance, terms: Sequence[Term], used: Mask, whole: bool) -> Variance:
    """Record the terms whose lack of fit is in an estimate."""
    pooled = tuple(term for term, flag in zip(terms, used, strict=True) if flag)
    return PooledVariance(variance.value, variance.df, variance.method, pooled, whole)


def error_terms(variance: Variance | None, terms: Sequence[Term]) -> tuple[Mask, bool]:
    """Mark the terms that a variance was drawn from, and say whether it holds all of each."""
    pooled, whole = set[frozenset[str]](), True
    if isinstance(variance, PooledVariance):
        pooled, whole = set(map(frozenset, variance.terms)), variance.whole
    return np.array([frozenset(term) in pooled for term in terms]), whole


def mean_square(squares: Array, df: float, method: str, divisor: float | None = None) -> Variance:
    """Divide sums of squares, and warn if they rest on few degrees of freedom."""
    value = symmetric(squares) / (df if divisor is None else divisor)
    if df < 10:
        warn(
            f"the variance estimate ({method}) has only {df:.3g} degrees of freedom, "
            "so risks based on it are rough; pass a variance if you know one"
        )
    return Variance(frozen(value) if len(value) > 1 else float(value[0, 0]), df, method)


def as_variance(sigma2: Any, *, positive: bool = True) -> Variance:
    """Check a ``sigma2`` argument: a number, which is taken as exact, or a `Variance`."""
    if not isinstance(sigma2, Variance):
        return Variance(checks.scalar(sigma2, "sigma2", positive=positive), np.inf, "given")
    if np.ndim(sigma2.value):
        raise InputError("sigma2 is the covariance of several responses; use AffinePLS")
    return sigma2


def optional_variance(sigma2: Any) -> Variance | None:
    return None if sigma2 is None else as_variance(sigma2)
