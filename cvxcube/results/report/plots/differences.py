"""The differences between a factor's levels, with intervals that cover all together."""

from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.factors.base import Axis
from cvxcube.design.factors.continuous import Continuous
from cvxcube.results.report.ordering import natural_order
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots.canvas import label, plain
from cvxcube.results.report.plots.figures import Panel, SharedScale
from cvxcube.results.report.text import level_name

_MOST_PAIRED_LEVELS = 8  # these make 28 pairs; more are each compared with the first
_MOST_LEVELS = 40
_MOST_ROOMY_ROWS = 16  # more need small type


def every_factor(result: Pictured) -> list[Panel]:
    """Return a panel for each fixed factor that has levels to compare. All have one scale."""
    terms = [result.term] if result.term else _factors_with_levels(result)
    crowded = [term for term in terms if _level_count(result, term) > _MOST_LEVELS]
    if crowded:
        names = checks.listing([term_name(term) for term in crowded])
        message = (
            f"{names} has over {_MOST_LEVELS} levels, which are too many to draw differences of"
        )
        if crowded == terms:
            raise InputError(f"{message}; use plot('effects')")
        warn(message)
    scale = SharedScale()
    drawn = [term for term in terms if term not in crowded]
    return [partial(_draw, _table(result, term), _words(result, term), scale) for term in drawn]


def _factors_with_levels(result: Pictured) -> list[Term]:
    main_effects = [term for term in result.fixed_terms if len(term) == 1]
    terms: list[Term] = [term for term in main_effects if not _is_continuous(*result.axes_of(term))]
    if result.table is None or not terms:
        raise InputError(
            "this fit has no fixed factor with levels to compare; use plot('effects'), or make a "
            "number nominal with C() in the formula"
        )
    return terms


def _is_continuous(axis: Axis) -> bool:
    return isinstance(axis.factor, Continuous) and axis.size > 2


def _level_count(result: Pictured, term: Term) -> int:
    """A continuous factor counts as one, so that `Fit.differences` says why it has none."""
    return prod(axis.size for axis in result.axes_of(term) if not _is_continuous(axis))


def _table(result: Pictured, term: Term) -> pd.DataFrame:
    """Return the differences, with the levels of each pair and the pairs in their natural order."""
    axes = [result.axes_of((name,))[0] for name in term]
    if any(map(_is_continuous, axes)):
        return result.differences(term)  # which says why there are none
    levels = [axis.levels[natural_order(axis)] for axis in axes]
    in_order = list(levels[0] if len(axes) == 1 else product(*levels))
    against = in_order[0] if len(in_order) > _MOST_PAIRED_LEVELS else None
    table = result.differences(term, against=against)

    place = {level: k for k, level in enumerate(in_order)}
    table["first_place"] = [place[level] for level in table["first"]]
    table["second_place"] = [place[level] for level in table["second"]]
    if against is None:
        is_backwards = table["first_place"] > table["second_place"]
        table = pd.concat([table[~is_backwards], _reversed(table[is_backwards])])
    return table.sort_values(["first_place", "second_place"])


def _reversed(table: pd.DataFrame) -> pd.DataFrame:
    """Turn each difference into that of its second level less its first."""
    return table.assign(
        first=table["second"],
        second=table["first"],
        first_place=table["second_place"],
        second_place=table["first_place"],
        estimate=-table["estimate"],
        low=-table["high"],
        high=-table["low"],
    )


def _words(result: Pictured, term: Term) -> tuple[str, str]:
    """Return the label of the horizontal axis, and the title."""
    partners = [name for other in result.fixed_terms if set(term) < set(other) for name in other]
    averaged = [name for name in dict.fromkeys(partners) if name not in term]
    title = term_name(term)
    if averaged:
        title += f", averaged over {', '.join(averaged) if len(averaged) < 4 else 'the others'}"
    return f"difference in {result.model.responses[0]}, with joint 95% intervals", title


def _draw(table: pd.DataFrame, words: tuple[str, str], scale: SharedScale, ax: Any) -> None:
    rows = np.arange(len(table))
    ax.axvline(0, color="0.4", linestyle="--", linewidth=1)
    ax.hlines(rows, table["low"], table["high"], color="C0", linewidth=1.5)
    ax.plot(table["estimate"], rows, "o", color="C0", markersize=4)
    for row in rows[table["estimate"].isna()]:
        ax.text(0, row, " not determined", va="center", fontsize="small", color="0.4")

    pairs = zip(table["first"], table["second"], strict=True)
    names = [plain(f"{_name(first)} \N{MINUS SIGN} {_name(second)}") for first, second in pairs]
    ax.set_yticks(rows, names, fontsize="medium" if len(rows) <= _MOST_ROOMY_ROWS else "x-small")
    ax.set_ylim(len(rows) - 0.5, -0.5)  # the first pair is at the top
    across, title = words
    label(ax, across, "", title)
    scale.add_axis(ax.get_xlim(), ax.set_xlim)


def _name(level: Any) -> str:
    return ":".join(map(level_name, level)) if isinstance(level, tuple) else level_name(level)
