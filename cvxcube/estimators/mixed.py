"""The mixed model of least squares: fixed terms unshrunk, and the variances by REML."""

from dataclasses import dataclass, replace

import numpy as np

from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InputError, silenced
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.angles import least_over_angles
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.objective.criteria.reml import NoResidualError
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.pieces import Piece, Region, WeightBox
from cvxcube.objective.smoothers.choose import smoother_for
from cvxcube.results.fit import Fit

_NO_ERROR = 1e-11  # the least share of error in the variance of a group's mean
_NUDGE = 1e-6  # the turn by which REML is differenced


@dataclass(frozen=True, eq=False)
class _RandomTermsShrunk(ClosedSet):
    """Any weight on each ``random`` term, none on the other ``kept`` ones, and the rest dropped."""

    random: Mask
    kept: Mask

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        blocks = Blocks(space)
        term = np.empty(blocks.count, dtype=np.intp)
        term[blocks.of] = space.term_of
        low = np.where(self.kept[term], 0.0, np.inf)
        return [WeightBox(blocks, low, np.where(self.random[term], np.inf, low), Region(space))]


@dataclass(frozen=True, eq=False)
class MixedModel:
    """A formula's random terms, beside its fixed ones that are ``kept``, with all their columns."""

    model: Model
    kept: Mask
    sigma2: Variance | None = None

    @property
    def _statistics(self) -> FormulaStatistics:
        assert isinstance(self.model.statistics, FormulaStatistics)
        return self.model.statistics

    def solve(self) -> Fit:
        """Return the fit whose variances minimise REML, at the design's own angles."""
        over = _RandomTermsShrunk(self.model.design.random_terms, self.kept)
        try:
            with silenced():
                problem = Hypercube(self.model, over=over, sigma2=self.sigma2, criterion="reml")
                return problem.solve_unreviewed("auto")
        except NoResidualError:
            raise InputError(
                "the fixed terms fit every row, which leaves nothing to estimate the variances "
                "from; drop some of them"
            ) from None

    def solve_checked(self) -> Fit:
        """As `solve`, but refuse an error variance of zero, beside which no other can be found."""
        fit = self.solve()
        space = fit.point.space
        random = self.model.design.random_terms[space.term_of]
        if self.sigma2 is None and fit.point.penalties[random].min() < _NO_ERROR * space.n0:
            raise InputError(
                "the groups and the fixed terms fit every row exactly, so there is no error "
                "variance. If the response was measured once for each group, keep one row of each, "
                "and leave the random term out"
            )
        return fit

    def best_angles(self) -> Array:
        """Return the angles of the correlated slopes at which REML is least."""
        return least_over_angles(self._profile, self._statistics.design.angles)

    def _profile(self, angles: Array) -> tuple[float, Array]:
        """Return the least REML at these angles, and its gradient in them.

        The variances are at a minimum, so the gradient is the same with them held fixed.
        """
        turned = self._statistics.turned(angles)
        fit = replace(self, model=self.model.with_parts(turned, None)).solve()
        smoother = smoother_for(turned, fit.point)
        here = smoother.at(fit.point)
        changes = []
        for nudge in _NUDGE * np.eye(len(angles)):
            nearby = type(smoother)(turned.turned(angles + nudge), fit.point.space).at(fit.point)
            of_squares = (nearby.penalised_rss - here.penalised_rss) / fit.sigma2
            changes.append(of_squares + nearby.log_determinant - here.log_determinant)
        return fit.objective, np.array(changes) / _NUDGE
