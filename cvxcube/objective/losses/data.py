"""The rows that a loss is summed over: in memory, or a batch at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.base.row_loss import Linearised, RowLoss
from cvxcube.design.base.rows import Outcomes, Rows
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.formulas.added_sums import AddedSums, Sample, add_up
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.models.base import Model
from cvxcube.objective.losses.working import (
    newton_rows,
    outcomes_of,
    predictor,
    total_loss,
    working_rows,
)

OfOutcomes = Callable[[Outcomes, Array], float]  # a sum over some rows, given their predictors


@dataclass(frozen=True, eq=False)
class Iterate:
    """Some coefficients, and the linear predictor that they give each row in memory."""

    coef: Array
    eta: Array
    # What a pass over batches found here under each loss: the working sums, and the total loss.
    passes: dict[RowLoss, tuple[AddedSums, float]] = field(default_factory=dict)


class LossData:
    """A model's rows, when they are all in memory."""

    is_whole = True  # `rows` are all that there are

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rows = model.sampled.require_rows()
        self.outcomes = outcomes_of(self.rows)

    def at(self, coef: Array) -> Iterate:
        return Iterate(coef, predictor(self.rows, coef))

    def constant_fit(self, loss: RowLoss) -> Iterate:
        constant = loss.rough_constant(self.outcomes, self.rows.offset)
        eta = np.full(len(self.outcomes.y), constant) + self.rows.offset
        return Iterate(np.asarray(constant * self.model.design.constant), eta)

    def total(self, function: OfOutcomes, at: Iterate) -> float:
        return function(self.outcomes, at.eta)

    def total_loss(self, loss: RowLoss, at: Iterate) -> float:
        return total_loss(loss, self.outcomes, at.eta)

    def newton_statistics(self, loss: RowLoss, at: Iterate) -> Statistics:
        """Return those on which penalised least squares is one step of Newton's method."""
        return self.model.statistics.of_rows(newton_rows(loss, self.rows, at.eta))

    def working_model(self, loss: RowLoss, at: Iterate, linearised: Linearised) -> Model:
        """Return the model with squared loss that behaves as a fit does."""
        rows = working_rows(loss, self.rows, at.eta, linearised.derivatives)
        return self.model.with_parts(self.model.statistics.of_rows(rows), rows)


class _StreamedData(LossData):
    """Only a sample is in memory. One pass gives both the loss of a fit and its working sums.

    Those have the expected curvatures, which in so many rows are as good as Newton's.
    """

    is_whole = False

    def __init__(self, model: Model, statistics: FormulaStatistics, sums: AddedSums) -> None:
        super().__init__(model)
        assert sums.stream is not None and sums.sample is not None
        self._statistics = statistics
        self._stream = sums.stream
        self._sample = sums.sample

    def _pass(self, loss: RowLoss, at: Iterate) -> tuple[AddedSums, float]:
        if loss not in at.passes:
            reweighting = partial(_reweighted, loss, at.coef)
            rows, _ = reweighting(self.rows)
            sample = Sample(self._sample.sums.of_own_rows(rows), rows)
            at.passes[loss] = add_up(self._stream, sample, reweighting)
        return at.passes[loss]

    def total(self, function: OfOutcomes, at: Iterate) -> float:
        return self._stream.total(self._statistics.design, partial(_of_batch, function, at.coef))

    def total_loss(self, loss: RowLoss, at: Iterate) -> float:
        return self._pass(loss, at)[1]

    def newton_statistics(self, loss: RowLoss, at: Iterate) -> Statistics:
        return self._statistics.with_sums(self._pass(loss, at)[0])

    def working_model(self, loss: RowLoss, at: Iterate, linearised: Linearised) -> Model:
        return self.model.with_parts(self.newton_statistics(loss, at), None)


def _of_batch(function: OfOutcomes, coef: Array, rows: Rows) -> float:
    return function(outcomes_of(rows), predictor(rows, coef))


def _reweighted(loss: RowLoss, coef: Array, rows: Rows) -> tuple[Rows, float]:
    eta = predictor(rows, coef)
    outcomes = outcomes_of(rows)
    expected = loss.linearised(outcomes, eta, edf=0.0).derivatives
    return working_rows(loss, rows, eta, expected), total_loss(loss, outcomes, eta)


def loss_data(model: Model) -> LossData:
    statistics = model.statistics
    assert isinstance(statistics, FormulaStatistics)
    if isinstance(statistics.sums, AddedSums) and statistics.sums.stream is not None:
        return _StreamedData(model, statistics, statistics.sums)
    return LossData(model)
