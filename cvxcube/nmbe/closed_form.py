"""Nonnegative minimum-biased estimation by the root of one function.

Equation numbers are those of Grządziel, On nonnegative minimum biased estimation in the
linear regression models. The minimiser is ``[H - lam B]_+`` at the root of (11).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.core.errors import SolverError
from cvxcube.core.progress import Clock
from cvxcube.nmbe.discrepancy import Reduced

_STEPS = 500


def commutes(problem: Reduced) -> bool:
    """Whether ``H`` and ``B`` commute within rounding."""
    b = problem.b
    apart = np.abs(np.subtract.outer(b, b)) / np.add.outer(b, b).clip(min=tolerances.TINY)
    return bool(np.abs(problem.H * apart).max(initial=0.0) <= tolerances.GRAM_RANK * problem.size)


def explicit_root(eta: Array, b: Array, h: float) -> tuple[float, Array]:
    """Solve for diagonal ``H`` and ``B`` (Remark 5); return the root and ``[eta - root b]_+``."""
    ratio = eta / b
    order = np.argsort(-ratio, kind="stable")
    ratio, squares = ratio[order], b[order] ** 2
    # Sums of b^2 (ratio_j - ratio_i) over earlier and over later j. They have no cancellation,
    # whereas eta - root * b loses every digit that a large b needs.
    gaps = -np.diff(ratio)
    above = np.concatenate([[0.0], np.cumsum(np.cumsum(squares)[:-1] * gaps)])
    kept = int(np.count_nonzero(ratio + h > above))
    later = np.cumsum(squares[:kept][::-1])[:-1] * gaps[: max(kept - 1, 0)][::-1]
    below = np.concatenate([[0.0], np.cumsum(later)])[::-1]
    total = 1 + squares[:kept].sum()
    values = np.zeros(len(b))
    values[order[:kept]] = b[order[:kept]] * ((ratio + h - above)[:kept] + below[:kept]) / total
    return float((squares[:kept] @ ratio[:kept] - h) / total), values


class _Found(Exception):
    """Ends a search. SciPy's root finders stop on their step, which says little here."""


class Equation:
    """``f(lam) = tr([H - lam B]_+ B) - h - lam``, which raises `_Found` at its root."""

    def __init__(self, problem: Reduced, tol: float | None, clock: Clock) -> None:
        self.problem, self._tol, self._clock = problem, tol or tolerances.TIE, clock
        # f falls with slope at most -1, and its first term ends at tr(H B^-1) or before.
        self.high = min(problem.excess, float(np.sum(problem.H.diagonal().clip(min=0) / problem.b)))

    def value(self, lam: float) -> float:
        self._clock.tick()
        problem = self.problem
        matrix = problem.H.copy()
        matrix.flat[:: len(matrix) + 1] -= lam * problem.b
        self.lam = lam
        self.values, self.vectors = np.linalg.eigh(matrix)
        self.weights = problem.b @ self.vectors**2
        return float(self.values.clip(min=0) @ self.weights - problem.h - lam)

    def __call__(self, lam: float) -> float:
        value = self.value(lam)
        noise = 8 * EPS * self.problem.size
        rounding = noise * self.weights[self.values > -noise].sum()
        if abs(value) <= self._tol * lam + 8 * EPS * self.problem.h + rounding:
            raise _Found
        return value

    def slope(self) -> float:
        """Differentiate at the last point, by the divided differences of the positive part."""
        first = int(np.searchsorted(self.values, 0.0, side="right"))
        positive = self.values[first:]
        inner = (self.vectors[:, first:].T * self.problem.b) @ self.vectors
        shares = positive[:, None] / (positive[:, None] - self.values[:first])
        return float(
            -1 - np.sum(inner[:, first:] ** 2) - 2 * np.sum(shares * inner[:, :first] ** 2)
        )

    def factor(self) -> Array:
        """Return a root of the minimiser: the best matrix with the last eigenvectors."""
        near = self.values > -tolerances.WELL_CONDITIONED * self.problem.size
        vectors = self.vectors[:, near]
        eta = self.values[near] + self.lam * self.weights[near]
        values = explicit_root(eta, self.weights[near], self.problem.h)[1]
        return np.asarray((vectors * np.sqrt(values))[:, values > 0])


def _newton(f: Equation) -> None:
    """Newton's method inside a bracket, from the root for the diagonal of ``H``.

    Each value costs an eigendecomposition, so the step also uses the curvature of the cubic
    through the last two values and slopes (Halley's correction).
    """
    problem, low, high, last = f.problem, 0.0, f.high, None
    lam = explicit_root(problem.H.diagonal().clip(min=0), problem.b, problem.h)[0]
    for _ in range(_STEPS):
        if not low < lam <= high:
            lam = np.sqrt(low * high) if low else high / 8
        value, slope, bend = f(lam), f.slope(), 0.0
        low, high = (lam, high) if value > 0 else (low, lam)
        if high - low <= 8 * EPS * high:  # the root is between neighbouring numbers
            raise _Found
        if last is not None and (run := lam - last[0]):
            bend = (4 * slope + 2 * last[2] - 6 * (value - last[1]) / run) / run
        last = lam, value, slope
        lam -= value / slope / (1 - min(max(value * bend / (2 * slope**2), -0.5), 0.5))


def _fixed_point(f: Equation) -> None:
    """Theorem 3. Its step (13) is ``f / tau``, which is tiny on a badly scaled design."""
    tau = 1 + float(f.problem.b @ f.problem.b)
    lam = f.problem.excess / tau
    for _ in range(40 * _STEPS if len(f.problem.b) <= 50 else _STEPS):
        lam += f(lam) / tau


def _illinois(f: Equation) -> None:
    """False position, halving the value at an end that is kept twice."""
    (a, fa), (b, fb) = (0.0, f.problem.excess), (f.high, f(f.high))
    for _ in range(4 * _STEPS):
        lam = (a * fb - b * fa) / (fb - fa)
        value = f(lam)
        a, fa = (b, fb) if value * fb < 0 else (a, fa / 2)
        b, fb = lam, value


def _bracketed(finder: Callable[..., Any], f: Equation) -> None:
    def function(lam: float) -> float:
        return f(lam) if lam else f.problem.excess

    finder(function, 0.0, f.high, xtol=tolerances.TINY, maxiter=_STEPS, disp=False)


SEARCHES: dict[str, Callable[[Equation], None]] = {
    "newton": _newton,
    "brent": partial(_bracketed, optimize.brentq),
    "ridder": partial(_bracketed, optimize.ridder),
    "illinois": _illinois,
    "bisection": partial(_bracketed, optimize.bisect),
    "fixed_point": _fixed_point,
}


def minimise(problem: Reduced, method: str, tol: float | None, clock: Clock) -> Array:
    """Return a root of the minimiser, where ``h < tr(HB)``."""
    if method == "explicit":
        return _explicit(problem)
    f = Equation(problem, tol, clock)
    try:
        SEARCHES[method](f)
    except _Found:
        return f.factor()
    raise SolverError(
        f"{method} did not converge: f is still {f.value(f.lam):.3g} at {f.lam:.3g}; "
        f"try solver={'brent' if method == 'newton' else 'newton'!r}, or a looser tol"
    )


def _explicit(problem: Reduced) -> Array:
    H, b = problem.H, problem.b
    eta, vectors = H.diagonal(), np.eye(len(b))
    if np.abs(H - np.diag(eta)).max() > tolerances.ROUNDING * problem.size:
        # H mixes eigenvectors of B that tie. The ratios eta / b tell them apart.
        groups = np.split(
            np.arange(len(b)), 1 + np.flatnonzero(b[1:] < (1 - tolerances.ROUGH) * b[:-1])
        )
        eta, b = eta.copy(), b.copy()
        for at in groups:
            roots = np.sqrt(b[at])
            block = H[np.ix_(at, at)]
            found = np.linalg.eigh(block / np.outer(roots, roots))[1]
            vectors[np.ix_(at, at)] = found
            eta[at], b[at] = np.sum(found * (block @ found), axis=0), b[at] @ found**2
    values = explicit_root(eta.clip(min=0), b, problem.h)[1]
    return np.asarray((vectors * np.sqrt(values))[:, values > 0])
