"""A fit as a dataframe of cells or coefficients."""

import numpy as np
import pandas as pd

from cvxcube import checks
from cvxcube.models.layout import Layout
from cvxcube.risk.estimate import Estimate


def estimate_frame(estimate: Estimate) -> pd.DataFrame:
    model = estimate.model
    if not isinstance(model, Layout):
        columns = {"least_squares": model.regression.coef, "coef": estimate.coef}
        return pd.DataFrame({"name": model.names, **columns})
    several = estimate.coef.ndim > len(model.shape)
    means, fits = (grid.reshape(model.size, -1) for grid in (model.means, estimate.coef))
    counts = model.counts.ravel()
    added = {"count": counts.astype(np.int64) if (counts % 1 == 0).all() else counts}
    for k, response in enumerate(model.responses):
        suffix = f"_{response}" if several else ""
        added |= {f"mean{suffix}": means[:, k], f"fit{suffix}": fits[:, k]}
    frame = model.level_frame()
    for name, values in (added | {"empty": counts == 0}).items():
        frame[checks.free_name(name, frame.columns)] = values
    return frame
