"""A box of penalty weights, with orders between its groups."""

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.progress import Clock
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import WeightBox
from cvxcube.optimize.search.weights import WeightParametrisation


class OrderedWeightParametrisation(WeightParametrisation):
    """The orders are linear in the weights, and so smooth, but not convex, in the parameters."""

    constrained = True

    def __init__(self, box: WeightBox, criterion: Objective, clock: Clock) -> None:
        super().__init__(box, criterion, clock)
        assert box.orders is not None
        self._orders = box.orders
        self._upper_scale = self._scale_of(box.orders.upper)
        # The box was narrowed to keep the criterion finite, and its corners must keep the orders.
        self.high = np.maximum(self._lowered(self.high), self.low)
        self.low = self.restored(self.low)

    def _excess(self, x: Array) -> Array:
        """Return how far the upper parameter of each pair is below the least that it may be."""
        orders = self._orders
        least_weights = self.weights(x)[orders.lower] / orders.ratio
        return self._upper_scale.position(least_weights) - x[orders.upper]

    def restored(self, x: Array) -> Array:
        """Raise each weight as far as the orders require."""
        return self._moved(x, self._orders.raised(self.weights(x))).clip(self.low, self.high)

    def _lowered(self, x: Array) -> Array:
        return self._moved(x, self._orders.lowered(self.weights(x)))

    def _moved(self, x: Array, weights: Array) -> Array:
        """Return the parameters of new weights, without rounding those that have not changed."""
        return np.where(weights == self.weights(x), x, self._penalty_scale.position(weights))

    def balanced_optima(self) -> list[Array]:
        """An optimum that breaks an order is mended both ways: by more shrinkage, and by less."""
        optima = []
        for x in super().balanced_optima():
            optima.append(self.restored(x))
            if not self.holds(x):
                optima.append(self.inside(self._lowered(x)))
        return optima
