"""The front door for a real table: a formula, and its fit."""

from functools import cached_property
from typing import Any, Self

from cvxcube.core import limits
from cvxcube.core.arrays import Array
from cvxcube.design.factors.nominal import Factors, declared
from cvxcube.design.formulas.parsing import parse
from cvxcube.design.formulas.variables import column_names, read_variables
from cvxcube.design.models.listed_terms import TermModel
from cvxcube.design.tables import frames
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.families import BlockPenalty
from cvxcube.results.fit import Fit


class FormulaModel(TermModel):
    """The terms that a formula lists, on any table. No grid is formed.

    Text, truth values and categoricals are `Nominal`. Numbers and dates are `Continuous`: a bare
    ``x`` may bend, and is shrunk to a line where the data ask for no more.

    Parameters
    ----------
    formula : str
        With ``+ - : * / **`` and ``^``, a dot for all other columns, and backticks for odd names.
        The only calls are ``log``, ``sqrt``, ``C`` for nominal and ``s`` for continuous. A term
        takes in whichever of its margins is not listed, so ``a/b`` is a nested design.
    frame : dataframe or dict of columns
        As for `Layout.from_frame`.
    factors : list of factors, optional
        The kinds of some columns.
    weights : str, optional
        A column of precisions.

    Examples
    --------
    >>> import cvxcube as cc
    >>> FormulaModel("weight ~ mother + litter", cc.rat_litter())
    weight by mother (4 nominal), litter (4 nominal): 61 rows in 16 cells, 7 coefficients
    """

    def __init__(
        self, formula: str, frame: Any, *, factors: Factors = (), weights: str | None = None
    ) -> None:
        frame = frames.wrap(frame)
        parsed = parse(formula, column_names(frame), [weights])
        stated = declared(factors, limits.TERMS) if factors else ()
        super().__init__(parsed, *read_variables(parsed, frame, stated, weights))

    def variance(self) -> Variance:
        """Return the REML estimate of the error variance, under `BlockPenalty`."""
        return self._variance

    @cached_property
    def _variance(self) -> Variance:
        return Hypercube(self, over=BlockPenalty(), criterion="reml").solve().variance

    def with_scores(self, scores: Array, within: Array | None = None) -> Self:
        other = super().with_scores(scores, within)
        vars(other).pop("_variance", None)
        return other


def fit(
    formula: str,
    frame: Any,
    *,
    factors: Factors = (),
    weights: str | None = None,
    over: ClosedSet | None = None,
    criterion: str = "posterior",
    sigma2: float | Variance | None = None,
) -> Fit:
    """Fit a formula to a table: `Hypercube` on its `FormulaModel`, by default over `BlockPenalty`.

    Examples
    --------
    >>> import cvxcube as cc
    >>> fit("weight ~ mother * litter", cc.rat_litter()).effect("mother")["fit"].round(0).tolist()
    [55.0, 58.0, 54.0, 49.0]
    """
    model = FormulaModel(formula, frame, factors=factors, weights=weights)
    chosen = BlockPenalty() if over is None else over
    return Hypercube(model, over=chosen, sigma2=sigma2, criterion=criterion).solve()
