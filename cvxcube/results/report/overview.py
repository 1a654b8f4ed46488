"""A formula's summary: what the analyst asks first, and then how the fit was found.

It is laid out from an `Overview`, which holds only text and numbers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxcube.results.report.fits import FORMATS, WEIGHT_PER_BLOCK, TermRecords, term_table
from cvxcube.results.report.text import Block, Summary

# Past these numbers of terms, only the largest are listed.
_MOST_MAIN_EFFECTS = 25
_MOST_INTERACTIONS = 10
_NEGLIGIBLE_SIZE = 0.1  # of the errors' standard deviation: a hundredth of their variance
_MOST_WEIGHTED_TERMS = 12  # whose d and weights are shown


class FixedTerm(NamedTuple):
    """``size`` is the standard deviation, over the rows, of the term's part of the fit."""

    name: str
    order: int  # its number of factors
    reading: str  # how its columns were read
    size: float
    edf: float | None
    d: float | str | None  # a number, or a range in words
    penalty: float | list[float] | None


class RandomTerm(NamedTuple):
    """A slope's ``correlation`` is with its group's intercept; an intercept's is NaN."""

    name: str
    groups: int
    standard_deviation: float
    correlation: float


@dataclass(frozen=True)
class Overview:
    """All that a formula's summary says.

    ``units`` are those of the sizes, as in "in units of mpg". ``noise`` is the errors' standard
    deviation in those units, or 0 where it is not known. ``findings`` and ``method`` are labelled
    notes, for the first part and the second. ``shrinks`` is false for least squares.
    """

    heading: list[str]
    fixed: list[FixedTerm]
    random: list[RandomTerm]
    units: str
    noise: float
    findings: dict[str, str]
    title: str
    shrinks: bool
    method: dict[str, str]


def formula_summary(overview: Overview, records: TermRecords) -> Summary:
    """Lay out an overview. The ``records`` of all terms become the summary's table."""
    main_effects = [term for term in overview.fixed if term.order == 1]
    interactions = [term for term in overview.fixed if term.order > 1]
    least_size = _NEGLIGIBLE_SIZE * overview.noise
    listed = _largest(main_effects, _MOST_MAIN_EFFECTS, 0.0)
    listed += _largest(interactions, _MOST_INTERACTIONS, least_size)

    notes = _unlisted_note("main effects", main_effects, listed)
    notes |= _unlisted_note("interactions", interactions, listed)
    if listed:
        notes["size"] = f"the standard deviation of a term's part of the fit, {overview.units}"
    blocks = [
        Block.of_lines(overview.heading),
        _fixed_block(listed),
        _random_block(overview.random),
        Block.of_notes(notes | overview.findings),
        Block.of_lines([overview.title]),
        *_method_blocks(overview),
    ]
    return Summary.of_blocks(blocks, term_table(records))


def _largest(terms: list[FixedTerm], most: int, least_size: float) -> list[FixedTerm]:
    """Keep a few terms as they are. Of many, keep those that matter, the largest first."""
    if len(terms) <= most:
        return list(terms)
    by_size = sorted(terms, key=lambda term: term.size, reverse=True)
    return [term for term in by_size[:most] if term.size > least_size]


def _unlisted_note(kind: str, terms: list[FixedTerm], listed: list[FixedTerm]) -> dict[str, str]:
    names = {term.name for term in listed}
    sizes = [term.size for term in terms if term.name not in names]
    if not sizes:
        return {}
    count = f"{len(sizes)} of {len(terms)} are not listed"
    return {kind: f"{count}, with sizes up to {rounded(max(sizes))}; .table has every term"}


def _fixed_block(terms: list[FixedTerm]) -> Block:
    columns = {
        "term": [term.name for term in terms],
        "size": _to_common_decimals([term.size for term in terms]),
        "edf": [term.edf for term in terms],
        "read as": [term.reading for term in terms],
    }
    return Block.of_frame(pd.DataFrame(columns), FORMATS | {"size": ""})


def _random_block(terms: list[RandomTerm]) -> Block:
    columns = {
        "random term": [term.name for term in terms],
        "groups": [f"{term.groups:,}" for term in terms],
        "standard deviation": [rounded(term.standard_deviation) for term in terms],
        "correlation": [term.correlation for term in terms],
    }
    formats = {"groups": "", "standard deviation": "", "correlation": ".2f"}
    return Block.of_frame(pd.DataFrame(columns), formats)


def _method_blocks(overview: Overview) -> list[Block]:
    """Show the ``d`` and the weights of a few terms that are shrunk, and then the notes."""
    terms = overview.fixed
    notes = dict(overview.method)
    if not overview.shrinks or len(terms) > _MOST_WEIGHTED_TERMS:
        return [Block.of_notes(notes)]
    columns: dict[str, list[object]] = {
        "term": [term.name for term in terms],
        "d": [term.d for term in terms],
    }
    legend = (
        {"d": "1 keeps a part of a term, and 0 drops it; edf shows how much is kept"}
        if terms
        else {}
    )
    if all(term.penalty is not None for term in terms):
        columns["penalty"] = [term.penalty for term in terms]
        if any(isinstance(term.penalty, list) for term in terms):
            legend["penalty"] = WEIGHT_PER_BLOCK
    return [Block.of_frame(pd.DataFrame(columns), FORMATS), Block.of_notes(legend | notes)]


def rounded(value: float) -> str:
    """Spell a positive number to three digits, or to the unit if it is in the thousands."""
    return _to_common_decimals([value])[0]


# Outside this range a number is shown with an exponent.
_SMALLEST_PLAIN = 1e-4
_LARGEST_PLAIN = 1e12


def _to_common_decimals(values: list[float]) -> list[str]:
    """Spell positive numbers with the decimals that give the largest of them three digits."""
    largest = max(values, default=0.0)
    if not _SMALLEST_PLAIN <= largest < _LARGEST_PLAIN:
        return [f"{value:.3g}" for value in values]
    decimals = max(2 - int(np.floor(np.log10(largest))), 0)
    return [f"{value:,.{decimals}f}" for value in values]
