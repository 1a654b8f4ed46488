"""A model: the owner of a design, of its statistics and, where they are known, of its rows."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace

import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.design import Design
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.base.rows import Rows
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.variance.variance import Variance


@dataclass(frozen=True, eq=False, repr=False)
class Model(ABC):
    """What a user hands to a problem. It computes nothing: its three parts do.

    It adds what is particular to how a kind of model is used: its default error variance, and
    what its fits should say.
    """

    statistics: Statistics
    rows: Rows | None
    responses: tuple[str, ...]
    _: KW_ONLY
    loss: RowLoss | None = None  # None for squared error
    prior_scale: float = 1.0  # the size of effects that a prior expects, in units of the errors'

    @property
    def design(self) -> Design:
        return self.statistics.design

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.statistics.n

    @property
    def rank(self) -> int:
        """The number of independent scores, by which a risk is divided."""
        return self.statistics.rank

    @property
    def eigenspaces(self) -> Eigenspaces:
        """The ``terms``, ``rank``, ``eigenvalues`` and ``labels`` that a set of ``d`` is given."""
        if len(self.statistics.spaces) > 1:
            raise InputError("they depend on the difference order; use a layout with a single one")
        return self.statistics.spaces[0]

    @property
    def sampled(self) -> "Model":
        """The model of a sample of the rows, if they are too many to hold; or else this one."""
        return self

    def require_squared_loss(self, what: str, instead: str) -> None:
        if self.loss is not None:
            raise self.loss.refuse(what, instead)

    def with_loss(self, loss: RowLoss) -> "Model":
        """Return the same parts under a loss. Only a formula takes one."""
        raise TypeError(f"a {type(self).__name__} takes no loss")

    def total_squares(self) -> float:
        """Return the sum of squares of the response about its mean."""
        within, _ = self.statistics.within
        return self.statistics.sum_of_squares(centred=True) + float(within[0, 0])

    def require_rows(self) -> Rows:
        if self.rows is None:
            raise InputError(
                "this model holds sums and no rows, so there is nothing per row; "
                "use predict(frame), or fit a table that is in memory"
            )
        return self.rows

    @property
    def has_observations(self) -> bool:
        """Whether it has rows or cells in memory."""
        return self.rows is not None

    @property
    def observations(self) -> Rows:
        """The rows; or else, in a model of cells, a row for each cell's mean."""
        return self.require_rows()

    @abstractmethod
    def with_parts(self, statistics: Statistics, rows: Rows | None) -> "Model":
        """Return a model of this kind that owns other statistics and rows."""

    def with_responses(self, y: Array) -> "Model":
        """Return the same model with one other response at each of its rows."""
        rows = replace(self.require_rows(), y=y[:, None])
        return self.with_parts(self.statistics.of_rows(rows), rows)

    @abstractmethod
    def variance(self) -> Variance:
        """Return the default estimate of the error variance."""

    def usable_variance(self, given: Variance | None) -> Variance:
        """Return the variance that risks are estimated with."""
        variance = given or self.variance()
        if not variance.value > 0:
            raise InputError(
                f"the variance estimate ({variance.method}) is zero, so risks cannot be estimated; "
                "pass sigma2"
            )
        return variance

    @property
    def parametric(self) -> "Model":
        """The model within which least squares tests terms."""
        return self

    def least_squares_variance(self) -> Variance | None:
        """Return the residual mean square of the `parametric` model, if it has a residual."""
        return self.variance() if self.statistics.within[1] else None

    @abstractmethod
    def fit_frame(self, coef: Array) -> pd.DataFrame:
        """Return the table of `Fit.to_frame`."""

    @abstractmethod
    def notes(self, coef: Array) -> dict[str, str]:
        """Return what a summary should say of the model."""

    def warn_of_gaps(self, mean_shrunk: bool) -> None:  # noqa: B027
        """Say where values that no data determine deserve doubt."""

    def warn_of_freedom(self, space: Eigenspaces, edf: float) -> None:  # noqa: B027
        """Say so if a weight for each term leaves too much of the fit unpenalised."""
