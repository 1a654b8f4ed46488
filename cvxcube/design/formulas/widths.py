"""Interactions with more columns than the default, where a user's size or the residuals ask."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxcube.design.bases.terms import Term
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.formulas.parts import Part

_ROOM = 1200  # columns in all interactions with a curve; none is widened beyond this


class Direction(NamedTuple):
    """The continuous factor ``name``, within the part that depends on ``factors``."""

    factors: Term
    name: str


Widths = Mapping[Direction, int]  # numbers of columns, where the residuals ask for more


def widened(parts: Sequence[Part], widths: Widths) -> list[Part]:
    """Give parts these ``widths``, and any size that the user stated.

    If there is no room for them all, the largest are cut to a common ceiling. No part is narrowed.
    """
    wanted = [_wanted(part, factor, widths) for part in parts for factor in part.columns]
    for ceiling in range(max(wanted, default=0), 0, -1):
        result = [_widened_up_to(ceiling, part, widths) for part in parts]
        interactions = [part for part in result if len(part.factors) > 1 and not part.nominal]
        if sum(part.width for part in interactions) <= _ROOM:
            return result
    return list(parts)


def _wanted(part: Part, factor: Columns, widths: Widths) -> int:
    """Return how many columns are asked of a factor in a part: 0 if the default will do."""
    if isinstance(factor, CurveColumns) and factor.size_stated:
        return factor.width
    return widths.get(Direction(part.factors, factor.axis.name), 0)


def _widened_up_to(ceiling: int, part: Part, widths: Widths) -> Part:
    counts = []
    for factor, default in zip(part.columns, part.counts, strict=True):
        width = min(_wanted(part, factor, widths), ceiling)
        eigenspaces = int(np.count_nonzero(np.cumsum(factor.ranks) <= width))
        counts.append(max(default, eigenspaces))
    return replace(part, counts=tuple(counts))
