"""What a command wants of a file, and the flags that settle what the file leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Role = Literal["numbers", "labels", "ordered", "either", "text"]


@dataclass(frozen=True)
class Options:
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    na: Sequence[str] = ()
    fill_down: bool = False
    keep_totals: bool = False
