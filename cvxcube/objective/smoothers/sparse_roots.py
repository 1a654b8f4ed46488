"""When a penalty can be posed by a sparse root, and so without an eigenbasis."""

from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core import limits, tolerances
from cvxcube.design.bases.annihilators import difference_matrix
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.grid import Grid
from cvxcube.design.models.base import Model


def sparse_root(model: Model, point: CubePoint) -> Any:
    """Return a sparse root of the penalty over ``n0``, if it has one that is well conditioned."""
    if not isinstance(model, Grid) or point.nu is None or not point.by_term:
        return None
    if model.complete and not point.nu.any():
        return sparse.csr_array((0, model.size))
    axis, orders = model.axes[0], list(point.space.orders.values())
    if len(model.axes) > 1 or not orders or point.nu[0] or model.size <= 300:
        return None
    nu = point.nu[1] / model.n0
    if (
        axis.positions is None
        or not tolerances.WELL_CONDITIONED < nu <= 1e9 / 4 ** orders[0]
        or model.rank < orders[0]
    ):
        return None
    return np.sqrt(nu) * difference_matrix(axis.positions, orders[0])


def qp_refusal(model: Model, point: CubePoint) -> str | None:
    """Say why penalized least squares is too large to pose as a QP, if it is."""
    if model.size <= limits.CONIC_ORDER or sparse_root(model, point) is not None:
        return None
    return (
        f"the QP for {model.size:,} coefficients is over the limit of {limits.CONIC_ORDER:,}, "
        "which only an unpenalised complete layout, or one ordinal factor with a moderate "
        "penalty, may pass; bin the levels"
    )
