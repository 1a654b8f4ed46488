"""The design at rows that are asked about."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Ints


@dataclass(frozen=True, eq=False)
class NewRows:
    """Rows of a design, made a slice at a time. ``repeats`` picks the row of each query.

    At a level that was not seen, ``unknown`` gives the rows of the effects that it would have had.
    """

    count: int
    rows: Callable[[slice], Array]
    repeats: Ints | slice = field(default_factory=lambda: slice(None))
    unknown: Callable[[slice], Array] | None = None

    def slices(self, width: int) -> Iterator[slice]:
        step = max(limits.CHUNK_ENTRIES // width, 1)
        return (slice(k, min(k + step, self.count)) for k in range(0, self.count, step))

    def times(self, coef: Array) -> Array:
        return np.concatenate([self.rows(at) @ coef for at in self.slices(len(coef))])[self.repeats]
