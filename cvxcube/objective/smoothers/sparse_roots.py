"""When a penalty can be posed by a sparse root, and so without an eigenbasis."""

from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core import limits, tolerances
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.annihilators import difference_matrix
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.statistics import GridStatistics


def sparse_root(statistics: Statistics, point: CubePoint) -> Any:
    """Return a sparse root of the penalty over ``n0``, if it has one that is well conditioned."""
    if not isinstance(statistics, GridStatistics) or point.nu is None or not point.by_term:
        return None
    if statistics.complete and not point.nu.any():
        return sparse.csr_array((0, statistics.size))
    axis, orders = statistics.axes[0], list(point.space.orders.values())
    if len(statistics.axes) > 1 or not orders or point.nu[0] or statistics.size <= 300:
        return None
    nu = point.nu[1] / statistics.n0
    if (
        axis.positions is None
        or not tolerances.WELL_CONDITIONED < nu <= 1e9 / 4 ** orders[0]
        or statistics.rank < orders[0]
    ):
        return None
    return np.sqrt(nu) * difference_matrix(axis.positions, orders[0])


def qp_refusal(statistics: Statistics, point: CubePoint) -> str | None:
    """Say why penalized least squares is too large to pose as a QP, if it is."""
    if statistics.size <= limits.CONIC_ORDER or sparse_root(statistics, point) is not None:
        return None
    return (
        f"the QP for {statistics.size:,} coefficients is over the limit of {limits.CONIC_ORDER:,}, "
        "which only an unpenalised complete layout, or one ordinal factor with a moderate "
        "penalty, may pass; bin the levels"
    )
