"""Differences between the marginal means of a term."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError, warn
from cvxcube.design.base.design import Design
from cvxcube.design.base.rows import DesignRows
from cvxcube.design.bases.terms import Term
from cvxcube.design.factors.continuous import Continuous
from cvxcube.results.conclusions.bands import estimates_at, require_few
from cvxcube.results.conclusions.simultaneous import LargestT, dunnett, tukey
from cvxcube.results.conclusions.uncertainty import Uncertainty
from cvxcube.results.inference import t_quantile


class _Pairs(DesignRows):
    """The differences between some pairs of rows of a matrix."""

    def __init__(self, matrix: Array, first: Ints, second: Ints) -> None:
        super().__init__(len(first))
        self._matrix = matrix
        self.first = first
        self.second = second

    def dense(self, at: slice) -> Array:
        return np.asarray(self._matrix[self.first[at]] - self._matrix[self.second[at]])

    def times(self, coef: Array) -> Array:
        values = self._matrix @ coef.ravel()
        return np.asarray(values[self.first] - values[self.second])


def compared_factors(design: Design, term: Any, by: Any) -> tuple[Term, Term]:
    """Read the factors whose levels are compared, and those within whose levels that is done."""
    if not design.axes:
        raise InputError("a LinearModel has no levels to compare; give interval a contrast")
    names = design.factors_of(term)
    within = () if by is None else design.factors_of(by)
    if not names:
        raise InputError("the grand mean has no differences; name a factor")
    for axis in design.axes:
        if axis.name in names and axis.name in within:
            raise InputError(f"{axis.name!r} is both compared and in by; name it once")
        if axis.name in names and isinstance(axis.factor, Continuous) and axis.size > 2:
            raise InputError(
                f"{axis.name!r} is continuous, so it has no levels to compare; use "
                f"slope({axis.name!r}), or make it nominal with C() in the formula"
            )
    return names, within


def difference_table(
    design: Design,
    coef: Array,
    uncertainty: Uncertainty,
    names: Term,
    by: Term,
    *,
    against: Any,
    level: float,
    adjust: bool,
) -> pd.DataFrame:
    """Return the table of `Fit.differences`. Each combination of ``by`` is a family of its own."""
    grid, rows = design.effect_rows((*by, *names))
    require_few(rows.count, coef.size, "compare a term with fewer levels")
    matrix = rows.dense(slice(None))
    labels = _labels(grid.iloc[:, len(by) :])
    is_control = None if against is None else _is_control(design, grid, names, against)
    families = [np.arange(len(grid))]
    if by:
        families = list(grid.groupby(list(grid.columns[: len(by)]), sort=False).indices.values())

    tables = []
    for family in sorted(families, key=min):
        pairs = _pairs(matrix, family, is_control)
        if not pairs.count:
            continue
        table = grid.iloc[pairs.first, : len(by)].reset_index(drop=True)
        columns = {"first": labels[pairs.first], "second": labels[pairs.second]}
        columns |= _family(pairs, coef, uncertainty, level, adjust, all_pairs=against is None)
        table.columns = [checks.free_name(name, columns) for name in table.columns]
        tables.append(table.assign(**columns))
    if not tables:
        raise InputError(f"no two levels of {':'.join(names)!r} share a level of {':'.join(by)!r}")
    result = pd.concat(tables, ignore_index=True)
    undetermined = int(result["estimate"].isna().sum())
    if undetermined:
        warn(
            f"{undetermined:,} of these differences involve an empty cell or a confounded term, so "
            "the data do not determine them; they are NaN"
        )
    return result


def _labels(levels: pd.DataFrame) -> pd.Index:
    """Return each mean's level, or its tuple of levels if there are several factors."""
    if levels.shape[1] == 1:
        return pd.Index(levels.iloc[:, 0])
    return pd.MultiIndex.from_frame(levels).to_flat_index()


def _is_control(design: Design, grid: pd.DataFrame, names: Term, against: Any) -> Any:
    """Mark the means that are at the level ``against``."""
    wanted = list(against) if isinstance(against, tuple | list) else [against]
    if len(wanted) != len(names):
        raise InputError(f"against must be one level of each of {checks.listing(names)}")
    marked = np.ones(len(grid), dtype=bool)
    for k, (name, value) in enumerate(zip(names, wanted, strict=True)):
        axis = design.axes[design.factors.index(name)]
        code = axis.locate(pd.Series([value]))[0][0]
        if code < 0:
            raise checks.unknown(f"level of {name!r}", value, map(str, axis.levels))
        marked &= axis.locate(grid.iloc[:, k - len(names)])[0] == code
    if not marked.any():
        raise InputError(f"the levels {checks.listing(wanted)} never occur together")
    return marked


def _pairs(matrix: Array, family: Ints, is_control: Any) -> _Pairs:
    if is_control is None:
        count = len(family) * (len(family) - 1) // 2
        require_few(count, matrix.shape[1], "compare each level with one, by against=")
        first, second = np.triu_indices(len(family), 1)
        return _Pairs(matrix, family[first], family[second])
    controls = family[is_control[family]]
    others = family[~is_control[family]] if len(controls) else controls
    return _Pairs(matrix, others, np.resize(controls, len(others)))


def _family(
    pairs: _Pairs,
    coef: Array,
    uncertainty: Uncertainty,
    level: float,
    adjust: bool,
    *,
    all_pairs: bool,
) -> dict[str, Any]:
    """Return the columns of numbers for differences that are adjusted together."""
    found = estimates_at(pairs, coef, uncertainty)
    determined = np.isfinite(found.standard_errors)
    estimates = np.where(determined, found.values, np.nan)
    errors = np.where(determined, found.standard_errors, np.nan)
    df = np.where(determined, uncertainty.df(found.variances), np.nan)
    varies = errors > 0  # a term that is dropped has differences of exactly zero
    t = np.divide(np.abs(estimates), errors, out=np.full(pairs.count, np.nan), where=varies)

    multiples = t_quantile(level, df)
    p_values = 2 * special.stdtr(df, -t)
    if adjust and np.count_nonzero(varies) > 1:
        largest = _largest(pairs, varies, uncertainty, all_pairs)
        for value in np.unique(df[varies].round(6)):
            multiples[df.round(6) == value] = largest.quantile(level, value)
        p_values[varies] = list(map(largest.p_value, t[varies], df[varies]))
    return {
        "estimate": estimates,
        "standard_error": errors,
        "df": df,
        "low": estimates - multiples * errors,
        "high": estimates + multiples * errors,
        "p_value": p_values,
    }


def _largest(pairs: _Pairs, counted: Any, uncertainty: Uncertainty, all_pairs: bool) -> LargestT:
    if all_pairs:
        return tukey(len(np.union1d(pairs.first[counted], pairs.second[counted])))
    return dunnett(uncertainty.unit_covariance(pairs.dense(slice(None))[counted]))
