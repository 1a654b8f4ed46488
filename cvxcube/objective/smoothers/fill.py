"""The choice among coefficients that fit the observed data equally well."""

from collections.abc import Iterable

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Mask, null_space


def fill_unidentified(
    components: Array, null: Array, stages: Iterable[tuple[Mask, Array]]
) -> Array:
    """Move columns of components within ``null`` to minimise each stage's weighted size in turn."""
    for mask, weights in stages:
        if not null.shape[1]:
            break
        still_open = null_space(null[mask], tolerances.SUBSPACE)
        moves = null @ null_space(still_open.T, 0.5)
        if moves.shape[1]:
            root = np.sqrt(weights[mask])[:, None]
            step = np.linalg.lstsq(root * moves[mask], root * components[mask], rcond=4 * EPS)[0]
            components = components - moves @ step
        null = null @ still_open
    return components
