"""What a criterion may know of its problem, besides the totals of a fit."""

from dataclasses import dataclass
from functools import cached_property

from cvxcube.core.errors import InputError
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.criteria.unpenalised import Unpenalised

_ENOUGH_DF = 10  # of replication, for a first guess at the variance
_NOISE_SHARE = 0.25  # of the response's variance: the guess where there is less replication


@dataclass(frozen=True, eq=False)
class Setting:
    """A model, the error variance if the user gave one, and what the set leaves unpenalised.

    No variance is estimated, and so none refused, until a criterion asks for it.
    """

    model: Model
    given: Variance | None
    unpenalised: Unpenalised | None = None  # found only for a likelihood

    @cached_property
    def variance(self) -> Variance:
        """The variance that was given, or else the model's default."""
        return self.model.usable_variance(self.given)

    @cached_property
    def rough_variance(self) -> float:
        """The variance that was given, or else a first guess that needs no replication."""
        if self.given is not None:
            return float(self.variance)
        statistics = self.model.statistics
        products, df = statistics.within
        within = float(products[0, 0])
        if df >= _ENOUGH_DF and within > 0:
            return within / df
        total = statistics.sum_of_squares(centred=True) + within
        if not total > 0:
            raise InputError("the response is constant, so there is no variance to estimate")
        return _NOISE_SHARE * total / counted_rows(statistics)


def counted_rows(statistics: Statistics) -> int:
    """Return the number of rows whose residuals are known: the scores, and those within them."""
    _, df_within = statistics.within
    return statistics.rank + df_within


def squares_within(statistics: Statistics) -> float:
    """Return the part of the rows' residual sum of squares that is the same for every fit."""
    products, _ = statistics.within
    return float(products[0, 0])
