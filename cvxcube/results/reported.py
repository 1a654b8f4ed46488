"""How a fit of one response describes itself in a summary."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import cast

from cvxcube.core.errors import InputError
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.results.conclusions.questions import Questions
from cvxcube.results.report import fits, formulas
from cvxcube.results.report.overview import Overview, RandomTerm, formula_summary, rounded
from cvxcube.results.report.text import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Reported(Questions):
    """The summary of a `Fit`. A subclass changes its lines through the methods that give notes."""

    _shrinks = True  # its fixed terms have a d worth showing

    def summary(self) -> Summary:
        """Describe the fit.

        A formula's summary starts with the rows that were fitted, how each column was read, the
        size of each term, and how much is explained. A layout's starts with ``d`` and the risk.

        Returns
        -------
        Summary
            Text, whose ``table`` has a row for every term.

        Examples
        --------
        >>> import cvxcube as cc
        >>> summary = cc.fit("weight ~ mother + litter", cc.rat_litter()).summary()
        >>> print(*summary.splitlines()[:6], sep="\\n")
        weight ~ mother + litter
        fitted to 61 rows
        <BLANKLINE>
        term    size   edf  read as
        mother  2.97  2.51  nominal, 4 levels: A, B, I, J
        litter  0.41  1.19  nominal, 4 levels: A, B, I, J
        """
        records = self.term_records()
        design = self.model.design
        if isinstance(design, FormulaDesign):
            return formula_summary(self._overview(design, records), records)
        return fits.term_summary([self._title, repr(self.model)], records, self._risk_first_notes())

    def term_records(self) -> fits.TermRecords:
        """Return the rows of the summary's table, by the name of the term."""
        records = fits.term_records(self.record)
        if isinstance(self.model.design, FormulaDesign):
            statistics = cast(FormulaStatistics, self.model.statistics)
            for name, size in formulas.term_sizes(statistics, self.coef).items():
                records.setdefault(name, {})["size"] = size
        return records

    @abstractmethod
    def _risk_first_notes(self) -> dict[str, str]:
        """Return all the notes for a model that has no formula."""

    @abstractmethod
    def _criterion_notes(self) -> dict[str, str]:
        """Say what chose ``d``, and what is proved of its least value."""

    def _overview(self, design: FormulaDesign, records: fits.TermRecords) -> Overview:
        method = self._criterion_notes() | fits.smoother_note(self.record)
        random, missing_variances = self._random_terms(design)
        return Overview(
            heading=formulas.heading(design, self.model.n),
            fixed=formulas.fixed_terms(design, self.record.point, records),
            random=random,
            units=self._size_units,
            noise=self._noise,
            findings=missing_variances | self._edf_note() | self._findings(),
            title=self._title,
            shrinks=self._shrinks,
            method=method | fits.optimum_note(self.optimality, self.solver),
        )

    def _random_terms(self, design: FormulaDesign) -> tuple[list[RandomTerm], dict[str, str]]:
        """Return the random terms, or else a note that says why they have no variances."""
        if not design.random:
            return [], {}
        try:
            return formulas.random_terms(design, self.variance_components()), {}
        except InputError as error:
            return [], {"random terms": str(error)}

    @property
    def _size_units(self) -> str:
        return f"in units of {self.model.responses[0]}"

    @property
    def _noise(self) -> float:
        """The errors' standard deviation in the units of the sizes, or 0 if it is not known."""
        try:
            return float(float(self._error) ** 0.5)
        except InputError:
            return 0.0

    def _edf_note(self) -> dict[str, str]:
        if self.record.edf is None:
            return {}
        return {"edf": f"effective degrees of freedom, {self.record.edf:,.2f} in all"}

    def _findings(self) -> dict[str, str]:
        """Return the notes that close the first part: what is explained, and what is left."""
        notes = self.model.notes(self.coef)
        with suppress(InputError):
            notes["explained"] = f"{self.r_squared:.1%} of the variance in these rows"
            if self.model.design.random_terms.any():
                notes["explained"] += ", with the random terms"
        try:
            error = self._error
        except InputError as reason:
            return notes | {"residual": f"not known: {reason}"}
        deviation = rounded(float(error) ** 0.5)
        if formulas.is_weighted(cast(FormulaStatistics, self.model.statistics)):
            deviation += " at a weight of 1"
        basis = f"on {error.df:,.0f} df" if error.df < inf else error.method
        return notes | {"residual": f"standard deviation {deviation}, {basis}"}
