"""Newton's method for a smooth loss. Each step is penalised least squares on working rows."""

from collections.abc import Callable
from dataclasses import dataclass

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import SolverError
from cvxcube.core.progress import Clock
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.base.statistics import Statistics
from cvxcube.objective.losses.data import Iterate, LossData

_MOST_STEPS = 300
_HALVINGS = 50  # of a step that gains nothing
_SETTLED = 1e-11  # a step is the last if it promises less than this share of the objective


@dataclass(frozen=True, eq=False)
class Reweighted:
    """The problem of least ``sum(weight * loss) + penalty(coef)``.

    ``solve`` returns the coefficients of least squares on some working statistics, under that
    penalty and any constraints. A gain is judged against the objective plus ``floor``.
    """

    loss: RowLoss
    data: LossData
    solve: Callable[[Statistics], Array]
    penalty: Callable[[Array], float]
    floor: float
    clock: Clock

    def objective(self, at: Iterate) -> float:
        return self.data.total_loss(self.loss, at) + self.penalty(at.coef)

    def full_step(self, at: Iterate) -> tuple[Iterate, float]:
        """Return where Newton's step ends, and the least that it promises to gain."""
        self.clock.tick()
        working = self.data.newton_statistics(self.loss, at)
        target = self.data.at(self.solve(working))
        step = target.coef - at.coef
        return target, working.squares(step) + self.penalty(step)

    def toward(self, at: Iterate, target: Iterate) -> Iterate:
        """Halve the step to a target until it gains; if none does, stay."""
        value = self.objective(at)
        for _ in range(_HALVINGS):
            if self.objective(target) <= value + tolerances.ROUNDING * (value + self.floor):
                return target
            target = Iterate((at.coef + target.coef) / 2, (at.eta + target.eta) / 2)
        return at

    def minimise(self, at: Iterate) -> Iterate:
        """Descend from a start that meets the constraints."""
        for _ in range(_MOST_STEPS):
            target, promise = self.full_step(at)
            before = self.objective(at)
            at = self.toward(at, target)
            if promise <= _SETTLED * (before + self.floor):
                return at
            if at is not target and before - self.objective(at) <= tolerances.ROUNDING * before:
                return at  # what is left to gain is lost in rounding
        raise SolverError(
            f"Newton's method did not converge in {_MOST_STEPS} steps; try solver='clarabel'"
        )
