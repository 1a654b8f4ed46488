"""The shapes of a formula's curves, as linear inequalities in its coefficients.

Along a shaped factor the fit is ``B(x) c``, where ``B`` holds that factor's columns. ``c`` is a sum
of *summands*: the main effect, and one for each set of partners that interact with the factor
together. A summand depends on the *setting* of its partners. The shape holds if ``D c >= 0`` at all
settings, where each row of ``D`` *bounds* a derivative.

The settings of all partners together can be too many to list. But the least of a sum is the sum of
each summand's least, so the inequality that is broken most is found without listing them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Ints
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.shapes import SHAPES, derivative_bounds, orientation
from cvxcube.design.factors.splines import Spline
from cvxcube.design.formulas.coordinates import Coordinates
from cvxcube.design.formulas.matrix import PartMatrix, Values
from cvxcube.design.formulas.parts import Part
from cvxcube.design.formulas.random_blocks import RandomBlock
from cvxcube.design.grids.table import grid_codes

# The points along each continuous partner: the first of these that leaves few enough settings.
_GRID_POINTS = (97, 49, 25, 13, 7, 4, 3, 2)
_FEW_SETTINGS = 3_000
_MOST_SETTINGS = 200_000


@dataclass(frozen=True, eq=False)
class Block:
    """Some coefficients, which add ``coef[at] @ partners[s]`` to ``c`` at the setting ``s``.

    ``at`` has a row for each of the first columns of the shaped factor. ``partners`` may be sparse.
    """

    at: Ints
    partners: Any


Summand = Sequence[Block]  # blocks that share their settings


@dataclass(frozen=True, eq=False)
class ShapeConstraint:
    """One ``word``, such as "convex", for one ``factor``, in a design of this ``size``."""

    factor: Spline
    word: str
    bounds: Array
    summands: Sequence[Summand]
    size: int

    @property
    def name(self) -> str:
        return self.factor.axis.name

    @property
    def order(self) -> int:
        """The order of the derivative whose sign is held."""
        return SHAPES[self.word].order

    @property
    def sign(self) -> int:
        """That sign, along the factor's coordinate."""
        return SHAPES[self.word].sign * int(orientation(self.factor) ** self.order)

    def values(self, coef: Any, summand: Summand) -> Any:
        """Return a summand's part of each bound, by setting. ``coef`` may be cvxpy's."""
        return sum(
            self.bounds[:, : len(block.at)] @ coef[block.at] @ block.partners.T for block in summand
        )

    def weakest(self, coef: Array) -> tuple[Any, Ints]:
        """Return the sparse rows of the inequalities that ``coef`` meets worst, and their bounds.

        They are the worst setting for each bound, and the worst bound for each setting that fails.
        """
        by_summand = [self.values(coef, summand) for summand in self.summands]
        worst_settings = np.column_stack([values.argmin(axis=1) for values in by_summand])
        least = sum(values.min(axis=1) for values in by_summand)
        choices = [np.column_stack([np.arange(len(self.bounds)), worst_settings])]
        for k, values in enumerate(by_summand):
            totals = values + (least - values.min(axis=1))[:, None]
            margins = totals.min(axis=0)
            failing = np.argsort(margins)[: np.count_nonzero(margins < 0)]
            failing = failing[: len(self.bounds)]
            bounds = totals[:, failing].argmin(axis=0)
            settings = worst_settings[bounds]
            settings[:, k] = failing
            choices.append(np.column_stack([bounds, settings]))
        chosen = np.unique(np.vstack(choices), axis=0)
        return self._rows(chosen[:, 0], chosen[:, 1:]), chosen[:, 0]

    def _rows(self, bounds: Ints, settings: Ints) -> Any:
        """Return a row for each of some bounds, given its setting of each summand."""
        entries = []
        rows = []
        columns = []
        for summand, setting in zip(self.summands, settings.T, strict=True):
            for block in summand:
                partners = sparse.coo_array(block.partners[setting])
                of_factor = self.bounds[bounds[partners.row], : len(block.at)].T
                entries.append(np.ravel(of_factor * partners.data))
                rows.append(np.tile(partners.row, len(block.at)))
                columns.append(block.at[:, partners.col].ravel())
        places = (np.concatenate(rows), np.concatenate(columns))
        matrix = sparse.csr_array((np.concatenate(entries), places), (len(bounds), self.size))
        matrix.eliminate_zeros()
        return matrix


def shape_constraints(coordinates: Coordinates, matrix: PartMatrix) -> list[ShapeConstraint]:
    """List what the factors of a design ask for. A line has no curvature to hold."""
    found = []
    for factor in coordinates.columns.values():
        if not isinstance(factor, Spline) or not factor.shape:
            continue
        summands = _fixed_summands(factor, coordinates, matrix) + _random_summands(factor, matrix)
        for word in factor.shape:
            bounds = derivative_bounds(factor.pieces, SHAPES[word].order)
            unsigned = ShapeConstraint(factor, word, bounds, summands, matrix.size)
            if bounds.any():
                found.append(replace(unsigned, bounds=unsigned.sign * bounds))
    return found


def _fixed_summands(factor: Spline, coordinates: Coordinates, matrix: PartMatrix) -> list[Summand]:
    """Parts belong to one summand if they share a partner, directly or through other parts."""
    name = factor.axis.name
    parts = [part for part in matrix.parts if factor in part.columns]
    together = nx.Graph()
    for part in parts:
        nx.add_path(together, [other for other in part.factors if other != name])

    alone = [part for part in parts if part.factors == (name,)]
    summands: list[Summand] = []
    partner_sets: list[set[str]] = [set(), *nx.connected_components(together)]
    for names in partner_sets:
        members = [part for part in parts if names & set(part.factors)] if names else alone
        settings = _settings(name, sorted(names), coordinates)
        summands.append([_block(factor, part, settings, matrix) for part in members])
    return [summand for summand in summands if summand]


def _settings(name: str, partners: Sequence[str], coordinates: Coordinates) -> Values:
    """Return every combination of some partners' levels, or of a grid of their values."""
    for points in _GRID_POINTS:
        grids = [_grid(coordinates.columns[partner], points) for partner in partners]
        count = int(np.prod([len(grid) for grid in grids], dtype=object))
        if count <= _FEW_SETTINGS:
            break
    what = f"to hold the shape of {name!r}, the number of settings of its partners"
    limits.require(count, _MOST_SETTINGS, what, "put it in fewer interactions of high order")

    values = {other: np.full(count, np.nan) for other in coordinates.columns}
    codes = grid_codes([len(grid) for grid in grids])
    for partner, grid, at in zip(partners, grids, codes, strict=True):
        values[partner] = grid[at]
    return coordinates.with_nested(values, lenient=True)


def _grid(partner: Columns, points: int) -> Array:
    """Return all levels; or for a curve, equal steps over its range, and its levels if few."""
    levels = partner.level_coordinates
    if not partner.is_curve:
        return levels
    steps = np.linspace(0, 1, points)
    return np.union1d(steps, levels) if len(levels) <= points else steps


def _block(factor: Spline, part: Part, settings: Values, matrix: PartMatrix) -> Block:
    k = part.columns.index(factor)
    at = np.moveaxis(matrix.columns_of([part]).reshape(part.widths), k, 0)
    of_partners = replace(
        part,
        columns=part.columns[:k] + part.columns[k + 1 :],
        counts=part.counts[:k] + part.counts[k + 1 :],
    )
    return Block(at.reshape(len(at), -1), matrix.part_rows(settings, slice(None), [of_partners]))


def _random_summands(factor: Spline, matrix: PartMatrix) -> list[Summand]:
    """A random slope adds to the line. Its settings are the groups, and last a new group."""
    ends = factor.at(np.array([0.0, 1.0]), 1)[:, 0]
    slope_of_line = ends[1] - ends[0]

    def of_groups(block: RandomBlock) -> Block:
        slope = block.gain * np.sqrt(block.width / matrix.grid_size)
        indicators = sparse.eye_array(block.width + 1, block.width, format="csr")
        return Block(matrix.columns_of([block])[None], slope / slope_of_line * indicators)

    by_grouping: dict[str, list[Block]] = {}
    for block in matrix.random:
        if block.slope is not None and block.slope.name == factor.axis.name:
            by_grouping.setdefault(block.grouping.key, []).append(of_groups(block))
    return list(by_grouping.values())
