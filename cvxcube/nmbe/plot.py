"""The three estimates of each term's effect size."""

from typing import Any

import numpy as np
import pandas as pd

from cvxcube.results.report.plots.canvas import key, label, name_ticks, pyplot

_MARKS: dict[str, dict[str, Any]] = {
    "nmbe": {"marker": "o", "color": "C0", "markersize": 7, "zorder": 3},
    "unbiased": {"marker": "<", "color": "C1"},
    "naive": {"marker": ">", "color": "0.45"},
}


def effect_size_plot(table: pd.DataFrame) -> Any:
    """Draw a row for each term, from the unbiased estimate to the naive one."""
    size = 6.4, float(np.clip(1.3 + 0.35 * len(table), 2.4, 40))
    ax, rows = pyplot().figure(figsize=size, layout="constrained").add_subplot(), range(len(table))
    ax.axvline(0, color="0.7", linewidth=1)
    ax.hlines(rows, table["unbiased"], table["naive"], color="0.8")
    marks = {name: ax.plot(table[name], rows, linestyle="", **_MARKS[name])[0] for name in _MARKS}
    name_ticks(ax.yaxis, list(table.index), most=120)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.spines[["top", "right"]].set_visible(False)
    label(ax, "mean square of the effects", "")
    key(ax, marks)
    return ax
