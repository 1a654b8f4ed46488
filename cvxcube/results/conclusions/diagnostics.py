"""How well a fit describes its rows."""

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.rows import Rows
from cvxcube.design.models.base import Model
from cvxcube.results.conclusions.bands import require_few
from cvxcube.results.conclusions.uncertainty import Uncertainty

INTERPOLATED = 1e-9  # a row whose leverage is this near 1 has no residual to judge


def diagnostic_table(
    rows: Rows, coef: Array, uncertainty: Uncertainty, lost: Array | None = None
) -> pd.DataFrame:
    """Return the table of `Fit.diagnostics`.

    The leverage of a row ``x`` of weight ``w`` is ``w x' (X'WX + penalty)^-1 x``. A shape that
    binds takes ``w |x' lost|^2`` from it.
    """
    X = rows.X
    require_few(X.count, coef.size, "read fitted and residuals, which need no leverage")
    variances = [uncertainty.unit_variances(X.dense(at)) for at in X.slices(coef.size)]
    own_share = np.concatenate(variances)[X.repeats]
    if lost is not None and lost.size:
        own_share = own_share - np.sum(X.times(lost) ** 2, axis=1)
    leverage = np.minimum(rows.weights * own_share, 1.0)
    fitted = X.times(coef)
    residuals = rows.y[:, 0] - fitted
    spread = np.sqrt(float(uncertainty.error) * (1 - leverage) / rows.weights)
    judged = (leverage < 1 - INTERPOLATED) & (spread > 0)
    studentized = np.divide(residuals, spread, out=np.full(len(spread), np.nan), where=judged)
    columns = {"fitted": fitted + rows.offset, "residual": residuals, "leverage": leverage}
    return pd.DataFrame(columns | {"studentized": studentized}, rows.index)


def explained_share(model: Model, lack_of_fit: float) -> float:
    """Return ``1 - RSS / TSS``, for a fit that leaves ``lack_of_fit`` of the model's scores."""
    statistics = model.statistics
    within, within_df = statistics.within
    if statistics.n > statistics.rank and not within_df:
        raise InputError(
            "r_squared needs the variation within cells, which this model does not hold; build it "
            "from the rows, or give from_summary the variances"
        )
    total = model.total_squares()
    if not total > 0:
        raise InputError("the response is constant, so there is no variance to explain")
    return 1 - (lack_of_fit + float(within[0, 0])) / total
