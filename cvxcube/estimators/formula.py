"""The front door for a real table: the fit of a formula."""

from typing import Any

from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.factors.nominal import Factors
from cvxcube.design.formulas.response_hints import SQUARED_BY_DEFAULT
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.formula_model import FormulaModel
from cvxcube.estimators.growth import solve_with_growth
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.objective.criteria.criterion import Criterion
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.families import BlockPenalty
from cvxcube.results.fit import Fit


def fit(
    formula: str,
    frame: Any,
    *,
    factors: Factors = (),
    weights: Any = None,
    over: ClosedSet | None = None,
    criterion: str | Criterion = "posterior",
    sigma2: float | Variance | None = None,
    loss: str | RowLoss = SQUARED_BY_DEFAULT,
) -> Fit:
    """Fit a formula to a table, shrinking and smoothing each term as far as the data advise.

    This is `Hypercube` on the table's `FormulaModel`. Where the residuals show more detail than a
    curve's basis can hold, the basis is enlarged and the model fitted again.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ a*x + log(z)"``; see `FormulaModel`.
    frame : dataframe or dict of columns
        A row for each observation.
    factors : list of factors, optional
        The kinds of some columns, where the default for their values is not wanted.
    weights : str or array_like, optional
        A column or an array of precisions: a row has variance ``sigma2 / weight``.
    over : ClosedSet, optional
        The amounts of shrinkage to choose among. The default is `BlockPenalty`.
    criterion : str or Criterion
        What that choice minimises; see `Hypercube`.
    sigma2 : float or Variance, optional
        The error variance, if it is known.
    loss : str, Huber, Quantile or Loss
        ``"squared"``, ``"binomial"``, ``"poisson"``, ``"negative_binomial"`` or ``"gamma"``.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import cvxcube as cc
    >>> fit("weight ~ mother * litter", cc.rat_litter()).effect("mother")["fit"].round(0).tolist()
    [55.0, 58.0, 54.0, 49.0]
    """
    model = FormulaModel(formula, frame, factors=factors, weights=weights, loss=loss)
    chosen = BlockPenalty() if over is None else over
    return solve_with_growth(Hypercube(model, over=chosen, sigma2=sigma2, criterion=criterion))
