"""One value per eigenspace, or per term, indexed by term."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from cvxcube.bases.eigenspaces import Eigenspaces
from cvxcube.bases.terms import Term, Terms, term_name
from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError


class ByTerm(Mapping[Any, Any]):
    """A read-only mapping from terms, whose factors a key may list in any order."""

    def __init__(self, terms: Terms, values: Sequence[Any]) -> None:
        self._terms, self._values = terms, values

    def __getitem__(self, key: object) -> Any:
        return self._values[self._terms.number(key)]

    def __contains__(self, key: object) -> bool:
        try:
            self._terms.spell(key)
        except InputError:
            return False
        return True

    def get(self, key: object, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __iter__(self) -> Iterator[Term]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def __repr__(self) -> str:
        return repr({term_name(term): self[term] for term in self})


class ByEigenspace(ByTerm):
    """``d`` or the shrinkage, as numbers or as a cvxpy expression.

    A nominal term gives a scalar. Other terms give an array with one axis per ordinal
    factor, smoothest first, in the order of the key. An integer key is a position in
    ``vector``.
    """

    def __init__(self, space: Eigenspaces, vector: Any) -> None:
        self.space, self._terms, self._values = space, space.terms, vector

    @property
    def vector(self) -> Any:
        """The whole grid of eigenspaces, in C order."""
        return self._values

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each entry of ``vector``."""
        return self.space.labels

    def __getitem__(self, key: object) -> Any:
        positions = locate(self.space, key)
        if positions.ndim:
            shape = positions.shape + self.vector.shape[1:]
            return self.vector[positions.ravel()].reshape(shape, order="C")
        entry = self.vector[int(positions)]
        return float(entry) if isinstance(entry, np.floating) else entry

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.vector, dtype=dtype, copy=copy)


class Shrinkage(ByEigenspace):
    """A fit's shrinkage, which is never mistaken for a ``d`` where one is passed in."""

    def __init__(self, space: Eigenspaces, vector: Array, penalties: Array) -> None:
        super().__init__(space, vector)
        self._penalties = penalties  # they keep the digits that a shrinkage near 1 has lost

    def as_d(self, n0: float) -> ByEigenspace:
        """Return the ``d`` that gives this shrinkage in a model of replication ``n0``."""
        return ByEigenspace(self.space, (1 + self._penalties * (n0 / self.space.n0)) ** -0.5)


def locate(space: Eigenspaces, key: object) -> Ints:
    """Return the positions of a term, or check the position of one eigenspace."""
    if not isinstance(key, Integral):
        return space.positions(key)
    if not 0 <= int(key) < space.size:
        raise InputError(f"there is no eigenspace {key}: d.vector has {space.size} entries")
    return np.array(int(key))


def unit_values(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Check for one number in [0, 1], or an array of them with the given shape."""
    array = checks.numbers(value, name)
    if array.ndim and array.shape != shape:
        raise InputError(f"{name} must be a number or have shape {shape}, not {array.shape}")
    if array.min() < -10 * tolerances.ROUNDING or array.max() > 1 + 10 * tolerances.ROUNDING:
        raise InputError(f"{name} must lie in [0, 1], but spans [{array.min():g}, {array.max():g}]")
    return np.broadcast_to(array.clip(0, 1), shape)


def as_vector(space: Eigenspaces, d: Any) -> Array:
    """Read ``d`` from a vector, a grid, or ``{term: value}``; a term left out gets 1."""
    if isinstance(d, Shrinkage):
        d = d.as_d(space.n0)
    if isinstance(d, ByEigenspace) and d.labels == space.labels:
        d = d.vector
    if not isinstance(d, Mapping):
        array = checks.numbers(d, "d")
        flat = array.ravel() if array.shape == space.shape else array
        return unit_values(flat, (space.size,), "d").copy()
    space.terms.numbers([key for key in d if not isinstance(key, Integral)])
    vector = np.ones(space.size)
    for key, value in d.items():
        positions = locate(space, key)
        vector[positions] = unit_values(value, positions.shape, f"d[{key!r}]")
    return vector
