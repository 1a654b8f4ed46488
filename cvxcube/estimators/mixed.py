"""The mixed model of least squares: fixed terms unshrunk, and the variances by REML."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize

from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InputError, silenced
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.objective.criteria.reml import NoResidualError
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.pieces import Piece, Region, WeightBox
from cvxcube.results.fit import Fit

_PERIOD = np.pi / 2  # a turn by this only swaps the two blocks of a pair
_SCANNED_ANGLES = 4
_ANGLE_TOLERANCE = 1e-6
_SETTLED = 1e-8  # the gain in the criterion below which several angles need no further round
_MOST_ROUNDS = 20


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

    def on(self, design: FormulaDesign) -> "MixedModel":
        """Return it with the same eigenspaces in a design that is turned."""
        sums = replace(self._statistics.sums, design=design)
        statistics = FormulaStatistics(sums, self._statistics.spaces)
        return replace(self, model=self.model.with_parts(statistics, None))

    def best_angles(self) -> Array:
        """Return the angles at which REML is least, found one at a time."""
        angles = self._statistics.design.angles
        least = np.inf
        for _ in range(_MOST_ROUNDS):
            before = least
            for k in range(len(angles)):
                angles[k], least = _least_around(partial(self._reml_at, angles, k), angles[k])
            if len(angles) < 2 or before - least < _SETTLED:
                break
        return angles

    def _reml_at(self, angles: Array, k: int, angle: float) -> float:
        turned = angles.copy()
        turned[k] = angle
        return self.on(self._statistics.design.turned(turned)).solve().objective


def _least_around(function: "partial[float]", start: float) -> tuple[float, float]:
    """Return the angle that minimises a function of period `_PERIOD`, and its value there."""
    gap = _PERIOD / _SCANNED_ANGLES
    scanned = start + gap * np.arange(_SCANNED_ANGLES)
    values = [function(angle) for angle in scanned]
    best = scanned[np.argmin(values)]
    found = optimize.minimize_scalar(
        function,
        bounds=(best - gap, best + gap),
        method="bounded",
        options={"xatol": _ANGLE_TOLERANCE},
    )
    least, angle = min((float(found.fun), float(found.x)), (min(values), float(best)))
    # The smallest equivalent turn leaves the first block nearest to the intercept.
    return (angle + _PERIOD / 2) % _PERIOD - _PERIOD / 2, least
