"""The variances of a fit's random terms."""

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.design import Design
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.random_blocks import RandomEffects


def component_table(design: Design, point: CubePoint | None, sigma2: float) -> pd.DataFrame:
    """Return the table of `Fit.variance_components`."""
    rows: dict[str, tuple[float, float]] = {}
    if isinstance(design, FormulaDesign) and point is not None:
        with_intercept = {each.grouping for each in design.random if each.bar.intercept}
        for effects in design.random:
            covariance = sigma2 * _unit_covariance(design, effects, point)
            names = [name for (name,) in effects.bar.terms]
            if effects.bar.intercept:
                rows[names[0]] = (covariance[0, 0], np.nan)
            if effects.bar.correlated:
                rows[names[1]] = (covariance[1, 1], _correlation(covariance))
            elif effects.slope is not None:
                held_at_zero = effects.grouping in with_intercept
                rows[names[0]] = (covariance[1, 1], 0.0 if held_at_zero else np.nan)
    rows["residual"] = (sigma2, np.nan)
    variances, correlations = np.array(list(rows.values())).T
    columns = {"variance": variances, "standard_deviation": np.sqrt(variances)}
    return pd.DataFrame(columns | {"correlation": correlations}, pd.Index(list(rows), name="term"))


def _unit_covariance(design: FormulaDesign, effects: RandomEffects, point: CubePoint) -> Array:
    """Return the covariance of a group's intercept and slope, in units of the error variance.

    A block's coefficients have variance ``1 / t``, and its entries ``sqrt(width / grid_size)``
    times its loading.
    """
    covariance = np.zeros((2, 2))
    for block in effects.blocks:
        (name,) = design.terms[block.term]
        penalty = float(point.penalties[point.space.positions((name,))])
        if not penalty:
            raise InputError(f"{name} is not shrunk in this fit, so it has no variance")
        variance = block.width / design.matrix.grid_size / penalty
        covariance += variance * np.outer(block.in_own_units, block.in_own_units)
    return covariance


def _correlation(covariance: Array) -> float:
    product = covariance[0, 0] * covariance[1, 1]
    return float(np.clip(covariance[0, 1] / np.sqrt(product), -1, 1)) if product > 0 else np.nan
