"""The protocol of a model: all that the layers above may ask of one."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import prod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from cvxcube.core import checks, limits, tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Term, Terms
from cvxcube.design.formulas.normal_equations import NormalEquations
from cvxcube.design.grids.new_rows import NewRows
from cvxcube.design.models.records import SquareRoot, Subspace
from cvxcube.design.models.regression import Regression, spread_or_size
from cvxcube.design.variance.variance import Variance


class Model(ABC):
    """A linear model in canonical form, ``z = X beta + e``: Beran, Hypercube estimators, §4.1.

    ``z`` is the unrestricted least-squares fit in orthonormal coordinates. What is left of the
    data is `within`.
    """

    responses: tuple[str, ...]
    coefficients_are: ClassVar[str] = "coefficients"
    own_units: ClassVar[bool] = False  # its columns are the user's, each in its own unit

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of rows."""

    @property
    @abstractmethod
    def rank(self) -> int:
        """The number of independent scores, by which a risk is divided."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of ``beta``."""

    @property
    @abstractmethod
    def labels(self) -> checks.Labels:
        """The labels along each axis of ``beta``."""

    @property
    @abstractmethod
    def spaces(self) -> tuple[Eigenspaces, ...]:
        """The eigenspaces, for each choice of difference orders."""

    @property
    @abstractmethod
    def n0(self) -> float:
        """``tr(X'X) / rank``: the replication of a balanced design."""

    @property
    @abstractmethod
    def precision_range(self) -> tuple[float, float]:
        """About the least and the greatest eigenvalue of ``X'X``."""

    @property
    @abstractmethod
    def complete(self) -> bool:
        """Whether ``X`` has full column rank."""

    @property
    @abstractmethod
    def balanced(self) -> bool:
        """Whether ``X'X = n0 I``."""

    @property
    @abstractmethod
    def within(self) -> tuple[Array, int]:
        """Sums of squares about ``z``, and their degrees of freedom."""

    @abstractmethod
    def scores(self, *, centred: bool = False) -> Array:
        """Return ``z``, with a column per response; if ``centred``, that of the data less
        `centre`."""

    @abstractmethod
    def with_scores(self, scores: Array, within: Array | None = None) -> Self:
        """Return the same design with one other response, known by its sufficient statistics."""

    @abstractmethod
    def image(self, coef: Array) -> Array:
        """Return ``X @ coef``."""

    @abstractmethod
    def variance(self) -> Variance:
        """Return the default estimate of the error variance."""

    @abstractmethod
    def subspace(self, terms: Any, degree: Any) -> Subspace:
        """Read the arguments of `LeastSquares`."""

    @abstractmethod
    def at_rows(self, coef: Array) -> Array:
        """Return the mean at each row of the data."""

    @abstractmethod
    def observations(self) -> tuple[Array, Array]:
        """Return responses, with a column for each, and their weights."""

    @abstractmethod
    def predict(self, coef: Array, frame: Any, *, lenient: bool) -> Array:
        """Return the mean at new rows; if ``lenient``, also at levels that were not seen."""

    @abstractmethod
    def new_rows(self, frame: Any, *, lenient: bool) -> NewRows:
        """Return the rows of the design at new data; without a ``frame``, at `observations`."""

    @abstractmethod
    def fit_frame(self, coef: Array) -> pd.DataFrame:
        """Return the table of `Fit.to_frame`."""

    # The rest holds for any model, and a model with more structure does it faster.

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def eigenspaces(self) -> Eigenspaces:
        """The ``terms``, ``rank``, ``eigenvalues`` and ``labels`` that a set of ``d`` is given."""
        if len(self.spaces) > 1:
            raise InputError("they depend on the difference order; use a layout with a single one")
        return self.spaces[0]

    @property
    def terms(self) -> Terms:
        return self.spaces[0].terms

    @property
    def centre(self) -> float:
        """A constant that is kept apart from the response, so that no digits are lost to it."""
        return 0.0

    @property
    def constant(self) -> Array | float:
        """The coefficients of the constant 1, in a model that has a `centre`."""
        return 1.0

    @property
    def column_scale(self) -> float:
        """What makes an unpenalised component's column one of unit mean square."""
        return 1.0

    @property
    def unreachable(self) -> float:
        """The part of ``|z|^2`` that no coefficients can fit."""
        return 0.0

    @property
    def well_conditioned(self) -> bool:
        """Whether Cholesky on ``X'X`` loses no digits that matter."""
        least, most = self.precision_range
        return self.complete and most < 1e4 * least

    @property
    def normal_equations(self) -> NormalEquations | None:
        """``X'X`` in the model's own eigenbasis, if that is much cheaper than ``X``."""
        return None

    def cross_products(self, *, centred: bool) -> tuple[Array, float]:
        """Return ``X'z`` for `normal_equations`, or else nothing; and ``z'z``."""
        return np.empty(0), float(np.sum(self.scores(centred=centred) ** 2))

    def precisions(self, space: Eigenspaces) -> tuple[Array | float, Array | float]:
        """Return `precision_range`, in each eigenspace's own units where they may differ."""
        return self.precision_range

    def mean_squares(self, space: Eigenspaces) -> Array:
        """Return the mean square over the rows of each eigenspace's columns, added up."""
        return space.collect(np.sum(self.design(space) ** 2, axis=0)) / self.n

    @property
    def parametric(self) -> "Model":
        """The model within which least squares tests terms."""
        return self

    def least_squares_variance(self) -> Variance | None:
        """Return the residual mean square of the `parametric` model, if it has a residual."""
        return self.variance() if self.within[1] else None

    def effect_rows(self, term: object) -> tuple[pd.DataFrame, NewRows]:
        """Return a grid of some factors' values, and the rows that give its marginal means."""
        raise InputError(f"a {type(self).__name__} has no factors, and so no effects; use interval")

    def effect_at_observations(self, term: Term, coef: Array) -> Array:
        """Return the marginal mean of some factors at each of `observations`."""
        return self.at_observations(coef)

    @property
    def dense_order(self) -> int:
        """About the order of the dense matrices that a fit needs."""
        return self.size

    @property
    def preparation(self) -> Forecast:
        """The cost of a factorisation that every problem needs, if that is still to be done."""
        return Forecast()

    @property
    def cheaper_way(self) -> str:
        """What to do about a fit that would take long."""
        return "fewer columns, or fewer terms, would be quicker"

    def require_dense(self, order: int) -> None:
        """Refuse a dense system that is too large."""
        limits.require(order, limits.DENSE_ORDER, "the number of columns of X", "use fewer")

    def design(self, space: Eigenspaces) -> Array:
        """Return ``X`` in an eigenbasis."""
        return self.image(space.rows(np.arange(self.size)))

    @cached_property
    def regression(self) -> Regression:
        """Least squares of ``z`` on ``X``."""
        return Regression(self.design_in_own_basis, self.scores()[:, 0])

    @property
    def design_in_own_basis(self) -> Array:
        self.require_dense(self.size)
        return self.image(np.eye(self.size))

    def square_root(self, wanted: Mask) -> SquareRoot:
        """Factorise least squares, for an estimate that involves the ``wanted`` coefficients."""
        return SquareRoot(self.regression.root, self.regression.inverse, self.regression.coef)

    def effect_root(self, term: object) -> Array:
        """Return ``A`` for which ``|A beta|^2`` is the mean square of a term's effects."""
        space = self.spaces[0]
        at = np.flatnonzero(space.term_of[space.owner] == self.terms.number(term))
        basis = space.rows(np.arange(self.size))[:, at]
        return np.asarray(np.linalg.qr(self.image(basis), "r") @ basis.T / np.sqrt(self.n))

    @property
    def effect_terms(self) -> list[Term]:
        """The terms that have an effect size."""
        return [term for term in self.terms if term]

    @property
    def observed_design(self) -> tuple[Array, Array]:
        """The rows of the design on which a user's own linear estimator acts, and their weights."""
        return self.at_observations(np.eye(self.size)), self.observations()[1]

    @property
    def left_inverse(self) -> Array:
        return np.linalg.pinv(self.design_in_own_basis, tolerances.RANK)

    def least_squares(self, *, centred: bool = False) -> Array:
        """Return the coefficients of least squares, in a model of full rank."""
        return np.asarray(self.left_inverse @ self.scores(centred=centred)[:, 0])

    def components(self, space: Eigenspaces) -> tuple[Array, Array]:
        """Return rough least-squares components, scaled to unit variance, and their precisions."""
        inverse = space.forward(self.left_inverse)
        variances = np.maximum(
            np.sum(inverse**2, axis=1), tolerances.ROUGH / self.precision_range[1]
        )
        return inverse @ self.scores() / np.sqrt(variances)[:, None], 1 / variances

    def lack_of_fit(self, dropped: Mask) -> tuple[Array, int]:
        """Return ``|z - Hz|^2`` for least squares without some terms, and ``rank - tr(H)``."""
        space = self.spaces[0]
        columns = self.design(space)[:, ~dropped[space.term_of][space.owner]]
        fit = Regression(columns, self.scores()[:, 0])
        return np.array([[fit.rss]]), self.rank - fit.rank

    def column_lengths(self) -> Array:
        """Return the length of each column of ``X``, or a typical one where it has none."""
        lengths = np.linalg.norm(self.design_in_own_basis, axis=0)
        return np.asarray(np.where(lengths > 0, lengths, lengths.max()))

    def column_spreads(self) -> Array:
        """Return the standard deviation of each column of ``X``; for a constant one, its size."""
        X, weights = self.observed_design
        mean = np.average(X, 0, weights)
        return spread_or_size(np.sqrt(np.average((X - mean) ** 2, 0, weights)), mean)

    def sparse_design(self, scales: Array) -> Any:
        """Return ``X @ diag(scales)``, as a sparse matrix where it is one."""
        return self.design_in_own_basis * scales

    def at_observations(self, coef: Array) -> Array:
        """Return the mean at each of `observations`."""
        return self.at_rows(coef)

    def grid_means(self, coef: Array) -> Array:
        raise InputError(f"a {type(self).__name__} has no grid of means; use coef or fitted")

    def notes(self, coef: Array) -> dict[str, str]:
        """Return what a summary should say of the model."""
        return {}

    def warn_of_gaps(self, mean_shrunk: bool) -> None:  # noqa: B027
        """Say where values that no data determine deserve doubt."""

    def warn_of_freedom(self, space: Eigenspaces, edf: float) -> None:  # noqa: B027
        """Say so if a weight for each term leaves too much of the fit unpenalised."""

    def usable_variance(self, given: Variance | None) -> Variance:
        """Return the variance that risks are estimated with."""
        variance = given or self.variance()
        if not variance.value > 0:
            raise InputError(
                f"the variance estimate ({variance.method}) is zero, so risks cannot be estimated; "
                "pass sigma2"
            )
        return variance
