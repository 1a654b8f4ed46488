"""The coefficients of a given shape that are nearest to those of a free fit.

A penalised sum of squares is its least value plus ``(b - free)' H (b - free)``, for
``H = X'X + W``. A shape is a cone ``A b >= 0``, so the shaped fit is a projection onto a cone. The
rows of ``A`` can be too many to list. So each round adds those that are broken, and projects again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints, symmetric
from cvxcube.core.errors import SolverError
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.formulas.shapes import ShapeConstraint
from cvxcube.objective.smoothers.choose import smoother_for

Solve = Callable[[Array], Array]  # multiplies a matrix by H^-1
# From rows G of unit length, and a vector of unit length, to the nearest u with G u >= 0.
Projection = Callable[[Array, Array], Array]

_MOST_ROUNDS = 300
_BROKEN = 1e-12  # relative to the free fit; a row that fails by less is met, but for rounding
_BINDS = 1e-9  # in the same units
_NEARLY_BINDS = 0.01  # a row with more slack than this share of the step is set aside
_REDUNDANT_ROW = 1e-8  # a smaller singular value among the binding rows is zero


@dataclass(frozen=True, eq=False)
class Shaped:
    """The shaped ``coef``, and the ``increase`` in the penalised sum of squares that it costs.

    The inequalities that bind take some directions from the fit: the columns of ``lost``, which are
    orthonormal in ``H``. ``pulls`` is ``H @ lost``. So the fit responds to the data through
    ``H^-1 - lost @ lost.T``.
    """

    coef: Array
    increase: float
    lost: Array
    pulls: Array


class _Whitened:
    """Coordinates ``u`` for some coefficients, in which a step costs its squared length.

    Those coefficients are ``root @ u``, where ``root @ root.T`` is their block of ``H^-1``. The
    others follow at no further cost. A coefficient with an infinite penalty cannot move.
    """

    def __init__(self, asked: Ints, size: int, solve: Solve) -> None:
        units = np.zeros((size, len(asked)))
        units[asked, np.arange(len(asked))] = 1.0
        covariances = solve(units)
        variances = covariances[asked].diagonal()
        moves = variances > tolerances.NEGLIGIBLE
        deviations = np.sqrt(variances[moves])
        self.asked = asked
        self.at = asked[moves]
        self._covariances = covariances[:, moves]

        correlations = self._covariances[self.at] / np.outer(deviations, deviations)
        values, vectors = np.linalg.eigh(symmetric(correlations))
        lengths = np.sqrt(values.clip(min=EPS))
        self.root = deviations[:, None] * vectors * lengths
        self.inverse_root = (vectors / lengths).T / deviations

    def unit_rows(self, rows: Any) -> Array:
        """Return inequalities in the coefficients as rows in ``u``, of unit length or zero."""
        G = rows[:, self.at] @ self.root
        return np.asarray(G / np.linalg.norm(G, axis=1).clip(min=tolerances.TINY)[:, None])

    def change(self, steps: Array) -> Array:
        """Return how all coefficients change with some steps in ``u``."""
        return np.asarray(self._covariances @ (self.inverse_root.T @ steps))


def inverse_at(statistics: Statistics, point: CubePoint) -> Solve:
    """Return what multiplies by ``H^-1``. A faint ridge settles what the data leave open."""
    least = tolerances.INSIDE * point.space.n0
    if (point.penalties[1:] < least).any():
        point = CubePoint(point.space, point.penalties.clip(min=least))
    return smoother_for(statistics, point, solves=True).at(point).solve


def project_onto_shapes(
    shapes: Sequence[ShapeConstraint], free: Array, solve: Solve, project: Projection
) -> Shaped:
    """Return the shaped fit, verified against every inequality, or raise `SolverError`."""
    size = len(free)
    candidates = _weakest(shapes, free)
    rows = candidates[candidates @ free < 0]
    if not rows.shape[0]:
        return Shaped(free, 0.0, np.empty((size, 0)), np.empty((size, 0)))

    space = _Whitened(np.unique(candidates.indices), size, solve)
    coef = free
    for _ in range(_MOST_ROUNDS):
        start = space.inverse_root @ free[space.at]
        scale = float(np.linalg.norm(start)) or 1.0
        G = space.unit_rows(rows)
        u = project(G, start / scale)
        step = scale * u - start
        coef = free + space.change(step)
        coef[space.at] = scale * space.root @ u  # the same, without the rounding of a difference
        slack = G @ u

        candidates = _weakest(shapes, coef)
        wider = space
        if not np.isin(candidates.indices, space.asked).all():
            wider = _Whitened(np.union1d(space.asked, candidates.indices), size, solve)
        margins = wider.unit_rows(candidates) @ (wider.inverse_root @ coef[wider.at]) / scale
        # A row that is broken no more than the solver left its own rows would change nothing.
        broken = margins < min(-_BROKEN, 2 * slack.min())
        if not broken.any():
            if not margins.min() >= -tolerances.VERIFIED:
                break
            return _on_face(coef, step, space, G[slack < _BINDS])
        near = slack < _BINDS + _NEARLY_BINDS * np.linalg.norm(step) / scale
        rows = sparse.vstack([rows[near], candidates[broken]], format="csr")
        space = wider
    raise SolverError("the fit did not converge to its shape; try another solver")


def _weakest(shapes: Sequence[ShapeConstraint], coef: Array) -> Any:
    return sparse.vstack([shape.weakest(coef)[0] for shape in shapes], format="csr")


def _on_face(coef: Array, step: Array, space: _Whitened, binding: Array) -> Shaped:
    directions = linalg.orth(binding.T, _REDUNDANT_ROW)
    pulls = np.zeros((len(coef), directions.shape[1]))
    pulls[space.at] = space.inverse_root.T @ directions
    return Shaped(coef, float(step @ step), space.change(directions), pulls)
