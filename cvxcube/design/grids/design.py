"""The design of a layout: a coefficient for every cell of the full grid of its factors."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from math import prod
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from cvxcube.core import checks, limits
from cvxcube.core.arrays import Array, Mask
from cvxcube.design.base.design import Design, Subspace
from cvxcube.design.bases.eigenspaces import Eigenspaces, LayoutEigenspaces
from cvxcube.design.bases.terms import Term, Terms, term_graph
from cvxcube.design.factors.base import Axis
from cvxcube.design.grids.prediction import AVERAGE, GridRows, NewGridRows, Place
from cvxcube.design.grids.subspaces import read_degrees, term_basis, term_widths
from cvxcube.design.grids.table import grid_codes
from cvxcube.design.tables import frames


@dataclass(frozen=True, eq=False, repr=False)
class GridDesign(Design):
    """Its coefficients are the means of all cells, observed or not, in C order."""

    axes: tuple[Axis, ...]

    @property
    def labels(self) -> checks.Labels:
        return [axis.levels for axis in self.axes]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @cached_property
    def graph(self) -> nx.DiGraph:
        """Terms with their ``rank``, and edges to the interactions one order higher."""
        return term_graph(dict(zip(self.factors, self.shape, strict=True)))

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.graph)

    @property
    def column_scale(self) -> float:
        return float(self.size)

    def eigenspaces(self, n0: float) -> tuple[Eigenspaces, ...]:
        choices = product(*(axis.bases for axis in self.axes))
        named = (dict(zip(self.factors, bases, strict=True)) for bases in choices)
        return tuple(LayoutEigenspaces(bases, self.graph, n0) for bases in named)

    def rows_at(self, frame: Any, *, lenient: bool) -> GridRows:
        table = frames.columns(frame, self.factors)
        places = [Place(*axis.place(table[axis.name], lenient=lenient)) for axis in self.axes]
        return NewGridRows(self.shape, places)

    def known_rows(self, frame: Any) -> tuple[GridRows, Mask]:
        table = frames.columns(frame, self.factors)
        known = np.all([axis.reaches(table[axis.name]) for axis in self.axes], axis=0)
        return self.rows_at(frame, lenient=True), np.asarray(known)

    def effect_rows(self, term: object) -> tuple[pd.DataFrame, GridRows]:
        chosen = [self.axes[self.factors.index(name)] for name in self.terms.spell(term)]
        combinations = grid_codes([axis.size for axis in chosen])
        count = combinations.shape[1]
        codes = dict(zip(chosen, combinations, strict=True))
        levels = {axis.name: axis.levels[at] for axis, at in codes.items()}
        averaged = np.full(count, AVERAGE)
        places = [Place.at_levels(codes.get(axis, averaged)) for axis in self.axes]
        return pd.DataFrame(levels, range(count)), GridRows(self.shape, places)

    def margin(self, term: Term, coef: Array) -> Array:
        others = tuple(k for k, name in enumerate(self.factors) if name not in term)
        return np.broadcast_to(coef.mean(others, keepdims=True), coef.shape)

    def subspace(self, terms: Any, degree: Any) -> Subspace:
        degrees = read_degrees(self.axes, degree)
        kept = self.terms.with_mean(terms)
        chosen = [term for term, keep in zip(self.terms, kept, strict=True) if keep]
        widths = term_widths(self.axes, chosen, degrees)
        return Subspace(
            partial(term_basis, self.axes, chosen, degrees),
            kept=None if degrees else kept,
            holds_constant=True,
            column_orders=np.repeat([len(term) for term in chosen], widths),
        )

    def level_frame(self) -> pd.DataFrame:
        """Return the levels of every cell of the grid, in C order."""
        codes = np.unravel_index(np.arange(self.size), self.shape)
        pairs = zip(self.axes, codes, strict=True)
        return pd.DataFrame({axis.name: axis.levels[at] for axis, at in pairs})


def check_grid(sizes: dict[str, int], call: str = "cc.fit") -> None:
    """Refuse a grid that is too large, naming its factors."""
    described = " x ".join(f"{name!r} ({size:,} levels)" for name, size in sizes.items())
    limits.require(
        prod(sizes.values()),
        limits.CELLS,
        f"the number of cells in the grid {described}",
        f"a continuous column is not a factor: round or bin it, or fit a formula with {call}",
    )
