"""Bases for some terms of a grid, perhaps only up to a degree in its ordinal factors."""

from collections.abc import Mapping, Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from cvxcube.core import checks, limits
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.annihilators import polynomials
from cvxcube.design.bases.basis import FlatBasis
from cvxcube.design.bases.eigenspaces import row_products
from cvxcube.design.bases.terms import Term
from cvxcube.design.grids.grid import Grid


def term_basis(layout: Grid, terms: Sequence[Term], degrees: Mapping[str, int]) -> Array:
    """Return orthonormal columns, each the Kronecker product of a contrast or constant per
    factor."""
    what = "the number of entries in the basis of this submodel"
    entries = layout.size * sum(term_widths(layout, terms, degrees))
    limits.require(entries, limits.DENSE_ENTRIES, what, "keep fewer terms")
    contrasts = {}
    for axis in layout.axes:
        if axis.name in degrees and axis.positions is not None:
            contrasts[axis.name] = polynomials(axis.positions, degrees[axis.name] + 1)[:, 1:]
        elif any(axis.name in term for term in terms):
            contrasts[axis.name] = FlatBasis(axis.size).matrix[:, 1:]
    constants = {axis.name: np.full((axis.size, 1), axis.size**-0.5) for axis in layout.axes}
    parts = [[(contrasts if f in term else constants)[f] for f in constants] for term in terms]
    return np.hstack([reduce(np.kron, factors) for factors in parts])


def term_widths(layout: Grid, terms: Sequence[Term], degrees: Mapping[str, int]) -> list[int]:
    widths = {axis.name: degrees.get(axis.name, axis.size - 1) for axis in layout.axes}
    return [prod(widths[name] for name in term) for term in terms]


def read_degrees(layout: Grid, degree: Any) -> dict[str, int]:
    if degree is None:
        return {}
    axes = {axis.name: axis for axis in layout.axes if axis.ordinal}
    if not axes:
        raise InputError("degree needs a Layout with an ordinal factor")
    degrees = dict(degree) if isinstance(degree, Mapping) else dict.fromkeys(axes, degree)
    for name, value in degrees.items():
        if name not in axes:
            raise checks.unknown("ordinal factor", name, axes)
        if checks.whole(value, f"the degree in {name!r}", 0) >= axes[name].size:
            raise InputError(f"the degree in {name!r} must be below its {axes[name].size} levels")
    return degrees


def term_rows(grid: Grid, terms: Sequence[Term], cells: Ints) -> Array:
    """Return some cells' rows of an orthonormal basis of some terms."""
    levels = np.unravel_index(cells, grid.shape)
    rows = [FlatBasis(size).rows(at) for size, at in zip(grid.shape, levels, strict=True)]
    pairs = list(zip(grid.factors, rows, strict=True))
    parts = ([own[:, 1:] if name in term else own[:, :1] for name, own in pairs] for term in terms)
    return np.hstack(list(map(row_products, parts)))
