"""The change of responses that gives their errors the identity as covariance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array, frozen
from cvxcube.core.errors import InputError
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.variance.estimators import estimate_variance
from cvxcube.design.variance.variance import Variance
from cvxcube.multiresponse.smoother import TermWeights, Weight


@dataclass(frozen=True, eq=False)
class Whitening:
    """``forward`` is ``covariance ** -0.5 @ rotation``, and ``backward`` is its inverse.

    A user's weights and constraints act on the responses times ``covariance ** -0.5``. Searches
    turn those further, to the principal axes of the whitened means. Any invertible mix of the
    responses then leads to the same numbers, and so to the same local minima.
    """

    variance: Variance
    forward: Array
    backward: Array
    rotation: Array

    @classmethod
    def of(cls, layout: GridStatistics, covariance: Any) -> "Whitening":
        """Whiten by a user's covariance, or by the layout's own estimate if that is None."""
        variance = _read_covariance(layout, covariance)
        deviations = np.sqrt(variance.value.diagonal())
        # The correlations are factorised, since they are free of the responses' units.
        correlation = variance.value / np.outer(deviations, deviations).clip(min=tolerances.TINY)
        _require_regular(correlation, variance)
        root = np.linalg.cholesky(correlation).T
        whiten = np.linalg.inv(root) / deviations[:, None]
        axes = _principal_axes(layout.scores(centred=True) @ whiten)
        backward = axes.T @ (root * deviations)
        left, _, right = np.linalg.svd(backward.T)  # its polar factor leads to the symmetric root
        return cls(variance, whiten @ axes, backward, left @ right)

    def without_rotation(self) -> "Whitening":
        """Return the whitening by ``covariance ** -0.5`` alone."""
        return Whitening(
            self.variance,
            forward=self.forward @ self.rotation.T,
            backward=self.rotation @ self.backward,
            rotation=np.eye(len(self.rotation)),
        )

    def apply(self, layout: GridStatistics) -> GridStatistics:
        cells = layout.cells
        return layout.with_means(cells.deviations @ self.forward, cells.centre @ self.forward, None)

    def from_user(self, weights: TermWeights) -> tuple[Weight, ...]:
        return tuple(Weight(values, self.rotation.T @ vectors) for values, vectors in weights)

    def to_user(self, weights: TermWeights) -> tuple[Weight, ...]:
        return tuple(Weight(values, self.rotation @ vectors) for values, vectors in weights)


def _principal_axes(scores: Array) -> Array:
    """Return them largest first, each signed so that the scores along it skew to the right."""
    _, vectors = np.linalg.eigh(scores.T @ scores)
    axes = vectors[:, ::-1]
    skew = np.sum((scores @ axes) ** 3, axis=0)
    return np.where(skew < 0, -axes, axes)


def _require_regular(correlation: Array, variance: Variance) -> None:
    if np.linalg.eigvalsh(correlation)[0] >= tolerances.GRAM_RANK:
        return
    if variance.df < len(correlation):
        cause = f"its {variance.df:.3g} degrees of freedom are too few; pool more terms"
    else:
        cause = "a response is constant, or a mix of the others; drop it"
    raise InputError(
        f"the covariance ({variance.method}) is singular: {cause}, or pass a covariance"
    )


def _read_covariance(layout: GridStatistics, given: Any) -> Variance:
    if isinstance(given, Variance):
        variance = given
    elif given is not None:
        variance = Variance(given, np.inf, "given")
    else:
        try:
            variance = estimate_variance(layout, None, None, None)
        except InputError as error:
            raise InputError(str(error).replace("as sigma2", "as covariance")) from None
    names = layout.responses
    matrix = checks.semidefinite(variance.value, "the covariance", len(names), [names])
    return replace(variance, value=frozen(matrix))
