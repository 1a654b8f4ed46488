"""Penalized least squares as two sums of squares, whose numbers are all of moderate size."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.dense import unidentified
from cvxcube.objective.smoothers.fill import fill_unidentified
from cvxcube.objective.smoothers.sparse_roots import sparse_root

STEERING = 1e-4  # the weight that steers empty cells to their usual values, where constraints allow


class Penalty(NamedTuple):
    """``|root @ theta|^2``, where the scaled coefficients are ``b = basis @ theta``.

    In hypercube form ``basis`` is the eigenbasis times ``V``, and ``root`` is ``sqrt(I - V^2)``,
    for ``V^2`` the shrinkage: both stay bounded as the weights grow. With no ``basis``,
    ``b = theta`` and everything is sparse.

    Where empty cells leave the fit open, ``theta - unfilled @ theta`` fills them as the direct
    route does, and the last ``steering_rows`` rows of ``root`` pull faintly toward that.
    """

    root: Any
    basis: Array | None = None
    unfilled: Array | None = None
    steering_rows: int = 0


class Posed(NamedTuple):
    """A form in cvxpy. ``links`` are the constraints that tie ``b`` to ``theta``."""

    objective: Any
    links: list[Any]
    theta: Any


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise ``|z - X b|^2`` and the penalty. The coefficients are ``centre + units * b``.

    ``z`` holds the scores, and the columns of the sparse ``X`` have unit length.
    """

    statistics: Statistics
    z: Array
    X: Any
    centre: Array
    units: Array
    penalty: Penalty

    @classmethod
    def of(cls, statistics: Statistics, point: CubePoint, *, centred: bool) -> "Form":
        """Pose the problem; ``centred`` takes out a constant, if the penalty ignores it."""
        centred = centred and not point.shrinks_mean
        level = statistics.centre if centred else np.zeros_like(statistics.centre)
        centre = np.ravel(level * statistics.design.constant)
        z = statistics.scores(centred=centred)[:, 0]
        units = 1 / statistics.column_lengths()
        root = sparse_root(statistics, point)
        penalty = _in_hypercube_form(statistics, point, units) if root is None else Penalty(root)
        return cls(statistics, z, statistics.scaled(units), centre, units, penalty)

    def posed(self, b: Any) -> Posed:
        """Write the objective in a cvxpy vector ``b``."""
        basis = self.penalty.basis
        if basis is None:
            theta = b
            links = []
        else:
            theta = cp.Variable(basis.shape[1], name="theta")
            links = [b == basis @ theta]
        objective = cp.sum_squares(self.z - self.X @ b)
        if self.penalty.root.shape[0]:
            objective += cp.sum_squares(self.penalty.root @ theta)
        return Posed(objective, links, theta)

    def stacked(self) -> Any:
        """Return the ``M`` for which the objective is ``|(z, 0) - M theta|^2``.

        It is sparse if there is no basis.
        """
        if self.penalty.basis is None:
            return sparse.vstack([self.X, self.penalty.root], format="csr")
        return np.vstack([self.X @ self.penalty.basis, self.penalty.root.toarray()])


def _in_hypercube_form(statistics: Statistics, point: CubePoint, units: Array) -> Penalty:
    """``theta`` is scaled so that each column of the whole problem has about unit length."""
    space = point.space
    c, one_minus_c = point.component_shrinkage()
    basis = space.rows(np.arange(statistics.size)) * np.sqrt(c / space.n0) / units[:, None]
    lengths = np.sqrt(np.sum(basis**2, axis=0) + one_minus_c)
    basis = basis / lengths
    root = sparse.diags_array(np.sqrt(one_minus_c) / lengths, format="csr")[one_minus_c > 0]
    if statistics.complete:
        return Penalty(root, basis)
    X = statistics.matrix(space) / np.sqrt(space.n0)
    left_open = unidentified(X, one_minus_c < tolerances.UNPENALISED)
    if not left_open.size:
        return Penalty(root, basis)

    to_components = np.diag(np.sqrt(c) / lengths)
    filled = fill_unidentified(to_components, left_open, space.fill_stages(space.owner))
    off_filled = to_components - filled
    root = sparse.vstack([root, STEERING * (left_open.T @ off_filled)], format="csr")
    return Penalty(root, basis, lengths[:, None] * off_filled, left_open.shape[1])
