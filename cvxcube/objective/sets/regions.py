"""Convex sets given by bounds or by a user's constraints."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cvxcube.core.errors import InputError
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.termvalues import coordinate, locate, unit_values
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.pieces import Condition, Piece, Region


@dataclass(frozen=True)
class Cube(ClosedSet):
    """``0 <= d <= 1``: every hypercube estimator. In a balanced design, Stein shrinkage.

    Adaptation fails over many eigenspaces of rank one, and `Hypercube` warns of that.

    Examples
    --------
    >>> Cube()
    Cube()
    """

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        return [Region(space)]


@dataclass(frozen=True, eq=False, repr=False)
class Bounds(ClosedSet):
    """``low <= d[term] <= high``.

    Parameters
    ----------
    bounds : dict
        From a term, or a position in ``d.vector``, to a fixed value or a ``(low, high)``
        pair. For an ordinal term each may be an array shaped like ``d[term]``.

    Examples
    --------
    >>> Bounds({(): 1, "mother": (0.5, 1)})
    Bounds({(): 1, 'mother': (0.5, 1)})
    """

    bounds: Mapping[Any, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.bounds, Mapping):
            raise InputError("Bounds takes a dict from terms to a value or a (low, high) pair")
        object.__setattr__(self, "bounds", dict(self.bounds))

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        low, high = np.zeros(space.size), np.ones(space.size)
        for key, value in self.bounds.items():
            at = locate(space, key)
            two = isinstance(value, list) and len(value) == 2
            if two and at.shape[:1] == (2,):
                raise InputError(
                    f"a list of two could be bounds or values of {key!r}; "
                    "pass a tuple (low, high), or a NumPy array of values"
                )
            pair = isinstance(value, tuple) or two
            if pair and len(value) != 2:
                raise InputError(f"the bounds of {key!r} must be a value or a (low, high) pair")
            least, most = (
                unit_values(end, at.shape, f"the bound on {key!r}")
                for end in (value if pair else (value, value))
            )
            if (least > most).any():
                raise InputError(f"the lower bound on {key!r} exceeds the upper one")
            low[at], high[at] = np.maximum(low[at], least), np.minimum(high[at], most)
        return [Region(space, low, high)]

    def __repr__(self) -> str:
        return f"Bounds({self.bounds!r})"


@dataclass(frozen=True, repr=False)
class Convex(ClosedSet):
    """The ``d`` that satisfy some cvxpy constraints.

    Parameters
    ----------
    function : callable
        Takes ``d``, indexed like ``fit.d`` but holding cvxpy expressions, and returns a list
        of DCP constraints. They may bring in variables of their own.
    on : {"d", "shrinkage"}
        With ``"shrinkage"`` the function takes the shrinkage instead. The problem for a
        balanced design is then convex, and its optimum is global.

    Examples
    --------
    >>> Convex(lambda d: [d.vector.sum() <= 1.5])
    Convex(<lambda>)
    """

    function: Callable[[Any], Any]
    on: Literal["d", "shrinkage"] = "d"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("Convex takes a function from d to a list of cvxpy constraints")
        coordinate(self.on)

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        return [Region(space, conditions=(Condition(self.function, self.on),))]

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "...")
        return f"Convex({name})" if self.on == "d" else f"Convex({name}, on='shrinkage')"
