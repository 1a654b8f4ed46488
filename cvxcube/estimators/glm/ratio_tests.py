"""Tests of a formula's fixed columns under a loss, by the deviance that dropping them adds."""

from functools import cached_property
from typing import cast

import numpy as np

from cvxcube.core.arrays import Mask
from cvxcube.core.progress import Clock
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.formula_model import TermModel
from cvxcube.estimators.glm.unshrunk import Unshrunk, Variances
from cvxcube.estimators.losses.penalised import Settled, has_direct_route
from cvxcube.estimators.losses.working_fit import Working
from cvxcube.estimators.term_tests import ColumnTests
from cvxcube.optimize.problem import Route
from cvxcube.results.inference import FTest, f_test


def tests_under_loss(model: TermModel) -> ColumnTests:
    """Return the tests of a model's columns.

    With random terms, only a loss without a variance of its own has a likelihood ratio. Any other
    is tested in its working model, with Satterthwaite's degrees of freedom.
    """
    assert model.loss is not None
    tests = RatioTests(model) if model.loss.smooth else ScoreTests(model)
    if model.loss.unit_variance or not model.has_groups:
        return tests
    working = tests.full.working.model
    assert isinstance(working, TermModel)
    return ColumnTests(working, None)


class RatioTests(ColumnTests):
    """A dispersion or a scale is that of the model with every column, as in R's ``drop1``."""

    def __init__(self, model: TermModel) -> None:
        super().__init__(model, None)
        assert model.loss is not None
        self._route = Route("direct" if has_direct_route(model.loss) else "clarabel", None, Clock())
        self._deviances: dict[bytes, float] = {}

    def _with(self, columns: Mask) -> Unshrunk:
        space = self.model.eigenspaces
        kept = np.zeros(space.size, dtype=bool)
        kept[space.owner[np.flatnonzero(columns)]] = True
        return Unshrunk(self.model, kept, self._route)

    @cached_property
    def _whole(self) -> Unshrunk:
        return self._with(np.ones(len(self.term_of_column), dtype=bool))

    @cached_property
    def _variances(self) -> Variances:
        return self._whole.variances()

    @cached_property
    def full(self) -> Settled:
        """The fit with every column."""
        return settled(self._whole, self._variances)

    @cached_property
    def error(self) -> Variance:
        return self.full.working.variance

    def _deviance(self, columns: Mask) -> float:
        key = columns.tobytes()
        if key not in self._deviances:
            start = self._variances._replace(loss=self.full.working.loss)
            self._deviances[key] = self._with(columns).least_deviance(start)
        return self._deviances[key]

    def test(self, tested: Mask, others: Mask) -> FTest | None:
        df = self._new_directions(tested, others).shape[1]
        if not df:
            return None
        gain = self._deviance(others) - self._deviance(tested | others)
        return f_test(max(gain, 0.0), df, self.error)


class ScoreTests(RatioTests):
    """For a loss with a kink, whose likelihood ratio needs an estimate of the errors' density.

    That estimate is too noisy to keep a test's level. So fit without the tested columns, and ask
    whether they explain the slopes of the loss there, which are the working residuals.
    """

    def test(self, tested: Mask, others: Mask) -> FTest | None:
        without = settled(self._with(others), self._variances)
        return ColumnTests(cast(TermModel, without.working.model), None).test(tested, others)


def settled(problem: Unshrunk, variances: Variances) -> Settled:
    """Fit at some variances. A dispersion that was found along with them stays as it is."""
    penalised = problem.penalised(variances)
    start = Working.at_start(penalised.model)
    if not (problem.model.has_groups and variances.loss.unit_variance):
        return penalised.settle(start)
    return penalised.settle(Working.of(penalised.data, variances.loss, start.at, 1.0), rounds=1)
