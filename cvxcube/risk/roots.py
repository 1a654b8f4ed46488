"""When a penalty can be posed by a sparse root, and so without an eigenbasis."""

from typing import Any

import numpy as np
from scipy import sparse

from cvxcube import limits
from cvxcube.models.annihilators import difference_matrix
from cvxcube.models.layout import Layout
from cvxcube.models.linear import Model
from cvxcube.risk.setting import Setting


def sparse_root(model: Model, setting: Setting) -> Any:
    """Return a sparse root of the penalty over ``n0``, if it has one that is well conditioned."""
    if not isinstance(model, Layout) or setting.nu is None:
        return None
    if model.complete and not setting.nu.any():
        return sparse.csr_array((0, model.size))
    axis, orders = model.axes[0], list(setting.space.orders.values())
    if len(model.axes) > 1 or not orders or setting.nu[0] or model.size <= 300:
        return None
    nu = setting.nu[1] / model.n0
    if axis.positions is None or not 1e-6 < nu <= 1e9 / 4 ** orders[0] or model.rank < orders[0]:
        return None
    return np.sqrt(nu) * difference_matrix(axis.positions, orders[0])


def qp_refusal(model: Model, setting: Setting) -> str | None:
    """Say why penalized least squares is too large to pose as a QP, if it is."""
    if model.size <= limits.CONIC_ORDER or sparse_root(model, setting) is not None:
        return None
    return (
        f"the QP for {model.size:,} coefficients is over the limit of {limits.CONIC_ORDER:,}, "
        "which only an unpenalised complete layout, or one ordinal factor with a moderate "
        "penalty, may pass; bin the levels"
    )
