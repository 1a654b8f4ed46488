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


@dataclass(frozen=True, eq=False)
class Whitening:
    """``forward`` is ``covariance ** -0.5 @ rotation``, and ``backward`` is its inverse.

    The rotation is to the principal axes of the whitened means. Any invertible mix of the
    responses then leads to the same numbers, and so to the same local searches.
    """

    variance: Variance
    forward: Array
    backward: Array
    rotation: Array

    @classmethod
    def of(cls, layout: GridStatistics, covariance: Any) -> "Whitening":
        variance = _covariance(layout, covariance)
        scale = np.sqrt(variance.value.diagonal())
        correlation = variance.value / np.outer(scale, scale).clip(min=tolerances.TINY)
        if np.linalg.eigvalsh(correlation)[0] < tolerances.GRAM_RANK:
            cause = "a response is constant, or a mix of the others; drop it"
            if variance.df < len(scale):
                cause = f"its {variance.df:.3g} degrees of freedom are too few; pool more terms"
            raise InputError(
                f"the covariance ({variance.method}) is singular: {cause}, or pass a covariance"
            )
        root = np.linalg.cholesky(correlation).T  # free of the responses' units
        forward, backward = np.linalg.inv(root) / scale[:, None], root * scale
        weighted = layout.scores(centred=True) @ forward
        axes = np.linalg.eigh(weighted.T @ weighted)[1][:, ::-1]
        axes = axes * np.where(np.sum((weighted @ axes) ** 3, axis=0) < 0, -1.0, 1.0)
        forward, backward = forward @ axes, axes.T @ backward
        left, _, right = np.linalg.svd(backward.T)  # its polar factor leads to the symmetric root
        return cls(variance, forward, backward, left @ right)

    def apply(self, layout: GridStatistics, *, rotate: bool = True) -> GridStatistics:
        matrix, cells = self.forward if rotate else self.forward @ self.rotation.T, layout.cells
        deviations, centre = cells.deviations @ matrix, cells.centre @ matrix
        return layout.with_means(deviations, centre, None)


def _covariance(layout: GridStatistics, given: Any) -> Variance:
    try:
        variance = estimate_variance(layout, None, None, None) if given is None else given
    except InputError as error:
        raise InputError(str(error).replace("as sigma2", "as covariance")) from None
    if not isinstance(variance, Variance):
        variance = Variance(given, np.inf, "given")
    names = layout.responses
    matrix = checks.semidefinite(variance.value, "the covariance", len(names), [names])
    return replace(variance, value=frozen(matrix))
