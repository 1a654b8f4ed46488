"""A wide table, which has a column for each level of one factor."""

import re
import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cvxcube.design.tables.ordered_text import cyclic, positions

_FEWEST_LEVELS = 3
_ENDS_IN_YEAR = re.compile(r"(?<!\d)\d{4}$")


def stacked(
    frame: pd.DataFrame, columns: Sequence[str], levels: pd.Series, response: str
) -> pd.DataFrame:
    """Put some columns one below another, beside the level that each stands for."""
    rows = np.tile(np.arange(len(frame)), len(columns))
    long = frame.drop(columns=list(columns)).iloc[rows].reset_index(drop=True)
    long[str(levels.name)] = levels.repeat(len(frame)).array
    long[response] = pd.concat([frame[name] for name in columns], ignore_index=True)
    return long


def hint(header: Sequence[str]) -> str:
    """Suggest the flags for columns that are named like the levels of an ordinal factor."""
    numbered = [name for name in header if re.search(r"\d", name)]
    months_or_days = [name for name in header if len(name) > 2 and cyclic([name])]
    for names in (numbered, months_or_days):
        if len(names) >= _FEWEST_LEVELS and positions(names) is not None:
            factor = "year" if all(map(_ENDS_IN_YEAR.search, names)) else "level"
            flags = ["--response", *names, "--wide", factor, "--ordinal", factor]
            return f"; if the table has a column for each {factor}, pass {shlex.join(flags)}"
    return ""
