"""A wide table, which has a column for each level of one factor."""

import re
import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cvxcube.design.tables.ordered_text import cyclic, positions


def stacked(
    frame: pd.DataFrame, columns: Sequence[str], levels: pd.Series, response: str
) -> pd.DataFrame:
    """Put some columns one below another, beside the level that each stands for."""
    long = frame.drop(columns=list(columns)).iloc[np.tile(np.arange(len(frame)), len(columns))]
    values = pd.concat([frame[name] for name in columns], ignore_index=True)
    added = {str(levels.name): levels.repeat(len(frame)).array, response: values.array}
    return long.reset_index(drop=True).assign(**added)


def hint(header: Sequence[str]) -> str:
    """Suggest the flags for columns that are named like the levels of an ordinal factor."""
    numbered = [name for name in header if re.search(r"\d", name)]
    for names in (numbered, [name for name in header if len(name) > 2 and cyclic([name])]):
        if len(names) >= 3 and positions(names) is not None:
            factor = "year" if all(re.search(r"(?<!\d)\d{4}$", name) for name in names) else "level"
            flags = ["--response", *names, "--wide", factor, "--ordinal", factor]
            return f"; if the table has a column for each {factor}, pass {shlex.join(flags)}"
    return ""
