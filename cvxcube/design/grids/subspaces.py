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
from cvxcube.design.factors.base import Axis


def term_basis(axes: Sequence[Axis], terms: Sequence[Term], degrees: Mapping[str, int]) -> Array:
    """Return orthonormal columns that span some terms.

    Each is a Kronecker product, with a contrast for each factor of its term and a constant for
    each other factor.
    """
    entries = prod(axis.size for axis in axes) * sum(term_widths(axes, terms, degrees))
    what = "the number of entries in the basis of this submodel"
    limits.require(entries, limits.DENSE_ENTRIES, what, "keep fewer terms")
    contrasts = {}
    for axis in axes:
        if axis.name in degrees and axis.positions is not None:
            contrasts[axis.name] = polynomials(axis.positions, degrees[axis.name] + 1)[:, 1:]
        elif any(axis.name in term for term in terms):
            contrasts[axis.name] = FlatBasis(axis.size).matrix[:, 1:]
    constants = {axis.name: np.full((axis.size, 1), axis.size**-0.5) for axis in axes}
    blocks = []
    for term in terms:
        by_factor = [contrasts[name] if name in term else constants[name] for name in constants]
        blocks.append(reduce(np.kron, by_factor))
    return np.hstack(blocks)


def term_widths(
    axes: Sequence[Axis], terms: Sequence[Term], degrees: Mapping[str, int]
) -> list[int]:
    """Return the number of columns that each term has in `term_basis`."""
    widths = {axis.name: degrees.get(axis.name, axis.size - 1) for axis in axes}
    return [prod(widths[name] for name in term) for term in terms]


def read_degrees(axes: Sequence[Axis], degree: Any) -> dict[str, int]:
    """Read a degree for all ordinal factors, or one for each of some."""
    if degree is None:
        return {}
    sizes = {axis.name: axis.size for axis in axes if axis.ordinal}
    if not sizes:
        raise InputError("degree needs a Layout with an ordinal factor")
    degrees = dict(degree) if isinstance(degree, Mapping) else dict.fromkeys(sizes, degree)
    for name, value in degrees.items():
        if name not in sizes:
            raise checks.unknown("ordinal factor", name, sizes)
        if checks.whole(value, f"the degree in {name!r}", 0) >= sizes[name]:
            raise InputError(f"the degree in {name!r} must be below its {sizes[name]} levels")
    return degrees


def term_rows(axes: Sequence[Axis], terms: Sequence[Term], cells: Ints) -> Array:
    """Return some cells' rows of an orthonormal basis of some terms."""
    levels = np.unravel_index(cells, [axis.size for axis in axes])
    rows = {axis.name: FlatBasis(axis.size).rows(at) for axis, at in zip(axes, levels, strict=True)}
    blocks = []
    for term in terms:
        by_factor = [basis[:, 1:] if name in term else basis[:, :1] for name, basis in rows.items()]
        blocks.append(row_products(by_factor))
    return np.hstack(blocks)
