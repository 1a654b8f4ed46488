"""The questions that a fit of one response can be asked."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.rows import MatrixRows
from cvxcube.design.bases.terms import Term
from cvxcube.design.models.table import TableModel
from cvxcube.design.variance.variance import Variance
from cvxcube.results.conclusions import bands
from cvxcube.results.conclusions.components import component_table
from cvxcube.results.conclusions.diagnostics import diagnostic_table, explained_share
from cvxcube.results.conclusions.differences import compared_factors, difference_table
from cvxcube.results.conclusions.slopes import slope_rows, sloped_factors
from cvxcube.results.conclusions.uncertainty import Uncertainty
from cvxcube.results.conclusions.units import factors_in, warn_of_narrow_intervals
from cvxcube.results.fitted import Fitted
from cvxcube.results.inference import Interval


@dataclass(frozen=True, eq=False, repr=False)
class Questions(Fitted):
    """The methods of `Fit` that draw a conclusion. A subclass says how uncertain the fit is."""

    _has_p_values = False  # only an estimate that is not shrunk can be tested

    @property
    @abstractmethod
    def _uncertainty(self) -> Uncertainty: ...

    @property
    @abstractmethod
    def _error(self) -> Variance:
        """The error variance that intervals use."""

    @property
    def _fitted_terms(self) -> list[Term]:
        """The terms that are not dropped."""
        terms = self.model.design.terms
        term_edf = self.record.term_edf
        if term_edf is not None:
            return [term for term, edf in zip(terms, term_edf, strict=True) if edf > 0]
        point = self.record.point
        if point is None or point.space.terms != terms:
            return list(terms)
        return [terms[k] for k in np.unique(point.space.term_of[point.penalties < np.inf])]

    @abstractmethod
    def _warn_of_chosen_d(self) -> None: ...

    def _for_intervals(self, factors: Term = (), by: Term = ()) -> Uncertainty:
        """Return the uncertainty, and warn of whatever makes intervals for some factors narrow."""
        uncertainty = self._uncertainty
        self._warn_of_chosen_d()
        if factors:
            warn_of_narrow_intervals(self.model, factors, by, self._fitted_terms)
        return uncertainty

    def bands(
        self, frame: Any = None, *, level: float = 0.95, unseen: str = "error"
    ) -> pd.DataFrame:
        """Return intervals for the mean at each row, and for a new observation there.

        A known group gets its own random effects. An unknown one, or a frame without the group's
        column, is a new group: it gets none, and wider intervals.

        Parameters
        ----------
        frame : dataframe or dict of columns, optional
            As for `predict`; a new observation has weight 1. By default, the rows that were fitted.
        level : float
            The chance with which an interval should cover.
        unseen : {"error", "ignore", "nan"}
            As for `predict`.

        Returns
        -------
        DataFrame
            ``fit``, ``standard_error``, ``low``, ``high``, ``prediction_low``, ``prediction_high``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> fit = cc.fit("weight ~ mother + litter", cc.rat_litter())
        >>> fit.bands({"mother": ["B"], "litter": ["A"]}).round().iloc[0].tolist()
        [59.0, 2.0, 54.0, 63.0, 43.0, 74.0]
        """
        checks.unseen(unseen)
        design = self._design_for_new_rows
        if frame is None:
            observed = self.model.observations
            rows, weights, offset = observed.X, observed.weights, observed.offset
        else:
            rows = design.locate(frame, unseen)
            weights = np.ones(rows.count)
            offset = design.offset_at(frame, unseen)
        table = bands.band_table(design, rows, self.coef, self._for_intervals(), level, weights)
        for name in table.columns.drop("standard_error"):
            table[name] += offset
        return table.set_axis(frame.index) if isinstance(frame, pd.DataFrame) else table

    def effect(self, term: Any, *, level: float = 0.95) -> pd.DataFrame:
        """Return the marginal means of a term, with their intervals.

        Other factors are averaged over their levels, or over the data if they are continuous.
        Random groups are averaged over their population.

        Parameters
        ----------
        term : str or tuple of str
            Such as ``"a"`` or ``"a:x"``. The empty tuple gives the grand mean.
        level : float
            The chance with which an interval should cover.

        Returns
        -------
        DataFrame
            A row for each combination of the term's levels, or of a grid of a continuous factor's
            values, with ``fit``, ``standard_error``, ``low`` and ``high``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> cc.fit("weight ~ mother + litter", cc.rat_litter()).effect("mother")["fit"].round()[1]
        np.float64(58.0)
        """
        frame, rows = self.model.design.effect_rows(term)
        uncertainty = self._for_intervals(self.model.design.factors_of(term))
        table = bands.band_table(self.model.design, rows, self.coef, uncertainty, level)
        return _beside(frame, table)

    def differences(
        self,
        term: Any,
        *,
        by: Any = None,
        against: Any = None,
        level: float = 0.95,
        adjust: bool = True,
    ) -> pd.DataFrame:
        """Return the differences between a term's marginal means, which `effect` gives.

        Parameters
        ----------
        term : str or tuple of str
            The factor whose levels are compared, or several.
        by : str or tuple of str, optional
            Compare within each level of these other factors.
        against : optional
            Compare each level with this one. By default, all pairs are compared.
        level : float
            The chance with which an interval should cover.
        adjust : bool
            Make the intervals cover all together, within each level of ``by``. That is Tukey's
            method, or Dunnett's with ``against``.

        Returns
        -------
        DataFrame
            ``first``, ``second``, ``estimate`` (first less second), ``standard_error``, ``df``,
            ``low`` and ``high``. A fit by `LeastSquares` also has ``p_value``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> model = cc.FormulaModel("weight ~ mother + litter", cc.rat_litter())
        >>> table = cc.LeastSquares(model).solve().differences("mother", against="B")
        >>> table[["first", "second", "estimate", "p_value"]].round(2)
          first second  estimate  p_value
        0     A      B     -3.52     0.47
        1     I      B     -5.35     0.16
        2     J      B    -10.27     0.00
        """
        design = self.model.design
        names, within = compared_factors(design, term, by)
        uncertainty = self._for_intervals(names, within)
        options = {"against": against, "level": level, "adjust": checks.flag(adjust, "adjust")}
        table = difference_table(design, self.coef, uncertainty, names, within, **options)
        return table if self._has_p_values else table.drop(columns="p_value")

    def slope(self, name: str, *, by: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Return how fast the fit rises along a number, on average over the rows.

        Parameters
        ----------
        name : str
            A column of numbers or times. The slope is per unit of it, and the unit of time is a
            day. A variable such as ``"log(x)"`` gives the slope per unit of that.
        by : str or tuple of str, optional
            Give a slope for each level of these other factors, from that level's rows.
        level : float
            The chance with which an interval should cover.

        Returns
        -------
        DataFrame
            ``estimate``, ``standard_error``, ``low`` and ``high``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> model = cc.FormulaModel("y ~ x", {"x": range(12), "y": [0, 3, 4, 5] * 3})
        >>> cc.LeastSquares(model).solve().slope("x").round(2)
           estimate  standard_error  low  high
        0      0.17            0.16 -0.2  0.53
        """
        names, within = sloped_factors(self.model, name, by)
        uncertainty = self._for_intervals(names, within)
        frame, rows = slope_rows(cast(TableModel, self.model.sampled), name, names[0], within)
        found = bands.estimates_at(MatrixRows(rows), self.coef, uncertainty)
        table = bands.mean_table(found, uncertainty, level).rename(columns={"fit": "estimate"})
        return _beside(frame, table)

    def interval(self, contrast: Any, *, level: float = 0.95) -> Interval:
        """Return the interval for ``sum(contrast * coef)``.

        Parameters
        ----------
        contrast : array_like
            It has the shape of `coef`.
        level : float
            The chance with which the interval should cover.

        Returns
        -------
        Interval
            With ``estimate``, ``standard_error``, ``low``, ``high`` and ``df``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother"])
        >>> round(cc.LeastSquares(layout).solve().interval([1, -1, 0, 0]).high, 1)
        2.3
        """
        row = self._contrast(contrast)
        uncertainty = self._for_intervals(factors_in(self.model, row))
        found = bands.estimates_at(MatrixRows(row[None]), self.coef, uncertainty)
        if found.standard_errors[0] == np.inf:
            raise InputError(
                "this contrast is not estimable: it involves an empty cell or redundant columns, "
                "so the data do not determine it"
            )
        table = bands.mean_table(found, uncertainty, level)
        return Interval(*table.assign(df=uncertainty.df(found.variances)).iloc[0].tolist())

    def _contrast(self, contrast: Any) -> Array:
        design = self.model.design
        vector = checks.numbers(contrast, "the contrast", labels=design.labels)
        if vector.shape not in (design.shape, (design.size,)):
            raise InputError(f"the contrast must have shape {design.shape}, not {vector.shape}")
        return vector.ravel()

    def variance_components(self) -> pd.DataFrame:
        """Return the variance of each random term's effects, and then that of the errors.

        Returns
        -------
        DataFrame
            ``variance`` and ``standard_deviation``, by term and then for ``residual``. A slope has
            its ``correlation`` with its group's intercept, which is the effect where it is zero.

        Examples
        --------
        >>> import cvxcube as cc
        >>> model = cc.FormulaModel("weight ~ litter + (1 | mother)", cc.rat_litter())
        >>> cc.LeastSquares(model).solve().variance_components()["variance"].round().to_dict()
        {'(1 | mother)': 14.0, 'residual': 61.0}
        """
        return component_table(self.model.design, self.record.point, float(self._error))

    def diagnostics(self) -> pd.DataFrame:
        """Return what the fit makes of each row that was used.

        Returns
        -------
        DataFrame
            Indexed as the table was. ``leverage`` is the weight of a row's response in its own
            ``fitted`` value. ``studentized`` is the ``residual`` over its standard deviation,
            ``sqrt(sigma2 * (1 - leverage) / weight)``, as R's ``rstandard`` gives it.

        Examples
        --------
        >>> import cvxcube as cc
        >>> table = cc.fit("weight ~ mother + litter", cc.rat_litter()).diagnostics()
        >>> int(table["studentized"].abs().idxmax())
        33
        """
        rows = self.model.require_rows()
        return diagnostic_table(rows, self.coef, self._uncertainty, self.record.lost)

    @property
    def r_squared(self) -> float:
        """The share of the response's variance that `fitted` explains, random effects included."""
        return explained_share(self.model, self.record.rss)

    @property
    def deviance(self) -> float:
        """The loss, summed over the rows. For squared error, the residual sum of squares."""
        within, _ = self.model.statistics.within
        return self.record.rss + float(within[0, 0])

    @property
    def dispersion(self) -> float:
        """The parameter of spread that the loss has. For squared error, the error variance."""
        return float(self._error)


def _beside(levels: pd.DataFrame, numbers: pd.DataFrame) -> pd.DataFrame:
    """Add columns to a frame of levels, under names that it does not have."""
    for name, column in numbers.items():
        levels[checks.free_name(str(name), levels.columns)] = column.to_numpy()
    return levels
