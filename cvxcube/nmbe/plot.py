"""A plot of the three estimates of each term's effect size."""

from typing import Any

import numpy as np
import pandas as pd

from cvxcube.results.report.plots.canvas import key, label, name_ticks
from cvxcube.results.report.plots.figures import pyplot

_STYLES: dict[str, dict[str, Any]] = {
    "nmbe": {"marker": "o", "color": "C0", "markersize": 7, "zorder": 3},
    "unbiased": {"marker": "<", "color": "C1"},
    "naive": {"marker": ">", "color": "0.45"},
}


def effect_size_plot(table: pd.DataFrame) -> Any:
    """Draw a row for each term of `effect_sizes`, from the unbiased estimate to the naive one."""
    height = float(np.clip(1.3 + 0.35 * len(table), 2.4, 40))
    ax = pyplot().figure(figsize=(6.4, height), layout="constrained").add_subplot()
    rows = range(len(table))
    ax.axvline(0, color="0.7", linewidth=1)
    ax.hlines(rows, table["unbiased"], table["naive"], color="0.8")
    marks = {}
    for name, style in _STYLES.items():
        [marks[name]] = ax.plot(table[name], rows, linestyle="", **style)
    name_ticks(ax.yaxis, list(table.index), most=120)
    ax.set_ylim(len(table) - 0.5, -0.5)  # the first term on top
    ax.spines[["top", "right"]].set_visible(False)
    label(ax, "mean square of the effects", "")
    key(ax, marks)
    return ax
