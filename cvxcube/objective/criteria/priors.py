"""Priors on the sizes of blocks, as functions of ``u = log(tau^2 / s^2)``.

``tau^2 sigma2`` is the mean square that a block's effects have a priori, and ``s`` is its scale.
Each value is minus twice a log density, less that at its peak, which is at ``u = 0``.
"""

from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Ints

KIND_SPREAD = 2.0  # the standard deviation of a kind's size about the common one
# That of a block's own size about its kind's is this, over the number of blocks, down to a floor.
_OWN_SPREAD_OF_ONE = 32.0
_LEAST_OWN_SPREAD = 0.3
_TAIL_SLOPE = 3.0  # a block of one column overcomes it at about 3.5 standard errors
_MOST_STEPS = 200
_SETTLED = 1e-10  # a step in the shared parts that promises less is the last


class Expansion(NamedTuple):
    """A sum of functions of one number each, with the first two derivatives of each."""

    value: float
    gradient: Array
    curvature: Array


def half_cauchy(u: Array) -> Expansion:
    """Give each ``tau`` a half-Cauchy prior of its own, which adds ``2 log cosh(u / 2)``."""
    value = np.sum(2 * np.logaddexp(u / 2, -u / 2) - np.log(4))
    slope = np.tanh(u / 2)
    return Expansion(float(value), slope, (1 - slope**2) / 2)


class SharedPrior:
    """Blocks borrow their size from each other: ``u = common + kind + own``.

    The ``common`` part has the `half_cauchy` prior, and that of each of the ``kinds`` is normal.
    A block's ``own`` part is about normal near zero, with a ``spread`` that falls as the blocks
    grow many. Its tails are exponential, so that a block whose effect is beyond doubt can leave
    the others. It adds

        slope (sqrt(own^2 + knee^2) - knee),    where knee = slope spread^2 / 2.

    The value is the least over the *shared* parts, which are the common one and the kinds'.
    """

    def __init__(self, kinds: Ints) -> None:
        self._indicators = np.equal.outer(kinds, np.unique(kinds))
        self._Z = np.column_stack([np.ones(len(kinds)), self._indicators])  # own = u - Z shared
        spread = max(_OWN_SPREAD_OF_ONE / len(kinds), _LEAST_OWN_SPREAD)
        self._knee = _TAIL_SLOPE * spread**2 / 2

    def _of_own(self, own: Array) -> Expansion:
        length = np.hypot(own, self._knee)
        value = _TAIL_SLOPE * np.sum(length - self._knee)
        curvature = _TAIL_SLOPE * self._knee**2 / length**3
        return Expansion(float(value), _TAIL_SLOPE * own / length, curvature)

    def _of_shared(self, shared: Array) -> Expansion:
        common = half_cauchy(shared[:1])
        kinds = shared[1:]
        precision = np.full(len(kinds), KIND_SPREAD**-2)
        return Expansion(
            common.value + float(precision @ kinds**2),
            np.append(common.gradient, 2 * precision * kinds),
            np.append(common.curvature, 2 * precision),
        )

    def _total(self, u: Array, shared: Array) -> float:
        return self._of_own(u - self._Z @ shared).value + self._of_shared(shared).value

    def _shared_hessian(self, own: Expansion, shared: Expansion) -> Array:
        of_own = self._Z.T @ (own.curvature[:, None] * self._Z)
        return np.asarray(of_own + np.diag(shared.curvature))

    def _best_shared(self, u: Array) -> Array:
        """Minimise the total, which is convex, by Newton's method."""
        medians = np.array([np.median(u[inside]) for inside in self._indicators.T])
        at = np.append(medians.mean(), medians - medians.mean())
        for _ in range(_MOST_STEPS):
            own = self._of_own(u - self._Z @ at)
            shared = self._of_shared(at)
            gradient = shared.gradient - own.gradient @ self._Z
            step = -np.linalg.solve(self._shared_hessian(own, shared), gradient)
            total = own.value + shared.value
            while -gradient @ step > _SETTLED and self._total(u, at + step) > total:
                step /= 2
            at = at + step
            if -gradient @ step <= _SETTLED:
                break
        return at

    def value_and_gradient(self, u: Array) -> tuple[float, Array]:
        shared = self._best_shared(u)
        return self._total(u, shared), self._of_own(u - self._Z @ shared).gradient

    def hessian(self, u: Array) -> Array:
        """The shared parts follow ``u``, which takes a matrix of low rank from the diagonal."""
        at = self._best_shared(u)
        own = self._of_own(u - self._Z @ at)
        coupling = own.curvature[:, None] * self._Z
        followed = np.linalg.solve(self._shared_hessian(own, self._of_shared(at)), coupling.T)
        return np.asarray(np.diag(own.curvature) - coupling @ followed)
