"""What a command wants of a file, and the flags that settle what the file leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

# How a column is to be read.
Role = Literal[
    "numbers",  # a response or a weight
    "labels",  # a nominal factor
    "ordered",  # an ordinal factor: numbers, dates, or text that is ordered later
    "either",  # a column of a formula, whose values decide whether it is nominal
    "measured",  # the same, but codes stay numbers even if they have value labels
    "text",  # a factor in new rows, whose fitted levels are text
]


@dataclass(frozen=True)
class Options:
    """The flags for reading, each under its name on the command line."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    na: Sequence[str] = ()
    fill_down: bool = False
    keep_totals: bool = False
