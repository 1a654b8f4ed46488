"""Whether a fit's residuals show structure that its curves are too few to hold.

Put the residuals in the order of a continuous factor. If its basis is large enough they are noise,
which has as much energy at one frequency as at another. A wave that is too fast for the basis
shows as a band of frequencies with more. In an interaction the same holds within each level of the
other factors. Residuals at one value of the factor are summed first, so an effect that is peculiar
to each value, such as a subject's, is noise too and does not count as a curve.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage, special

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.formulas.parts import Part
from cvxcube.design.formulas.raw_columns import RawColumns
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.formulas.widths import Direction

_FALSE_ALARMS = 0.001  # the chance of one, over all the sequences of a fit
_MOST_CELLS = 20_000  # a sample of so many shows what matters, and keeps the check cheap
_BAND_RATIO = 1.5  # of a band's highest frequency to its lowest
_LEAST_FREQUENCIES = 4  # below the first band, and above the last
_LOCAL_WINDOW = 32  # residuals, from which their local spread is estimated
_PARTNER_BINS = (4, 16)  # a continuous partner is cut into so many levels, in turn
# Between two rare events the residuals look like a smooth curve. So for a discrete response,
# neighbouring cells are pooled up to about this working weight.
_WEIGHT_OF_AN_EVENT = 1.0
# Without noise any error is significant. It is negligible below these shares of the variance of:
_SHARE_OF_CURVES = 1e-5
_SHARE_OF_RESPONSE = 1e-18


class Shortfall(NamedTuple):
    """A factor that needs more than ``width`` columns in some part of the design."""

    direction: Direction
    width: int


class _Residuals(NamedTuple):
    """Some cells' residuals and weights, and each factor's coordinate and level there."""

    values: Array
    weights: Array
    coordinates: Mapping[str, Array]
    levels: Mapping[str, Ints]


class _Sequence(NamedTuple):
    """The residuals at each value ``x`` of a factor, one group after another.

    A score is their weighted mean, times the square root of their total weight.
    """

    scores: Array
    weights: Array
    x: Array
    groups: Ints


def shortfalls(
    statistics: FormulaStatistics, coef: Array, loss: RowLoss | None = None
) -> list[Shortfall]:
    """List where the basis is too small for the fit with these coefficients.

    What a main effect misses would show in its interactions too, so those wait until it is mended.
    """
    candidates = list(_candidates(statistics))
    if not candidates:
        return []
    residuals = _sampled_residuals(statistics, coef)
    negligible = _negligible_variance(statistics, coef)
    least_weight = _WEIGHT_OF_AN_EVENT if loss is not None and loss.discrete else 0.0
    level = _FALSE_ALARMS / len(candidates)
    names = {factor.axis.name for _, factor, _ in candidates}
    orders = {name: np.argsort(residuals.levels[name], kind="stable") for name in names}

    found: list[Shortfall] = []
    for part, factor, width in sorted(candidates, key=lambda each: len(each[0].factors)):
        if found and len(found[0].direction.factors) < len(part.factors):
            break
        name = factor.axis.name
        for groups in _groupings(part, factor, residuals):
            sequence = _sequence(residuals, name, orders[name], groups, least_weight)
            if _p_value_of_noise(sequence.scores) > level:
                continue
            # The penalty, or a constraint, may have left structure that the basis can hold.
            outside = _outside_basis(sequence, factor, width)
            variance = outside @ outside / sequence.weights.sum()
            if variance > negligible and _p_value_of_noise(outside) <= level:
                found.append(Shortfall(Direction(part.factors, name), width))
                break
    return found


def residual_variance(statistics: FormulaStatistics, coef: Array) -> float:
    """Return the weighted mean square of the rows' residuals."""
    residuals = _sampled_residuals(statistics, coef)
    between_cells = np.average(residuals.values**2, weights=residuals.weights)
    within_squares, _ = statistics.within
    return float(between_cells + within_squares[0, 0] / statistics.cells.weights.sum())


def _candidates(statistics: FormulaStatistics) -> Iterator[tuple[Part, CurveColumns, int]]:
    """Yield each curve in each part that has fewer columns than its levels allow."""
    for part in statistics.design.matrix.parts:
        for factor, width in zip(part.columns, part.widths, strict=True):
            if isinstance(factor, CurveColumns) and factor.bends and width < factor.axis.size - 1:
                yield part, factor, width


def _sampled_residuals(statistics: FormulaStatistics, coef: Array) -> _Residuals:
    design = statistics.design
    cells = statistics.cells
    columns = statistics.cell_sums.columns
    chosen = np.arange(columns.count)
    if len(chosen) > _MOST_CELLS:
        chosen = np.random.default_rng(0).choice(len(chosen), _MOST_CELLS, replace=False)
        columns = RawColumns(design.matrix, {name: x[chosen] for name, x in columns.values.items()})
    levels = {axis.name: at[chosen] for axis, at in zip(design.axes, cells.codes, strict=True)}
    centred_fit = columns.times(coef - cells.centre[0] * design.constant)
    values = cells.deviations[chosen, 0] - centred_fit
    return _Residuals(values, cells.weights[chosen], columns.values, levels)


def _negligible_variance(statistics: FormulaStatistics, coef: Array) -> float:
    space = statistics.spaces[0]
    curves = coef[~space.parametric[space.owner]]
    of_curves = curves @ curves / statistics.design.column_scale
    of_response = statistics.sum_of_squares(centred=True) / statistics.cells.weights.sum()
    return float(_SHARE_OF_CURVES * of_curves + _SHARE_OF_RESPONSE * of_response)


def _groupings(part: Part, factor: CurveColumns, residuals: _Residuals) -> Iterator[Ints]:
    """Number the cells by the part's other factors, with any continuous one cut into bins."""
    partners = [other for other in part.columns if other is not factor]
    any_continuous = any(isinstance(other, CurveColumns) for other in partners)
    for bins in _PARTNER_BINS if any_continuous else _PARTNER_BINS[:1]:
        groups = np.zeros(len(residuals.values), dtype=np.intp)
        for other in partners:
            name = other.axis.name
            if isinstance(other, CurveColumns):
                groups = groups * bins + residuals.levels[name] * bins // other.axis.size
            else:
                groups = groups * other.level_count + residuals.coordinates[name].astype(np.intp)
        yield groups


def _sequence(
    residuals: _Residuals, name: str, order: Ints, groups: Ints, least_weight: float
) -> _Sequence:
    """``order`` sorts the cells by the factor ``name``."""
    small = groups.astype(np.min_scalar_type(groups.max()))  # NumPy sorts these in linear time
    order = order[np.argsort(small[order], kind="stable")]
    groups = groups[order]
    x = residuals.coordinates[name][order]
    weights = residuals.weights[order]
    new_group = np.append(True, np.diff(groups) != 0)
    starts = np.flatnonzero(new_group | np.append(True, np.diff(x) != 0))
    if least_weight:
        pools = (np.cumsum(weights) - weights)[starts] // least_weight
        starts = starts[new_group[starts] | np.append(True, np.diff(pools) != 0)]
    sums = np.add.reduceat(weights * residuals.values[order], starts)
    totals = np.add.reduceat(weights, starts)
    return _Sequence(sums / np.sqrt(totals), totals, x[starts], groups[starts])


def _p_value_of_noise(scores: Array) -> float:
    """Test that a sequence is noise, against a band of frequencies that has too much energy.

    For each band, ``F`` is its mean energy in the cosine transform over that of all the higher
    frequencies. The least p-value is multiplied by the number of bands.
    """
    edges = [_LEAST_FREQUENCIES]
    while _BAND_RATIO * edges[-1] + _LEAST_FREQUENCIES <= len(scores):
        edges.append(int(_BAND_RATIO * edges[-1]))
    if len(edges) < 2 or not scores.any():
        return 1.0
    energy = fft.dct(_evenly_spread(scores), norm="ortho") ** 2
    energy_from = np.cumsum(energy[::-1])[::-1][edges]  # each edge and all above it
    band_df = np.diff(edges)
    higher_df = len(scores) - np.array(edges[1:])
    band_means = (energy_from[:-1] - energy_from[1:]) / band_df
    higher_means = np.maximum(energy_from[1:] / higher_df, tolerances.NEGLIGIBLE)
    p_values = special.fdtrc(band_df, higher_df, band_means / higher_means)
    return float(p_values.min() * len(p_values))


def _evenly_spread(scores: Array) -> Array:
    """Divide by the local spread, so that outliers and unequal variances raise no alarm."""
    scores = scores / np.abs(scores).max()
    local_variance = ndimage.uniform_filter1d(scores**2, _LOCAL_WINDOW)
    return np.asarray(scores / np.sqrt(np.maximum(local_variance, EPS)))


def _outside_basis(sequence: _Sequence, factor: CurveColumns, width: int) -> Array:
    """Regress the factor's columns out of each group's scores, and return what is left."""
    remainder = np.zeros(len(sequence.scores))
    edges = np.flatnonzero(np.diff(sequence.groups)) + 1
    for group in np.split(np.arange(len(remainder)), edges):
        if len(group) <= width + 1:  # the basis holds anything on so few values
            continue
        X = np.column_stack([np.ones(len(group)), factor.at(sequence.x[group], width)])
        X *= np.sqrt(sequence.weights[group, None])
        scores = sequence.scores[group]
        solution = linalg.lstsq(X, scores, lapack_driver="gelsy")[0]
        remainder[group] = scores - X @ solution
    return remainder
