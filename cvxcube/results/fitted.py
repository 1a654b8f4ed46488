"""What fits of one response and of several have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from cvxcube.core.arrays import Array, frozen
from cvxcube.core.errors import InputError
from cvxcube.design.base.design import Design
from cvxcube.design.grids.design import GridDesign
from cvxcube.design.models.base import Model
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.results.report.fits import closing_notes
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.text import Summary


class Displayed(ABC):
    """A result that shows as its summary, in a terminal and in Jupyter."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return the result as text. The text's ``table`` holds the numbers."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Displayed):
    model: Model
    optimality: str
    solver: str
    _title: str
    record: Estimate

    @property
    def coef(self) -> Array:
        """The coefficients; for a layout, the grid of fitted means."""
        return frozen(self.record.coef)

    @property
    def means(self) -> Array:
        """A layout's grid of fitted means, empty cells included."""
        if not isinstance(self.model.design, GridDesign):
            kind = type(self.model).__name__
            raise InputError(f"a {kind} has no grid of means; use coef or fitted")
        return self.coef

    @cached_property
    def fitted(self) -> Array:
        """The fit at each row that was used, in the rows' order."""
        rows = self.model.require_rows()
        return frozen(rows.X.times(self.record.coef) + rows.offset)

    @cached_property
    def residuals(self) -> Array:
        """The response less `fitted`."""
        rows = self.model.require_rows()
        return frozen(rows.y.reshape(self.fitted.shape) + rows.offset - self.fitted)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: the trace of the smoother."""
        if self.record.edf is None:
            raise InputError(
                "edf and risk are not available: they come from the active constraints, "
                "and need constraints that are linear"
            )
        return self.record.edf

    def predict(self, frame: Any, *, unseen: str = "error") -> Array:
        """Return the fit at new rows.

        Between two levels of an ordinal factor it is interpolated linearly. A known group gets
        its own random effects, and a new group gets none.

        Parameters
        ----------
        frame : dataframe or dict of columns
            The factors' columns; for a `LinearModel`, new rows of ``X``.
        unseen : {"error", "ignore", "nan"}
            What to do with a row that has a missing value, an unknown level, or a value beyond the
            range of an ordinal factor. With ``"ignore"``, an unknown level gets no effect, and a
            value out of range gets the fit at the nearer end. With ``"nan"``, the row gets NaN.

        Returns
        -------
        ndarray
            A value for each row, or a column for each of several responses.

        Examples
        --------
        >>> import cvxcube as cc
        >>> fit = cc.fit("weight ~ mother", cc.rat_litter())
        >>> fit.predict({"mother": ["B", "Z"]}, unseen="nan").round()
        array([58., nan])
        """
        design = self._design_for_new_rows
        known = design.offset_at(frame, unseen)
        return design.locate(frame, unseen).times(self.record.coef) + known

    @property
    def _design_for_new_rows(self) -> Design:
        return self.model.design

    def to_frame(self) -> pd.DataFrame:
        """Return the fit as a table.

        Returns
        -------
        DataFrame
            A row per cell, with its levels, ``count``, ``mean``, ``fit`` and ``empty``. For a
            `LinearModel` there is a row per coefficient.

        Examples
        --------
        >>> import cvxcube as cc
        >>> list(cc.fit("weight ~ mother", cc.rat_litter()).to_frame())
        ['mother', 'count', 'mean', 'fit', 'empty']
        """
        return self.model.fit_frame(self.record.coef)

    def plot(self, kind: str = "fit", *, term: Any = None, ax: Any = None) -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind : str
            ``"fit"``, ``"effects"``, ``"differences"``, ``"heatmap"``, ``"residuals"``, ``"qq"``,
            ``"shrinkage"``, ``"path"`` or ``"graph"``.
        term : str or tuple of str, optional
            Draw the effects or the differences of this term alone.
        ax : axes or sequence of axes, optional
            Where to draw, with one axes for each panel.

        Returns
        -------
        matplotlib axes
            An array of them if there are several panels.

        Examples
        --------
        >>> import cvxcube as cc
        >>> fit = cc.fit("weight ~ mother + litter", cc.rat_litter())
        >>> [ax.get_xlabel() for ax in fit.plot("effects")]
        ['mother', 'litter']
        """
        from cvxcube.results.report.plots import plot

        return plot(self._pictured(), kind, term, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file, which `load` opens in this release and every later one.

        The file holds no rows and no code. It is written whole or not at all.

        Parameters
        ----------
        path : str or path
            Where to write. A file that is already there is replaced.

        Examples
        --------
        >>> import os, tempfile
        >>> import cvxcube as cc
        >>> fit = cc.fit("weight ~ mother + litter", cc.rat_litter())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(os.path.join(folder, "rats.cvxcube"))
        ...     os.listdir(folder)
        ['rats.cvxcube']
        """
        from cvxcube.storage.files import save

        save(self, path)

    @abstractmethod
    def _pictured(self) -> Pictured: ...

    def _closing_notes(self, orders: Mapping[str, int]) -> dict[str, str]:
        return closing_notes(self.model, self.record, orders, self.optimality, self.solver)
