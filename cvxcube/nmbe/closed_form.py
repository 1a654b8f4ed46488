"""Nonnegative minimum-biased estimation by the root of one function.

Equation numbers are those of Grządziel, On nonnegative minimum biased estimation in the
linear regression models. The minimiser is ``[H - lam B]_+``, the semidefinite part of that matrix,
where ``lam`` is the root of (11). The problem is a `Reduced` one, so ``B = diag(b)``.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.core.errors import SolverError
from cvxcube.core.progress import Clock
from cvxcube.nmbe.discrepancy import Reduced

_STEPS = 500
_ILLINOIS_STEPS = 2_000
_FIXED_POINT_STEPS = 20_000  # it converges only linearly
_FIXED_POINT_ORDER = 50  # above this order it gets no more steps than the other searches
_ROUNDING = 8 * EPS  # the relative error of an eigenvalue, or of a short sum
_NEARLY_TIED = 1e-3  # eigenvalues of B that are this close may have their eigenvectors mixed


def minimise(problem: Reduced, method: str, tol: float | None, clock: Clock) -> Array:
    """Return a factor ``F`` of the minimiser ``F F'``, for a problem with ``h < tr(HB)``."""
    if method == "explicit":
        return _explicit(problem)
    f = Equation(problem, tol, clock)
    try:
        SEARCHES[method](f)
    except _RootFound:
        return f.factor()
    other = "brent" if method == "newton" else "newton"
    raise SolverError(
        f"{method} did not converge: f is still {f.value(f.lam):.3g} at {f.lam:.3g}; "
        f"try solver={other!r}, or a looser tol"
    )


def commutes(problem: Reduced) -> bool:
    """Whether ``H`` and ``B`` commute within rounding: ``H_ij (b_i - b_j)`` must vanish."""
    differences = np.abs(np.subtract.outer(problem.b, problem.b))
    sums = np.add.outer(problem.b, problem.b).clip(min=tolerances.TINY)
    largest = np.abs(problem.H * (differences / sums)).max(initial=0.0)
    return bool(largest <= tolerances.GRAM_RANK * problem.H_norm)


def explicit_root(eta: Array, b: Array, h: float) -> tuple[float, Array]:
    """Solve for ``H = diag(eta)`` (Remark 5); return ``lam`` and ``[eta - lam b]_+``.

    With ``r = eta / b``, and sums over the entries that stay positive,

        lam = (sum b_j^2 r_j - h) / (1 + sum b_j^2),
        r_i - lam = (r_i + h + sum b_j^2 (r_i - r_j)) / (1 + sum b_j^2).

    The second line is used as it stands, since ``eta - lam b`` cancels where ``b`` is large.
    """
    order = np.argsort(-eta / b, kind="stable")
    ratios = (eta / b)[order]
    squares = b[order] ** 2
    gaps = -np.diff(ratios)

    # The sum of b_j^2 (r_j - r_i) over the larger ratios, which decides who stays positive.
    from_larger = np.cumsum(np.append(0.0, np.cumsum(squares)[:-1] * gaps))
    margins = ratios + h - from_larger
    count = int(np.count_nonzero(margins > 0))
    positive = order[:count]

    # The sum of b_j^2 (r_i - r_j) over the smaller ratios that do.
    squares_after = np.cumsum(squares[:count][::-1])[::-1][1:]
    increments = np.append(squares_after * gaps[: len(squares_after)], 0.0)
    from_smaller = np.cumsum(increments[::-1])[::-1]

    divisor = 1 + squares[:count].sum()
    lam = float((squares[:count] @ ratios[:count] - h) / divisor)
    diagonal = np.zeros(len(b))
    diagonal[positive] = b[positive] * (margins[:count] + from_smaller[:count]) / divisor
    return lam, diagonal


def _explicit(problem: Reduced) -> Array:
    """Solve where ``H`` and ``B`` commute, in a basis that makes both diagonal."""
    eta = problem.H.diagonal().copy()
    b = problem.b.copy()
    vectors = np.eye(len(b))
    off_diagonal = np.abs(problem.H - np.diag(eta)).max()
    if off_diagonal > tolerances.ROUNDING * problem.H_norm:
        # H mixes eigenvectors of B that tie. The ratios eta / b tell them apart.
        breaks = 1 + np.flatnonzero(b[1:] < (1 - _NEARLY_TIED) * b[:-1])
        for tied in np.split(np.arange(len(b)), breaks):
            block = problem.H[np.ix_(tied, tied)]
            roots = np.sqrt(b[tied])
            _, rotation = np.linalg.eigh(block / np.outer(roots, roots))
            vectors[np.ix_(tied, tied)] = rotation
            eta[tied] = np.sum(rotation * (block @ rotation), axis=0)
            b[tied] = b[tied] @ rotation**2
    _, values = explicit_root(eta.clip(min=0), b, problem.h)
    return _factor(vectors, values)


def _factor(vectors: Array, values: Array) -> Array:
    """Return ``F`` of full column rank with ``F F' = vectors @ diag(values) @ vectors'``."""
    return np.asarray((vectors * np.sqrt(values))[:, values > 0])


class _RootFound(Exception):
    """Ends a search. SciPy's root finders stop on their step, which says little here."""


class Equation:
    """The falling function ``f(lam) = tr([H - lam B]_+ B) - h - lam`` of (11).

    It keeps the eigendecomposition at the last ``lam``, from which `slope` and `factor` are read.
    The root lies between 0 and ``high``.
    """

    def __init__(self, problem: Reduced, tol: float | None, clock: Clock) -> None:
        self.problem = problem
        self._tol = tol or tolerances.TIE
        self._clock = clock
        # f falls with slope at most -1, and its first term ends at tr(H B^-1) or before.
        first_term_ends = float(np.sum(problem.H.diagonal().clip(min=0) / problem.b))
        self.high = min(problem.excess, first_term_ends)

    def value(self, lam: float) -> float:
        """Return ``sum max(e, 0) v'Bv - h - lam``, over the eigenpairs of ``H - lam B``."""
        self._clock.tick()
        problem = self.problem
        shifted = problem.H.copy()
        shifted[np.diag_indices_from(shifted)] -= lam * problem.b
        self.lam = lam
        self._values, self._vectors = np.linalg.eigh(shifted)
        self._b_along = problem.b @ self._vectors**2
        return float(self._values.clip(min=0) @ self._b_along - problem.h - lam)

    def __call__(self, lam: float) -> float:
        """Return `value`, or raise `_RootFound` if it is zero within tolerance and rounding."""
        value = self.value(lam)
        eigenvalue_error = _ROUNDING * self.problem.H_norm
        may_be_positive = self._values > -eigenvalue_error
        rounding = _ROUNDING * self.problem.h
        rounding += eigenvalue_error * self._b_along[may_be_positive].sum()
        if abs(value) <= self._tol * lam + rounding:
            raise _RootFound
        return value

    def slope(self) -> float:
        """Return ``f' = -1 - sum w_ij (v_i'B v_j)^2`` at the last point.

        ``w_ij`` is the divided difference of ``max(e, 0)`` between two eigenvalues: 1 if both are
        positive, ``e_i / (e_i - e_j)`` if only ``e_i`` is, and 0 if neither is.
        """
        first_positive = int(np.searchsorted(self._values, 0.0, side="right"))
        positive = self._values[first_positive:, None]
        negative = self._values[:first_positive]
        products = (self._vectors[:, first_positive:].T * self.problem.b) @ self._vectors
        both_positive = np.sum(products[:, first_positive:] ** 2)
        one_positive = np.sum(positive / (positive - negative) * products[:, :first_positive] ** 2)
        return float(-1 - both_positive - 2 * one_positive)

    def factor(self) -> Array:
        """Return a factor of the minimiser: the best matrix with the last eigenvectors."""
        usable = self._values > -tolerances.WELL_CONDITIONED * self.problem.H_norm
        b = self._b_along[usable]
        eta = self._values[usable] + self.lam * b
        _, values = explicit_root(eta, b, self.problem.h)
        return _factor(self._vectors[:, usable], values)


class _Tangent(NamedTuple):
    lam: float
    value: float
    slope: float


def _newton(f: Equation) -> None:
    """Newton's method inside a bracket, from the root for the diagonal of ``H``."""
    problem = f.problem
    low, high = 0.0, f.high
    lam, _ = explicit_root(problem.H.diagonal().clip(min=0), problem.b, problem.h)
    previous = None
    for _ in range(_STEPS):
        if not low < lam <= high:  # the root may be anywhere on a logarithmic scale
            lam = np.sqrt(low * high) if low else high / 8
        here = _Tangent(lam, f(lam), f.slope())
        if here.value > 0:
            low = lam
        else:
            high = lam
        if high - low <= _ROUNDING * high:  # the root is between neighbouring numbers
            raise _RootFound
        lam += _halley_step(here, previous)
        previous = here


def _halley_step(here: _Tangent, previous: _Tangent | None) -> float:
    """Return ``-(f / f') / (1 - f f'' / (2 f'^2))``, which saves eigendecompositions.

    ``f''`` is that of the cubic through the last two values and slopes.
    """
    newton_step = -here.value / here.slope
    if previous is None or previous.lam == here.lam:
        return newton_step
    run = here.lam - previous.lam
    secant = (here.value - previous.value) / run
    curvature = (4 * here.slope + 2 * previous.slope - 6 * secant) / run
    correction = here.value * curvature / (2 * here.slope**2)
    return newton_step / (1 - float(np.clip(correction, -0.5, 0.5)))


def _fixed_point(f: Equation) -> None:
    """Theorem 3. Its step (13) is ``f / tau``, which is tiny on a badly scaled design."""
    b = f.problem.b
    tau = 1 + float(b @ b)
    lam = f.problem.excess / tau
    for _ in range(_FIXED_POINT_STEPS if len(b) <= _FIXED_POINT_ORDER else _STEPS):
        lam += f(lam) / tau


def _illinois(f: Equation) -> None:
    """False position, halving the value at an end that is kept twice."""
    older, f_older = 0.0, f.problem.excess
    newer, f_newer = f.high, f(f.high)
    for _ in range(_ILLINOIS_STEPS):
        lam = (older * f_newer - newer * f_older) / (f_newer - f_older)
        value = f(lam)
        if value * f_newer < 0:
            older, f_older = newer, f_newer
        else:
            f_older /= 2
        newer, f_newer = lam, value


def _by_scipy(finder: Callable[..., Any], f: Equation) -> None:
    """Run one of SciPy's bracketing methods. ``f(0)`` is known without an eigendecomposition."""

    def function(lam: float) -> float:
        return f(lam) if lam else f.problem.excess

    finder(function, 0.0, f.high, xtol=tolerances.TINY, maxiter=_STEPS, disp=False)


# Each search raises `_RootFound`, or returns when its steps are used up.
SEARCHES: dict[str, Callable[[Equation], None]] = {
    "newton": _newton,
    "brent": partial(_by_scipy, optimize.brentq),
    "ridder": partial(_by_scipy, optimize.ridder),
    "illinois": _illinois,
    "bisection": partial(_by_scipy, optimize.bisect),
    "fixed_point": _fixed_point,
}
