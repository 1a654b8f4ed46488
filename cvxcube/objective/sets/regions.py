"""Convex sets given by bounds or by a user's constraints."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cvxcube.core.arrays import Array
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
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> fit = cc.Hypercube(layout, over=cc.Cube()).solve()
    >>> round(fit.d["mother"], 2), round(fit.d["litter"], 2)
    (0.69, 0.0)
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
        pair. For an ordinal term each may be an array shaped like ``d[term]``. The key ``()``
        is the grand mean. A term that is left out may take any value from 0 to 1.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> over = cc.Bounds({(): 1, "mother": (0.8, 1)})
    >>> round(cc.Hypercube(layout, over=over).solve().d["mother"], 2)
    0.8
    """

    bounds: Mapping[Any, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.bounds, Mapping):
            raise InputError("Bounds takes a dict from terms to a value or a (low, high) pair")
        object.__setattr__(self, "bounds", dict(self.bounds))

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        low = np.zeros(space.size)
        high = np.ones(space.size)
        for key, value in self.bounds.items():
            at = locate(space, key)
            lower, upper = _interval(key, value, at.shape)
            low[at] = np.maximum(low[at], lower)
            high[at] = np.minimum(high[at], upper)
        return [Region(space, low, high)]

    def __repr__(self) -> str:
        return f"Bounds({self.bounds!r})"


def _interval(key: object, value: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Read what `Bounds` was given for a term of this shape, as its lower and upper bounds."""
    if isinstance(value, list) and len(value) == 2:
        if shape[:1] == (2,):
            raise InputError(
                f"a list of two could be bounds or values of {key!r}; "
                "pass a tuple (low, high), or a NumPy array of values"
            )
        value = tuple(value)
    ends = value if isinstance(value, tuple) else (value, value)
    if len(ends) != 2:
        raise InputError(f"the bounds of {key!r} must be a value or a (low, high) pair")
    lower, upper = (unit_values(end, shape, f"the bound on {key!r}") for end in ends)
    if (lower > upper).any():
        raise InputError(f"the lower bound on {key!r} exceeds the upper one")
    return lower, upper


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
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> budget = cc.Convex(lambda d: [d.vector.sum() <= 1.5])
    >>> fit = cc.Hypercube(layout, over=budget).solve()
    >>> round(fit.risk, 2), round(float(fit.d.vector.sum()), 2)
    (29.11, 1.5)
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
