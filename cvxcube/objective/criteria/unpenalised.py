"""What the members of a set leave unpenalised, and how their likelihoods come onto one scale.

A restricted likelihood gives an unpenalised component a flat prior, whose height is arbitrary. If
every member of a set leaves the same components unpenalised, that height cancels. Any further
component that a member leaves unpenalised needs a height in the data's own units. It gets the peak
of the normal prior that holds as much information as one average row. It then costs about
``log(n)``, as in BIC, whatever the units of the response, the weights and the columns.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.choose import smoother_for


class Unpenalised:
    """The unpenalised parts of the members of one set.

    Parameters
    ----------
    corners
        For each piece of the set, the ``d`` that is 1 where every member's is, and 0 elsewhere.
    listed
        The members of the set, if it is a list of points. Otherwise there are none.
    """

    def __init__(
        self, statistics: Statistics, corners: Sequence[CubePoint], listed: Sequence[CubePoint] = ()
    ) -> None:
        self._statistics = statistics
        self._ranks: dict[Hashable, int] = {}
        by_space = defaultdict(list)
        for corner in corners:
            by_space[corner.space].append(corner)
        # What a lower difference order leaves unpenalised, a higher one does too.
        self._shared = min(map(_shared_corner, by_space.values()), key=self.rank_at)
        self.shared_rank = self.rank_at(self._shared)
        self._parts_differ = any(self.rank_at(point) > self.shared_rank for point in listed)

    def rank_at(self, point: CubePoint) -> int:
        """Return the rank of the columns of the design that a point leaves unpenalised."""
        corner = _corner_of(point)
        ends = corner.penalties if corner.nu is None else corner.nu
        key = (corner.space, corner.grouped, corner.nu is None, ends.tobytes())
        if key not in self._ranks:
            self._ranks[key] = self._rank_of_corner(corner)
        return self._ranks[key]

    def _rank_of_corner(self, corner: CubePoint) -> int:
        """At a corner the fit is a projection, whose trace is its rank."""
        space = corner.space
        if not corner.by_term:  # or else its penalties would need an eigenbasis
            unpenalised = corner.penalties == 0
            at_most_the_mean = space.has_mean and not unpenalised[1:].any()
            if at_most_the_mean or self._statistics.complete:
                return int(space.rank[unpenalised].sum())
        return round(smoother_for(self._statistics, corner).at(corner).trace)

    def prior_point(self, point: CubePoint) -> CubePoint:
        """Return the point whose prior stands for this one's. It is nearly always the same.

        In a list where some member leaves more unpenalised than another, no prior counts as vaguer
        than the flat one. Otherwise ``d = 1`` and ``d = 1 - 1e-9`` would be far apart in value,
        though they give the same fit.
        """
        if not self._parts_differ:
            return point
        penalties = point.penalties
        vaguer = (penalties > 0) & (penalties < self._row_information(point.space))
        if not vaguer.any():
            return point
        return CubePoint(point.space, given=np.where(vaguer, 0.0, penalties))

    def correction(self, point: CubePoint) -> float:
        """Return what the height of the flat priors adds to minus twice the log likelihood.

        It is zero at a point that leaves unpenalised only what the whole set does.
        """
        if self.rank_at(point) == self.shared_rank:
            return 0.0
        return self._log_information(self._shared) - self._log_information(point)

    def _row_information(self, space: Eigenspaces) -> Array:
        """Return the penalty that equals one average row's share of ``X'WX``, by eigenspace."""
        return self._statistics.mean_squares(space) / space.rank

    def _log_information(self, point: CubePoint) -> float:
        """Sum the log of `_row_information` over the unpenalised components that the data reach.

        Columns are scaled as in the log determinant. Where some are redundant, each of the others
        counts at the average.
        """
        space = point.space
        information = self._row_information(space) * self._statistics.design.column_scale
        counted = (point.penalties == 0) & (information > 0)
        if not counted.any():
            return 0.0
        average = np.average(np.log(information[counted]), weights=space.rank[counted])
        return self.rank_at(point) * float(average)


def _corner_of(point: CubePoint) -> CubePoint:
    """Return the corner of the cube that drops all that a point penalises."""
    if point.nu is None:
        return CubePoint(point.space, given=np.where(point.penalties > 0, np.inf, 0.0))
    return CubePoint(point.space, nu=np.where(point.nu > 0, np.inf, 0.0), grouped=point.grouped)


def _shared_corner(corners: Sequence[CubePoint]) -> CubePoint:
    """Return the corner that keeps only what all of several corners of one cube keep."""
    if len(corners) == 1:
        return corners[0]
    penalties = np.max([corner.penalties for corner in corners], axis=0)
    for corner in corners:
        if np.array_equal(corner.penalties, penalties):
            return corner  # it may be held as weights, which faster smoothers take
    return CubePoint(corners[0].space, given=penalties)
