"""One value per eigenspace, or per term, indexed by term."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.bases.coordinates import penalty_of_d
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Term, Terms, term_name

On = Literal["d", "shrinkage"]
Check = Callable[[Any, tuple[int, ...], str], Array]  # of a value, given its shape and its name
_UNIT_SLACK = 1e-12  # how far rounding may carry a value outside [0, 1]


class ByTerm(Mapping[Any, Any]):
    """A read-only mapping from terms, whose factors a key may list in any order."""

    def __init__(self, terms: Terms, values: Sequence[Any]) -> None:
        self._terms = terms
        self._values = values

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
        super().__init__(space.terms, vector)
        self.space = space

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
        self.penalties = penalties  # they keep the digits that a shrinkage near 1 has lost


def locate(space: Eigenspaces, key: object) -> Ints:
    """Return the positions of a term, or check the position of one eigenspace."""
    if not isinstance(key, Integral):
        return space.positions(key)
    if not 0 <= int(key) < space.size:
        raise InputError(f"there is no eigenspace {key}: d.vector has {space.size} entries")
    return np.array(int(key))


def shaped(value: Any, shape: tuple[int, ...], name: str, *, finite: bool = True) -> Array:
    """Check for one number, or an array with the given shape."""
    array = checks.numbers(value, name, finite=finite)
    if array.ndim and array.shape != shape:
        raise InputError(f"{name} must be a number or have shape {shape}, not {array.shape}")
    return np.broadcast_to(array, shape)


def outside_unit(values: Array) -> Mask:
    """Mark the values that are not in [0, 1], which includes NaN."""
    inside = (values >= -_UNIT_SLACK) & (values <= 1 + _UNIT_SLACK)
    return np.asarray(~inside)


def unit_values(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Check for one number in [0, 1], or an array of them with the given shape."""
    array = shaped(value, shape, name)
    if outside_unit(array).any():
        raise InputError(f"{name} must lie in [0, 1], but spans [{array.min():g}, {array.max():g}]")
    return array.clip(0, 1)


def coordinate(on: Any) -> On:
    """Check the argument ``on``."""
    if not isinstance(on, str) or on not in ("d", "shrinkage"):
        raise InputError(f"on must be 'd' or 'shrinkage', not {on!r}")
    return cast(On, on)


def as_vector(space: Eigenspaces, d: Any, on: On, check: Check = unit_values) -> Array:
    """Read a vector, a grid, a labelled series, or ``{term: value}``; a term left out gets 1."""
    if isinstance(d, ByEigenspace) and (d.space is space or d.labels == space.labels):
        d = d.vector
    if isinstance(d, pd.Series):
        d = _by_its_labels(space, d)
    if not isinstance(d, Mapping):
        array = checks.numbers(d, on, finite=False)
        if array.shape == space.shape:
            array = array.ravel()
        return check(array, (space.size,), on)
    term_keys = [key for key in d if not isinstance(key, Integral)]
    space.terms.numbers(term_keys)  # refuses a term that is given twice
    vector = np.ones(space.size)
    for key, value in d.items():
        positions = locate(space, key)
        vector[positions] = check(value, positions.shape, f"{on}[{key!r}]")
    return vector


def _by_its_labels(space: Eigenspaces, series: pd.Series) -> Any:
    """Order a series that is labelled by eigenspace; make one labelled by term a mapping."""
    if set(series.index) == set(space.labels):
        return series[list(space.labels)]
    terms = ByTerm(space.terms, ())
    if any(key in terms for key in series.index):
        return series.to_dict()
    return series


def as_penalties(space: Eigenspaces, value: Any, on: On) -> Array:
    """Read a ``d`` or a shrinkage as ``1/d^2 - 1``."""
    if isinstance(value, Shrinkage):
        if value.labels == space.labels:
            return value.penalties * (space.n0 / value.space.n0)
        on = "shrinkage"
    elif isinstance(value, ByEigenspace) and on == "shrinkage":
        raise InputError("this is a fit's d, but on='shrinkage'; pass the fit's shrinkage")
    vector = as_vector(space, value, on)
    if on == "d":
        return penalty_of_d(vector)
    with np.errstate(divide="ignore", over="ignore"):
        return space.n0 * (1 - vector) / vector  # from c = n0 / (n0 + t)
