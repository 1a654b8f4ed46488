"""Degrees of freedom in a model with random terms, by Satterthwaite's approximation.

An estimated variance ``v`` is taken to be a multiple of a chi-square with its own variance, which
gives it ``2 v^2 / Var(v)`` degrees of freedom. Here ``v = sigma2 f(theta)``, where ``theta`` holds
the random terms' variances and covariances over ``sigma2``, and

    Var(v) = 2 v^2 / m + g' (2 H^-1) g.

``m`` is the number of rows less the unpenalised components. ``g`` is the gradient of ``v``, and
``H`` the Hessian of the REML criterion, both in ``theta`` and with ``sigma2`` at its estimate for
that ``theta``. They are found by differences between nearby fits. A variance that is estimated as
zero is held there.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.formulas.random_blocks import rotation
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.smoothers.choose import smoother_for
from cvxcube.objective.smoothers.solution import Solution
from cvxcube.results.conclusions.uncertainty import Posterior, posterior_variances

_STEP = 0.004  # the relative change in the variance of a group's mean, in one difference
_LONGEST_STEP = 0.4  # relative to the variance of the term itself, which must stay positive
_ABSENT = 1e-7  # a random term that keeps a smaller share of its degrees of freedom is zero
_FLAT = 1e-8  # a direction of theta with a smaller share of the curvature is not identified


class _Parameter(NamedTuple):
    """An entry of the covariance matrix of a bar's blocks, and the relative step to take in it."""

    bar: int
    row: int
    column: int
    step: float


class _Nearby(NamedTuple):
    """The fit at another ``theta``. ``turn`` maps rows of the design to that fit's own design."""

    solution: Solution
    turn: Callable[[Array], Array]
    squares: float  # the penalised sum of squares of the rows


class Satterthwaite(Posterior):
    """The uncertainty of a fit with random terms.

    Where ``theta`` is REML's own estimate, ``H`` is the ``observed`` Hessian, as in lmerTest.
    Elsewhere that need not be positive, so its expectation is used. ``estimated`` says whether the
    ``error`` variance came from the same data.
    """

    def __init__(
        self,
        error: Variance,
        statistics: FormulaStatistics,
        point: CubePoint,
        *,
        observed: bool,
        estimated: bool,
    ) -> None:
        self._smoother = smoother_for(statistics, point, solves=True)
        super().__init__(error, self._smoother.at(point))
        self._statistics = statistics
        self._point = point
        self._observed = observed
        self._estimated = estimated
        self._here = _Nearby(self.solution, lambda rows: rows, self._squares(self.solution))

    def variances(self, rows: Array, unseen: Array | None = None) -> Array:
        def unit_variances(fit: _Nearby) -> Array:
            turned = None if unseen is None else fit.turn(unseen)
            return posterior_variances(fit.solution, fit.turn(rows), turned)

        return self._with_variation(unit_variances)

    def of_errors(self, weights: Array) -> Array:
        return self._with_variation(lambda fit: 1 / weights)

    def df(self, variances: Array) -> Array:
        spread = np.sum(variances[1:] ** 2, axis=0)
        df = np.full(len(spread), np.inf)
        np.divide(2 * variances[0] ** 2, spread, out=df, where=spread > 0)
        return df

    def _with_variation(self, unit_variances: Callable[[_Nearby], Array]) -> Array:
        """Return ``v``, above its change with each of some independent parts of unit variance."""
        values = float(self.error) * unit_variances(self._here)
        finite = np.isfinite(values)

        def at(fit: _Nearby) -> Array:
            return np.where(finite, self._sigma2(fit) * unit_variances(fit), 0.0)

        gradient = np.array([(at(up) - at(down)) / 2 for up, down in self._pairs])
        with_theta = self._root_covariance.T @ gradient.reshape(len(self._pairs), len(values))
        with_sigma2 = np.sqrt(2 / self._error_df) * np.where(finite, values, 0.0)
        return np.vstack([values, with_sigma2, with_theta])

    # The error variance at each theta.

    def _squares(self, solution: Solution) -> float:
        within, _ = self._statistics.within
        return float(within[0, 0]) + solution.penalised_rss

    def _sigma2(self, fit: _Nearby) -> float:
        if self._estimated and self._observed:
            return float(self.error) * fit.squares / self._here.squares
        if self._estimated:  # the expected change in the estimate
            change = fit.solution.log_determinant - self.solution.log_determinant
            return float(self.error) * float(np.exp(-change / self._error_df))
        return float(self.error)

    @cached_property
    def _term_edf(self) -> Array:
        return self.solution.fit()[1]

    @cached_property
    def _error_df(self) -> float:
        """``m``, or the degrees of freedom of a variance that was given."""
        if not self._estimated:
            return self.error.df
        space = self._point.space
        if self._observed:
            fixed = ~self._statistics.design.random_terms
            return self._statistics.n - round(float(self._term_edf[fixed].sum()))
        return max(self._statistics.n - int(space.rank[self._point.penalties == 0].sum()), 1)

    # The fits near this one.

    @cached_property
    def _parameters(self) -> list[_Parameter]:
        """List the entries of ``theta`` that are free to move."""
        penalties = self._point.penalties
        parameters = []
        for number, effects in enumerate(self._statistics.design.random):
            steps = []
            for k, block in enumerate(effects.blocks):
                kept = self._term_edf[block.term] / block.width
                if kept > _ABSENT and penalties[self._eigenspace(block.term)] > 0:
                    steps.append(min(_STEP / kept, _LONGEST_STEP))
                    parameters.append(_Parameter(number, k, k, steps[-1]))
            if effects.bar.correlated and steps:
                parameters.append(_Parameter(number, 0, 1, min(steps)))
        return parameters

    def _eigenspace(self, term: int) -> int:
        return int(np.argmax(self._point.space.term_of == term))

    def _moved(self, steps: Array) -> _Nearby:
        """Return the fit where each parameter has moved by so many of its steps."""
        design = self._statistics.design
        penalties = self._point.penalties.copy()
        turns = []
        for number, effects in enumerate(design.random):
            change = np.zeros((2, 2))
            for parameter, count in zip(self._parameters, steps, strict=True):
                if parameter.bar == number:
                    change[parameter.row, parameter.column] = count * parameter.step
            at = [self._eigenspace(block.term) for block in effects.blocks]
            if effects.bar.correlated:
                free = sum(each.bar == number for each in self._parameters)
                penalties[at], turn = _moved_pair(penalties[at], change, singular=free < 3)
                turns.append(turn)
            else:
                penalties[at] /= 1 + change[0, 0]

        point = CubePoint(self._point.space, penalties)
        smoother = self._smoother
        if any(turns):
            smoother = type(smoother)(self._statistics.turned(design.angles + turns), point.space)
        solution = smoother.at(point)
        return _Nearby(solution, lambda rows: self._turned(rows, turns), self._squares(solution))

    def _turned(self, rows: Array, turns: list[float]) -> Array:
        design = self._statistics.design
        pairs = [effects.blocks for effects in design.random if effects.bar.correlated]
        rows = rows.copy()
        for blocks, turn in zip(pairs, turns, strict=True):
            at = design.matrix.columns_of(blocks).reshape(2, -1)
            rows[:, at] = rotation(turn) @ rows[:, at]
        return rows

    @cached_property
    def _pairs(self) -> list[tuple[_Nearby, _Nearby]]:
        """The fits one step up and one step down in each parameter."""
        return [(self._moved(unit), self._moved(-unit)) for unit in np.eye(len(self._parameters))]

    # The covariance of theta.

    def _criterion(self, fit: _Nearby) -> float:
        """Return a function whose Hessian is ``H``.

        The covariance of the data is linear in ``theta``. So for a known ``sigma2``, the
        expectation of ``H`` is the Hessian of minus the log determinant.
        """
        change = fit.solution.log_determinant - self.solution.log_determinant
        if self._observed and self._estimated:
            return change + self._error_df * float(np.log(fit.squares / self._here.squares))
        if self._observed:
            return change + (fit.squares - self._here.squares) / float(self.error)
        if self._estimated:  # an estimated sigma2 takes this much of the information
            return -change - change**2 / (2 * self._error_df)
        return -change

    @cached_property
    def _root_covariance(self) -> Array:
        """``R`` with ``R R' = 2 H^-1``, in units of the steps."""
        units = np.eye(len(self._parameters))
        diagonal = [self._criterion(up) + self._criterion(down) for up, down in self._pairs]
        H = np.diag(diagonal).reshape(units.shape)
        for i, j in combinations(range(len(units)), 2):
            both = units[i] + units[j]
            along_both = self._criterion(self._moved(both)) + self._criterion(self._moved(-both))
            H[i, j] = (along_both - H[i, i] - H[j, j]) / 2
            H[j, i] = H[i, j]
        values, vectors = np.linalg.eigh(H)
        identified = values > _FLAT * values.max(initial=0.0)
        return np.asarray(vectors[:, identified] * np.sqrt(2 / values[identified]))


def _moved_pair(penalties: Array, change: Array, *, singular: bool) -> tuple[Array, float]:
    """Return the penalties of a correlated pair after a relative change, and the turn it needs.

    A ``singular`` covariance cannot move off its diagonal and stay one, so it is turned instead.
    """
    if singular or not change[0, 1]:
        return penalties / (1 + change.diagonal()), float(change[0, 1])
    deviations = penalties**-0.5
    relative = np.eye(2) + change + np.triu(change, 1).T
    values, vectors = np.linalg.eigh(relative * np.outer(deviations, deviations))
    return 1 / values, float(np.arctan2(vectors[1, 0], vectors[0, 0]))
