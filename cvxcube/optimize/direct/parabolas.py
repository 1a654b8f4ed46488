"""The minimum of a function of one number, from its values alone, by safeguarded parabolas.

SciPy's methods stop on the width of a bracket. This one stops on the gain that is left, and so
takes fewer values from a good start.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvxcube.core import tolerances
from cvxcube.optimize.search.descent import MOST_STEPS, unconverged

Values = dict[float, float]  # at each place that was tried

_OFF_BOUND = 30  # a probe beside a bound goes one part in this many toward the next place
_SECTION = 0.2  # the share of a bracket's longer side at which it is cut, if no parabola serves
_ENOUGH_PLACES = 5  # with so many, a parabola that promises nothing is believed


@dataclass(frozen=True)
class Line:
    """The interval, and how finely to search it.

    No two local minima lie within a ``stride``, and ``accuracy`` is the least gain that is worth
    a value. The ``first_step`` is about as long as the start may be wrong.
    """

    low: float
    high: float
    stride: float
    accuracy: float
    first_step: float

    def minimum(self, function: Callable[[float], float], start: float) -> tuple[float, float]:
        """Return the value and the place of a local minimum near ``start``."""
        first = np.clip([start, start + self.first_step], self.low, self.high).tolist()
        values = {at: function(at) for at in first}
        for _ in range(MOST_STEPS):
            at = self._next_place(values)
            if at is None:
                best = min(values, key=values.__getitem__)
                return values[best], best
            values[at] = function(at)
        raise unconverged()

    def _next_place(self, values: Values) -> float | None:
        places = sorted(values)
        best = min(places, key=values.__getitem__)
        if best in (places[0], places[-1]):
            return self._outward(values, places, best)
        k = places.index(best)
        return self._within_bracket(values, places[k - 1], best, places[k + 1])

    def _outward(self, values: Values, places: list[float], best: float) -> float | None:
        """Step on past the best place, until a minimum is bracketed or a bound is reached."""
        reach = max(self.first_step, places[-1] - places[0])
        if best == places[0] and best > self.low:
            return max(best - reach, self.low)
        if best == places[-1] and best < self.high:
            return min(best + reach, self.high)
        inner = places[1] if best == places[0] else places[-2]
        if abs(inner - best) < tolerances.ROUNDING or values[inner] - values[best] < self.accuracy:
            return None
        return best + (inner - best) / _OFF_BOUND

    def _within_bracket(
        self, values: Values, left: float, best: float, right: float
    ) -> float | None:
        """Go to the vertex of a parabola, or else cut the bracket's longer side."""
        depth = max(values[left], values[right]) - values[best]
        if right - left < tolerances.ROUNDING * best or depth < self.accuracy:
            return None
        # The three lowest places model the minimum best, so long as the bracket holds their vertex.
        next_lowest = sorted(values, key=values.__getitem__)[1:3]
        for a, b in (next_lowest, (left, right)):
            slope_to_a = (values[a] - values[best]) / (a - best)
            slope_to_b = (values[b] - values[best]) / (b - best)
            curvature = (slope_to_b - slope_to_a) / (b - a)
            if not curvature > 0:
                continue
            vertex = (best + a) / 2 - slope_to_a / (2 * curvature)
            if not left < vertex < right:
                continue
            if curvature * (vertex - best) ** 2 >= self.accuracy:
                return vertex
            close = max(abs(a - best), abs(b - best)) < self.stride / 2
            if close or len(values) >= _ENOUGH_PLACES:
                return None
        farther = left if best - left > right - best else right
        return best + _SECTION * (farther - best)
