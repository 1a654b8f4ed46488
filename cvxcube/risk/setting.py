"""One point of the hypercube, and the maps between its coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from cvxcube.arrays import Array, Mask
from cvxcube.models.eigenspaces import Eigenspaces


@dataclass(frozen=True, eq=False)
class Setting:
    """A value of ``d``, held as penalties ``t = 1/d^2 - 1`` in ``[0, inf]``.

    Penalties keep their digits at both ends of the cube. They are ``given`` for each
    eigenspace, or follow from one weight ``nu`` per term, which needs no eigenbasis.
    """

    space: Eigenspaces
    given: Array | None = None
    nu: Array | None = None
    parameters: Array | None = None  # where on a user's curve this point lies

    @classmethod
    def of_d(cls, space: Eigenspaces, d: Array, parameters: Array | None = None) -> "Setting":
        return cls(space, given=penalty_of_d(d), parameters=parameters)

    @classmethod
    def of_submodel(cls, space: Eigenspaces, kept: Mask) -> "Setting":
        return cls(space, given=np.where(kept, 0.0, np.inf)[space.term_of])

    @cached_property
    def penalties(self) -> Array:
        if self.nu is None:
            assert self.given is not None
            return self.given
        values = self.space.eigenvalues
        with np.errstate(over="ignore"):
            return np.where(values > 0, self.nu[self.space.term_of], 0.0) * values

    @property
    def term_weights(self) -> Array:
        """Each term's ``nu``, or NaN for an ordinal term whose ``d`` was not given by one."""
        if self.nu is not None:
            return self.nu
        weights = np.full(len(self.space.terms), np.nan)
        for number, term in enumerate(self.space.terms):
            if not self.space.ordinal_axes(term):
                weights[number] = self.penalties[self.space.positions(term)]
        return weights

    @property
    def shrinks_mean(self) -> bool:
        """Whether a constant may fail to pass through the fit unchanged."""
        return self.space.graph is None or bool((self.penalties if self.nu is None else self.nu)[0])

    @property
    def d(self) -> Array:
        return 1 / np.sqrt(1 + self.penalties)

    @property
    def shrinkage(self) -> Array:
        """``c = n0 d^2 / ((n0 - 1) d^2 + 1)``: Beran, Hypercube estimators, (6.4)."""
        return shares(self.penalties, self.space.n0)[0]


def penalty_of_d(d: Array) -> Array:
    """Invert ``d = (1 + t)^(-1/2)``."""
    with np.errstate(divide="ignore", over="ignore"):
        return (1 - d) * (1 + d) / d**2


def shares(penalties: Array, n: float | Array) -> tuple[Array, Array]:
    """Return the shrinkage ``c = n / (n + t)`` and ``1 - c``, each to full relative accuracy."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (1 + penalties / n), 1 / (1 + n / penalties)


class Warp:
    """A smooth map from ``x`` in [0, 1] to a penalty in ``[0, inf]``.

    The penalty is linear in ``x`` below ``low``, logarithmic up to ``high``, and its
    reciprocal is linear beyond. So the risk has a nonzero slope at both ends, where a
    search in ``d`` or in ``log(nu)`` would stall. With ``low == high``, ``x = 1 - c``.
    """

    def __init__(self, low: float | Array, high: float | Array) -> None:
        self.low = low
        self.span = np.maximum(np.log(high) - np.log(low), 0.0)

    def ratio(self, x: Array) -> tuple[Array, Array]:
        """Return the penalty as a finite numerator and denominator."""
        return self.low * x * exprel(x * self.span), (1 - x) * exprel((x - 1) * self.span)

    def penalty(self, x: Array) -> Array:
        top, bottom = self.ratio(x)
        with np.errstate(divide="ignore", over="ignore"):
            return top / bottom

    def position(self, penalty: Array) -> Array:
        """Invert ``penalty``."""
        tail = shares(penalty, self.low * np.exp(self.span))[1]
        span = np.maximum(self.span, 1e-100)
        return np.where(tail < 1, np.log1p(tail * np.expm1(span)) / span, 1.0).clip(0, 1)

    def log_slope(self, x: Array) -> Array:
        """Return the derivative of ``log(penalty)``, strictly inside the interval."""
        top, bottom = self.ratio(x)
        return self.cross(x) / (top * bottom)

    def shrinkage_slope(self, x: Array, n: float | Array) -> Array:
        """Return the derivative of ``n / (n + penalty)``, at the ends too."""
        top, bottom = self.ratio(x)
        return -n * self.cross(x) / (n * bottom + top) ** 2

    def cross(self, x: Array) -> Array:
        """Return the derivative of the penalty, times the square of its denominator."""
        top, bottom = self.ratio(x)
        rise, fall = self.low * np.exp(x * self.span), np.exp((x - 1) * self.span)
        return np.asarray(rise * bottom + fall * top)
