"""Sets that are not convex: the penalty family, users' curves, and finite sets."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array, frozen
from cvxcube.core.errors import InputError
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Blocks, Groups
from cvxcube.design.bases.termvalues import as_penalties, coordinate
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.orderings import Chain
from cvxcube.objective.sets.orders import hierarchy, mean_unshrunk
from cvxcube.objective.sets.pieces import CurveImage, Finite, Piece, Region, WeightBox


@dataclass(frozen=True, repr=False)
class Penalty(ClosedSet):
    """``d = (1 + nu * eigenvalue)^(-1/2)``, with one ``nu`` in ``[0, inf]`` for each term.

    This is penalized least squares with its weights chosen by the criterion. The grand mean is
    unshrunk, and so is whatever a smooth factor's penalty ignores, such as its line.

    Parameters
    ----------
    tie : list of lists of terms, optional
        The terms in each list share a weight.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> round(cc.Hypercube(layout, over=cc.Penalty()).solve().risk, 2)
    16.15
    >>> tied = cc.Hypercube(layout, over=cc.Penalty(tie=[["mother", "litter"]])).solve()
    >>> tied.d["mother"] == tied.d["litter"]
    True
    """

    tie: Any = ()
    _grouping: ClassVar[type[Groups]] = Groups

    def __post_init__(self) -> None:
        is_list = isinstance(self.tie, Iterable) and not isinstance(self.tie, str)
        ties = list(self.tie) if is_list else []
        if not is_list or not all(isinstance(tie, list | tuple | set) and tie for tie in ties):
            raise InputError(f"tie takes lists of terms, as in [['a', 'b']], not {self.tie!r}")
        object.__setattr__(self, "tie", tuple(map(tuple, ties)))

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        grouping = Groups if space.flat else self._grouping
        groups = grouping(space, self.tie)
        if space.has_mean and np.count_nonzero(groups.tied == 0) > 1:
            raise InputError("the grand mean has no weight, so it cannot be tied")
        if not space.flat:
            high = np.where(groups.penalised, np.inf, 0.0)
            return [WeightBox(groups, np.zeros(groups.count), high, Region(space))]
        # One weight for each eigenspace reaches every d, and a tie makes entries equal.
        members = [np.flatnonzero(groups.of == group) for group in range(groups.count)]
        equalities = tuple(Chain(at, np.zeros_like(at)) for at in members if len(at) > 1)
        return [Region(space, mean_unshrunk(space), orderings=equalities)]

    def __repr__(self) -> str:
        arguments = f"tie={list(map(list, self.tie))}" if self.tie else ""
        return f"{type(self).__name__}({arguments})"


@dataclass(frozen=True, repr=False)
class BlockPenalty(Penalty):
    """`Penalty` with a weight for each block, so that only the grand mean is unpenalised.

    A term has a block for each way in which its smooth factors can enter, by line or by curve.

    Parameters
    ----------
    tie : list of lists of terms or blocks, optional
        Tied terms share their weights line with line, and curve with curve.

    Examples
    --------
    >>> import cvxcube as cc
    >>> means = [1.0, 2.4, 2.9, 4.3, 4.1, 4.6, 3.8, 3.1]
    >>> layout = cc.Layout.from_array(means, [cc.Ordinal("dose")])
    >>> fit = cc.Hypercube(layout, over=cc.BlockPenalty(), sigma2=0.1).solve()
    >>> list(fit.penalty)
    [(), ('dose[line]',), ('dose[curve]',)]
    """

    _grouping = Blocks


@dataclass(frozen=True)
class Submodels(ClosedSet):
    """``d`` is 0 or 1 on each whole term: the least-squares fits of all submodels.

    Parameters
    ----------
    hierarchical : bool
        Keep a term only with all the terms that it contains.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> fit = cc.Hypercube(layout, over=cc.Submodels(hierarchical=True)).solve()
    >>> fit.d["mother"], fit.d["litter"], fit.optimality
    (1.0, 0.0, 'global')
    """

    hierarchical: bool = False

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        return [Finite(hierarchy(space) if self.hierarchical else Region(space))]


@dataclass(frozen=True, eq=False, repr=False)
class Points(ClosedSet):
    """A finite list of values of ``d``.

    Parameters
    ----------
    vectors : list
        Each is a vector in the order of ``d.vector``, or ``{term: value}`` with 1 for a term
        that is left out.
    on : {"d", "shrinkage"}
        What the values are.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> over = cc.Points([{"mother": 0}, {"litter": 0, "mother:litter": 0.5}])
    >>> cc.Hypercube(layout, over=over).solve().d["mother:litter"]
    0.5
    """

    vectors: Any
    on: Literal["d", "shrinkage"] = "d"

    def __post_init__(self) -> None:
        coordinate(self.on)
        listed = isinstance(self.vectors, Iterable) and not isinstance(self.vectors, Mapping)
        vectors = tuple(self.vectors) if listed else ()
        if not vectors or any(np.isscalar(d) for d in vectors):
            raise InputError("Points takes a list of at least one d, as in Points([d])")
        object.__setattr__(self, "vectors", vectors)

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        penalties = np.array([as_penalties(space, d, self.on) for d in self.vectors])
        return [Finite(Region(space), penalties)]

    def __repr__(self) -> str:
        count = len(self.vectors)
        return "Points(1 vector)" if count == 1 else f"Points({count} vectors)"


@dataclass(frozen=True, eq=False, repr=False)
class Curve(ClosedSet):
    """``d = function(parameters)``, for parameters in a box.

    Parameters
    ----------
    function : callable
        A map to a vector or to ``{term: value}``.
    bounds : pair, or list of pairs
        Finite ``(low, high)`` limits. With one pair the function takes a number; with a list
        of them it takes an array.
    on : {"d", "shrinkage"}
        What the function returns.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> over = cc.Curve(lambda a: {"mother": a, "litter": a, "mother:litter": a**2}, (0, 1))
    >>> fit = cc.Hypercube(layout, over=over).solve()
    >>> fit.parameters.round(2)
    array([0.6])
    """

    function: Callable[[Any], Any]
    bounds: Any
    on: Literal["d", "shrinkage"] = "d"

    def __post_init__(self) -> None:
        coordinate(self.on)
        if not callable(self.function):
            raise InputError("Curve takes a function from parameters to d")
        box = checks.numbers(self.bounds, "the box of a Curve")
        are_pairs = box.ndim in (1, 2) and box.shape[-1] == 2 and box.size > 0
        if not are_pairs or (np.diff(box) < 0).any():
            raise InputError("the bounds of a Curve are a (low, high) pair or a list of them")
        object.__setattr__(self, "bounds", frozen(box))

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        def penalties(parameters: Array) -> Array:
            argument = float(parameters[0]) if self.bounds.ndim == 1 else parameters.copy()
            try:
                return as_penalties(space, self.function(argument), self.on)
            except InputError as error:
                raise InputError(f"{self!r} at {argument}: {error}") from None
            except (TypeError, IndexError) as error:
                error.add_note(
                    "With one pair of bounds a Curve gets a number; with a list, an array."
                )
                raise

        low, high = np.atleast_2d(self.bounds).T
        return [CurveImage(Region(space), penalties, low, high)]

    def __repr__(self) -> str:
        return f"Curve({getattr(self.function, '__name__', '...')})"
