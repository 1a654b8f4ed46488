"""The loss that ``--loss`` names."""

import cvxcube as cc
from cvxcube.core import checks
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.formulas.response_hints import SQUARED_BY_DEFAULT
from cvxcube.objective.losses.choose import BY_NAME, SQUARED


def named_loss(given: str | None) -> str | RowLoss:
    """Read a name such as ``poisson``, or one with a number, as in ``quantile=0.9``."""
    if given is None:
        return SQUARED_BY_DEFAULT
    name, has_number, number = given.partition("=")
    name = name.replace("-", "_")
    if name == "huber":
        return cc.Huber(_number(number, "huber=1.345")) if has_number else cc.Huber()
    if name == "quantile":
        return cc.Quantile(_number(number, "quantile=0.9"))
    if has_number or name not in (SQUARED, *BY_NAME):
        raise checks.unknown("loss", given, [SQUARED, *BY_NAME, "quantile=0.9"])
    return name


def _number(text: str, example: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise cc.InputError(f"this loss takes a number, as in --loss {example}") from None
