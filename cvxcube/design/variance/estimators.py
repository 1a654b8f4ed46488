"""Estimators of a layout's error variance: within cells, by differences, or by pooling."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import EPS, Array, Mask, along
from cvxcube.core.errors import InputError
from cvxcube.design.bases.annihilators import difference_matrix
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import TermKey, term_name
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.variance.variance import Variance, drawn_from, mean_square


def estimate_variance(
    layout: GridStatistics,
    pool: Sequence[TermKey] | None,
    score_above: float | None,
    keep: int | None,
) -> Variance:
    """Apply the estimator that the options name, or the first default that the data allow."""
    if keep is not None and (pool is not None or score_above is not None):
        raise InputError("keep cannot be combined with pool or score_above")
    dropped = np.zeros(len(layout.design.terms), dtype=bool)
    dropped[layout.interaction if pool is None else layout.design.terms.numbers(pool)] = True
    names = ", ".join(term_name(layout.design.terms[k]) for k in np.flatnonzero(dropped))
    if not names:
        raise InputError("pool must list at least one term")
    if score_above is not None:
        return _high_scores(layout, dropped, names, checks.scalar(score_above, "score_above"))
    if keep is not None:
        return _all_but(layout, checks.whole(keep, "keep", 1))
    if pool is None:
        if layout.within[1]:
            return _pooled(layout, 0 * layout.within[0], 0, "within cells")
        if len(layout.axes) == 1 and not (layout.axes[0].ordinal and layout.rank > 1):
            raise _no_estimate(layout, "one nominal factor without replication")
        if layout.complete or len(layout.axes) == 1:
            whole = not any(axis.ordinal and axis.size > 2 for axis in layout.axes)
            return drawn_from(_from_differences(layout), layout.design.terms, dropped, whole)
    variance = _pooled(layout, *layout.lack_of_fit(dropped), f"pooled {names}")
    return drawn_from(variance, layout.design.terms, dropped, whole=True)


def _pooled(layout: GridStatistics, squares: Array, df: int, method: str) -> Variance:
    within, within_df = layout.within
    if not df + within_df:
        raise _no_estimate(layout, f"no replication, and no degrees of freedom in the {method}")
    if df and within_df:
        method += ", with the within-cell variation"
    return mean_square(_above_rounding(layout, squares + within), df + within_df, method)


def _above_rounding(layout: GridStatistics, squares: Array) -> Array:
    """Zero the sums of squares that are only the rounding of an exact fit."""
    cells = layout.cells
    noise = EPS**2 * (
        1e3 * cells.weights @ cells.deviations**2 + cells.weights.sum() * cells.centre**2
    )
    real = np.diag(squares) > noise
    return np.asarray(squares * np.outer(real, real))


def _no_estimate(layout: GridStatistics, cause: str) -> InputError:
    spread = [a.name for a in layout.axes if a.size > max(layout.n / 2, 20)]
    hint = ", or pool more terms with variance(pool=...) or --pool" * (len(layout.axes) > 2)
    if len(layout.axes) > 1 and spread:
        hint = (
            f". Nearly every row has its own level of {checks.listing(spread)}: "
            f"a continuous column is not a factor, so round or bin it, or use {layout.formula_call}"
        )
    return InputError(f"the variance cannot be estimated ({cause}); pass it as sigma2{hint}")


def _from_differences(layout: GridStatistics) -> Variance:
    """``|A m|^2 / tr(A N^-1 A')``, with Satterthwaite's degrees of freedom."""
    cells = layout.cells
    shape = layout.shape if layout.complete else (layout.rank,)
    rough = cells.deviations.reshape(*shape, -1)
    variances: Array = (1 / cells.weights).reshape(shape)
    trace = squared = variances
    for k, (axis, size) in enumerate(zip(layout.axes, shape, strict=True)):
        if axis.positions is None:
            rough = rough - rough.mean(axis=k, keepdims=True)
            trace = trace * (1 - 1 / size)
            squared = squared * (1 - 2 / size) + squared.sum(axis=k, keepdims=True) / size**2
            continue
        positions = axis.positions if layout.complete else axis.positions[layout.cell_index]
        annihilator = difference_matrix(positions, min(2, size - 1))
        gram = annihilator.T @ annihilator
        rough = along(annihilator.dot, rough, k)
        trace = along(partial(np.multiply, gram.diagonal()[:, None]), trace, k)
        squared = along(gram.power(2).dot, squared, k)
    rough = rough.reshape(-1, rough.shape[-1])
    df = float(trace.sum() ** 2 / np.sum(variances * squared))
    ordinal = any(axis.ordinal for axis in layout.axes)
    method = "second differences" if ordinal else f"pooled {term_name(layout.design.factors)}"
    squares = _above_rounding(layout, rough.T @ rough * (layout.rank / trace.sum()))
    return mean_square(squares, round(df, 9), method, divisor=layout.rank)


def _one_space(layout: GridStatistics, option: str) -> Eigenspaces:
    if len(layout.spaces) > 1:
        raise InputError(
            f"{option} depends on the difference order, and this layout has several; "
            "estimate the variance from a layout with one, and pass it as sigma2"
        )
    return layout.spaces[0]


def _high_scores(layout: GridStatistics, terms: Mask, names: str, threshold: float) -> Variance:
    """Beran, ASP fits to multi-way layouts, (3.6)."""
    space = _one_space(layout, "score_above")
    within = terms[space.term_of]
    chosen = within & (space.eigenvalues >= threshold * (1 - tolerances.TIE))
    if not chosen.any():
        highest = space.eigenvalues[within].max()
        raise InputError(f"no score reaches {threshold:g}; the highest is {highest:.4g}")
    return _pool_components(layout, space, chosen, f"pooled scores of {names} above {threshold:g}")


def _all_but(layout: GridStatistics, keep: int) -> Variance:
    """Beran, Multivariate regression through affinely weighted PLS, §8."""
    if len(layout.axes) > 1 or not layout.axes[0].ordinal:
        raise InputError("keep needs a single ordinal factor; use pool or score_above")
    if keep >= layout.size:
        raise InputError(f"keep must be below the number of levels, {layout.size}")
    space = _one_space(layout, "keep")
    rough = np.cumsum(space.rank) - space.rank >= keep
    return _pool_components(layout, space, rough, f"pooled all but {keep} smoothest components")


def _pool_components(
    layout: GridStatistics, space: Eigenspaces, chosen: Mask, method: str
) -> Variance:
    scores, pooled = layout.scores(centred=True), chosen[space.owner]
    if layout.balanced:
        residuals = space.forward(layout.on_grid(scores))[pooled]
        df = len(residuals)
    else:
        design = layout.matrix(space)[:, ~pooled]
        coef, _, rank, _ = np.linalg.lstsq(design, scores, rcond=tolerances.RANK)
        residuals, df = scores - design @ coef, layout.rank - int(rank)
    variance = _pooled(layout, residuals.T @ residuals, df, method)
    used = space.by_term(1.0 * chosen) > 0
    return drawn_from(
        variance, layout.design.terms, used, bool((used[space.term_of] == chosen).all())
    )
