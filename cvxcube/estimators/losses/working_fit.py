"""A fit under a loss, with the model of squared loss that behaves as it does."""

from dataclasses import dataclass, replace

import numpy as np

from cvxcube.core import tolerances
from cvxcube.design.base.row_loss import Linearised, RowLoss
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.losses.data import Iterate, LossData, loss_data

LINK_SCALE = 0.5  # of the prior on a main effect's size, on a logit or a log scale


@dataclass(frozen=True, eq=False)
class Working:
    """A fit ``at`` some coefficients, and its working ``model``."""

    data: LossData
    loss: RowLoss
    at: Iterate
    edf: float
    linearised: Linearised
    model: Model

    @classmethod
    def of(cls, data: LossData, loss: RowLoss, at: Iterate, edf: float) -> "Working":
        linearised = loss.linearised(data.outcomes, at.eta, edf)
        model = data.working_model(loss, at, linearised)
        if loss.unit_variance:  # an error of the working model has the variance 1 / weight
            mean_weight = float(model.sampled.require_rows().weights.mean())
            model = replace(model, prior_scale=LINK_SCALE * mean_weight**0.5)
        return cls(data, loss, at, edf, linearised, model)

    @classmethod
    def at_start(cls, model: Model) -> "Working":
        """Return that of a constant fit."""
        assert model.loss is not None
        data = loss_data(model)
        at = data.constant_fit(model.loss)
        return cls.of(data, model.loss.refitted(data.outcomes, at.eta, 1.0, 0.0), at, 1.0)

    def with_edf(self, edf: float) -> "Working":
        """Return it for a fit whose degrees of freedom are now known."""
        linearised = self.loss.linearised(self.data.outcomes, self.at.eta, edf)
        if np.array_equal(linearised.derivatives, self.linearised.derivatives):
            return replace(self, edf=edf, linearised=linearised)
        return Working.of(self.data, self.loss, self.at, edf)

    @property
    def variance(self) -> Variance:
        if self.loss.unit_variance:
            return Variance(1.0, np.inf, f"fixed by the {self.loss.name} loss")
        value = max(self.linearised.variance, tolerances.NEGLIGIBLE)
        return Variance(value, max(self.model.n - self.edf, 1.0), "the working residuals")
