"""What the argument ``loss`` stands for."""

from cvxcube.core import checks
from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.objective.losses.binomial import Binomial
from cvxcube.objective.losses.gamma import Gamma
from cvxcube.objective.losses.huber import Huber
from cvxcube.objective.losses.negative_binomial import NegativeBinomial
from cvxcube.objective.losses.poisson import Poisson

SQUARED = "squared"
BY_NAME: dict[str, RowLoss] = {
    loss.name: loss for loss in (Binomial(), Poisson(), NegativeBinomial(), Gamma(), Huber())
}


def as_loss(loss: object) -> RowLoss | None:
    """Check the argument. None stands for squared error."""
    if isinstance(loss, RowLoss):
        return loss
    if isinstance(loss, type) and issubclass(loss, RowLoss):
        raise InputError(f"loss takes an instance; write {loss.__name__}(...)")
    if callable(loss):
        raise InputError("a loss of your own goes inside Loss, as in loss=Loss(function)")
    if not isinstance(loss, str):
        raise InputError(f"loss must be a name such as 'binomial', or a Loss, not {loss!r}")
    if loss.startswith("quantile"):
        raise InputError("a quantile needs its level; write loss=Quantile(0.5), for the median")
    if loss != SQUARED and loss not in BY_NAME:
        raise checks.unknown("loss", loss, [SQUARED, *BY_NAME])
    return BY_NAME.get(loss)
