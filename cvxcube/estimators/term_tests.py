"""F tests of some of a formula's columns: in a mixed model, or of terms with their curves.

A hypothesis is that some *tested* columns add nothing to some *others*. It is written as
``L beta = 0``, and is judged by the covariance of ``L beta`` in the model with every column.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.factors.base import LevelColumns
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.parts import Part
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.tables.cells import number_cells
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.formula_model import TermModel
from cvxcube.results.conclusions.satterthwaite import Satterthwaite
from cvxcube.results.inference import FTest, f_test

_INDEPENDENT = 1e-7  # a column counts if it leaves the others' span by this share of its length
_ROWS_PER_COLUMN = 2  # so that curves leave the error at least half the degrees of freedom
_ROWS_PER_COLUMN_OF_LOSS = 30
_GROUPS_PER_COLUMN = 4  # for a curve in a number that is constant within groups
_LEAST_TESTED = 3  # eigenspaces of each curve, its line included
_TESTED_SHARE = 1 / 3  # of them; the rougher ones would dilute the test
_PLAIN_EVIDENCE = 1e-3  # a p-value


class ColumnTests:
    """Tests of the fixed columns of a formula's model, which are all left unshrunk."""

    def __init__(self, model: TermModel, sigma2: Variance | None) -> None:
        self.model = model
        self._given = sigma2
        design = model.statistics.design
        self._fixed = (
            model.with_design(design.fixed_only).statistics if design.random else model.statistics
        )
        space = self._fixed.spaces[0]
        self.term_of_column = space.term_of[space.owner]

    @cached_property
    def _mixed(self) -> tuple[Array, Satterthwaite]:
        """The coefficients of the mixed model, and their uncertainty."""
        kept = np.ones(len(self.model.design.terms), dtype=bool)
        fit = self.model.reml_fit(kept, self._given)
        point = CubePoint(fit.point.space, fit.point.penalties)
        estimated = self._given is None
        statistics = self.model.statistics
        return fit.coef, Satterthwaite(
            fit.variance, statistics, point, observed=True, estimated=estimated
        )

    @cached_property
    def error(self) -> Variance:
        if self.model.statistics.design.random:
            return self._mixed[1].error
        error = self._given or self.model.residual_mean_square()
        if error is None:
            raise InputError("the terms fit every row, which leaves no error term; pass sigma2")
        return self.model.usable_variance(error)

    def test(self, tested: Mask, others: Mask) -> FTest | None:
        """Return None if the tested columns lie in the span of the others."""
        directions = self._new_directions(tested, others)
        df = directions.shape[1]
        if not df:
            return None
        if not self.model.statistics.design.random:
            scores = self._fixed.scores(centred=True)[:, 0] @ directions
            return f_test(float(scores @ scores), df, self.error)
        L = self._from_first_level(directions.T @ self._fixed.root, tested)
        return self._wald(np.pad(L, [(0, 0), (0, self.model.design.size - L.shape[1])]))

    def test_of_term(self, in_term: Mask, others: Mask) -> FTest | None:
        """Test a term's smoothest columns; or all, if the rough ones plainly matter by themselves.

        That choice adds at most `_PLAIN_EVIDENCE` to the chance of a false rejection.
        """
        smoothest = in_term & _smoothest_columns(self._fixed.design)
        if not np.array_equal(smoothest, in_term):
            of_rough = self.test(in_term & ~smoothest, others | smoothest)
            if of_rough is not None and of_rough.p_value < _PLAIN_EVIDENCE:
                return self.test(in_term, others)
        return self.test(smoothest, others)

    def _new_directions(self, tested: Mask, others: Mask) -> Array:
        """Return an orthonormal basis of what the tested columns add to the others."""
        R = self._fixed.root
        floor = _INDEPENDENT * np.linalg.norm(R[:, 0])  # all columns share one unit
        seen = _span(R[:, others], floor)
        return _span(R[:, tested] - seen @ (seen.T @ R[:, tested]), floor)

    def _from_first_level(self, L: Array, tested: Mask) -> Array:
        """Restate a hypothesis about one part as differences from each factor's first level.

        That leaves F as it is. But its error degrees of freedom depend a little on the rows of
        ``L``, and these are the rows that lmerTest takes.
        """
        matrix = self._fixed.design.matrix
        for part in matrix.parts:
            at = matrix.columns_of([part])
            if len(L) == part.width and np.array_equal(at, np.flatnonzero(tested)):
                return np.asarray(_differences(part) @ np.linalg.solve(L[:, at], L))
        return L

    def _wald(self, L: Array) -> FTest:
        """``F`` is the mean of some independent squared t statistics.

        Its error degrees of freedom give it the mean that those have with their own.
        """
        coef, uncertainty = self._mixed
        _, rotation = np.linalg.eigh(uncertainty.unit_covariance(L))
        independent = rotation.T @ L
        variances = uncertainty.variances(independent)
        squares = float(np.sum((independent @ coef) ** 2 / variances[0]))
        error = Variance(1.0, _pooled_df(uncertainty.df(variances)), "Satterthwaite")
        return f_test(squares, len(L), error)


def _span(columns: Array, floor: float) -> Array:
    if not columns.size:
        return columns
    left, values, _ = linalg.svd(columns, full_matrices=False)
    return np.asarray(left[:, values > floor])


def _differences(part: Part) -> Array:
    """Map a part's coefficients to differences from the first level of each nominal factor."""
    product: Array = np.ones((1, 1))
    for factor, width in zip(part.columns, part.widths, strict=True):
        of_factor: Array = np.eye(width)
        if isinstance(factor, LevelColumns):
            at_levels = factor.at(factor.level_coordinates, width)
            of_factor = at_levels[1:] - at_levels[0]
        product = np.kron(product, of_factor)
    return product


def _pooled_df(each: Array) -> float:
    """A squared t on ``df`` has the mean ``1 + 2 / (df - 2)``, which needs ``df > 2``."""
    if len(each) == 1 or np.isinf(each).all() or np.allclose(each, each[0]):
        return float(np.mean(each))
    if each.min() <= 2:
        return 2.0
    return float(2 + 1 / np.mean(1 / (each - 2)))


def with_curves(model: TermModel) -> FormulaDesign:
    """Return the design with as much of each curve as can be fitted without shrinkage.

    What is kept depends on the factors alone, and not on the response, so an F test is exact.
    """
    design = model.statistics.design
    caps = _caps(model.sampled.statistics)
    room = _room_for_columns(model)
    least = {name: factor.parametric for name, factor in design.columns.items()}
    for ceiling in range(max(caps.values()), 1, -1):
        most = {name: max(min(cap, ceiling), least[name]) for name, cap in caps.items()}
        parts = [part.truncated(most) for part in design.matrix.parts]
        if sum(part.width for part in parts) <= room:
            return design.truncated(most)
    return design.lines_only


def _room_for_columns(model: TermModel) -> float:
    """A likelihood ratio has its usual distribution only with many rows to each column."""
    if model.loss is None:
        return model.n / _ROWS_PER_COLUMN
    return model.n / _ROWS_PER_COLUMN_OF_LOSS


def _caps(statistics: FormulaStatistics) -> dict[str, int]:
    """A number that is constant within groups has only as many values to go on as groups."""
    design = statistics.design
    caps = {}
    for (name, factor), codes in zip(design.columns.items(), statistics.cells.codes, strict=True):
        caps[name] = len(factor.ranks)
        for grouping in design.coordinates.groupings.values():
            group = statistics.cell_sums.values[grouping.key].astype(np.intp)
            pairs = 1 + number_cells([grouping.count, factor.axis.size], [group, codes]).max()
            if pairs == grouping.count:
                caps[name] = min(caps[name], grouping.count // _GROUPS_PER_COLUMN)
    return caps


def _smoothest_columns(design: FormulaDesign) -> Mask:
    """Mark the fixed columns that a test of a term takes first: each curve's smoothest."""
    marks = []
    for part in design.matrix.parts:
        marked: Mask = np.ones(1, dtype=bool)
        for factor, count in zip(part.columns, part.counts, strict=True):
            leading = count
            if factor.parametric < count:
                leading = max(_LEAST_TESTED, round(_TESTED_SHARE * count))
            of_factor = np.repeat(np.arange(count) < leading, factor.ranks[:count])
            marked = np.logical_and.outer(marked, of_factor).ravel()
        marks.append(marked)
    return np.concatenate(marks)
