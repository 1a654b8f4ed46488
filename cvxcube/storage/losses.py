"""The record of a loss, with what the fit estimated of it."""

from dataclasses import dataclass
from typing import Any, NoReturn

from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.objective.losses.binomial import Binomial
from cvxcube.objective.losses.gamma import Gamma
from cvxcube.objective.losses.huber import Huber
from cvxcube.objective.losses.negative_binomial import NegativeBinomial
from cvxcube.objective.losses.poisson import Poisson
from cvxcube.objective.losses.quantile import Quantile
from cvxcube.objective.losses.residual import ResidualLoss
from cvxcube.objective.losses.stated import Loss
from cvxcube.storage.archive import DamageError, Record


@dataclass(frozen=True)
class SavedLoss(Loss):
    """A user's loss, of which only the description is left."""

    description: str

    @property
    def title(self) -> str:
        return self.description


def _not_saved(y: Any, eta: Any) -> NoReturn:
    raise InputError("a saved fit holds no code, so its loss cannot be evaluated; fit it again")


def loss_record(loss: RowLoss | None) -> Record | None:
    match loss:
        case None:
            return None
        case Binomial():
            return {"kind": "binomial", "event": loss.event}
        case Poisson():
            return {"kind": "poisson"}
        case NegativeBinomial():
            return {"kind": "negative_binomial", "dispersion": loss.dispersion}
        case Gamma():
            return {"kind": "gamma", "dispersion": loss.dispersion}

    assert isinstance(loss, ResidualLoss)
    record: Record = {"residual_quantiles": loss._residual_quantiles}
    match loss:
        case Huber():
            return record | {"kind": "huber", "k": loss.k, "scale": loss._scale}
        case Quantile():
            return record | {"kind": "quantile", "level": loss.level}
    return record | {"kind": "other", "description": loss.title}


def loss_from(record: Record | None) -> RowLoss | None:
    if record is None:
        return None
    quantiles = tuple(record.get("residual_quantiles", ()))
    match record["kind"]:
        case "binomial":
            return Binomial(record["event"])
        case "poisson":
            return Poisson()
        case "negative_binomial":
            return NegativeBinomial(record["dispersion"])
        case "gamma":
            return Gamma(record["dispersion"])
        case "huber":
            return Huber(record["k"], _scale=record["scale"], _residual_quantiles=quantiles)
        case "quantile":
            return Quantile(record["level"], _residual_quantiles=quantiles)
        case "other":
            return SavedLoss(_not_saved, record["description"], _residual_quantiles=quantiles)
    raise DamageError("its loss is of no known kind")
