"""The protocol of a set of ``d``, and union and intersection."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

from cvxcube.core.errors import InfeasibleError, InputError
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import term_name
from cvxcube.objective.sets.intersection import intersect
from cvxcube.objective.sets.pieces import Choice, CurveImage, Piece, WeightBox
from cvxcube.objective.sets.properties import relaxed

_MOST_NAMED = 12  # a combination of more sets than this prints only its first few


class ClosedSet(ABC):
    """A closed subset of the unit cube. ``a & b`` intersects and ``a | b`` unites.

    A set has one method, `pieces`. Write your own by reading the eigenspaces and handing
    on to the built-in sets.

    Examples
    --------
    >>> import cvxcube as cc
    >>> class Additive(cc.ClosedSet):
    ...     def pieces(self, space):
    ...         return cc.Bounds({t: 0 for t in space.terms if len(t) > 1}).pieces(space)
    >>> Additive() & cc.Hierarchy()
    Additive() & Hierarchy()
    """

    @abstractmethod
    def pieces(self, space: Eigenspaces) -> Sequence[Piece]:
        """Break the set into the pieces that a solver takes.

        Parameters
        ----------
        space : Eigenspaces
            A model's ``eigenspaces``, which hold none of its data.

        Returns
        -------
        list
            Pieces whose union is the set. Take them from the built-in sets.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
        >>> len((cc.Penalty() | cc.Submodels()).pieces(layout.eigenspaces))
        2
        """

    def __and__(self, other: "ClosedSet") -> "ClosedSet":
        return _Intersection.of(self, other)

    def __or__(self, other: "ClosedSet") -> "ClosedSet":
        return _Union.of(self, other)

    def __bool__(self) -> bool:
        raise InputError("combine sets with & and |; 'and' and 'or' would drop one of them")

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


@dataclass(frozen=True, repr=False)
class _Combination(ClosedSet):
    """The sets are held side by side, so that a long chain of them needs no recursion."""

    sets: tuple[ClosedSet, ...]

    @classmethod
    def of(cls, *sides: object) -> Self:
        sets: list[ClosedSet] = []
        for side in sides:
            sets += side.sets if isinstance(side, cls) else [as_set(side)]
        return cls(tuple(sets))


class _Intersection(_Combination):
    def pieces(self, space: Eigenspaces) -> list[Piece]:
        found = _checked_pieces(self.sets[0], space)
        for each in self.sets[1:]:
            pairs = product(found, _checked_pieces(each, space))
            found = [piece for a, b in pairs for piece in intersect(a, b)]
        return found

    def __repr__(self) -> str:
        names = [f"({each!r})" if isinstance(each, _Union) else repr(each) for each in self.sets]
        return _joined(" & ", names)


class _Union(_Combination):
    def pieces(self, space: Eigenspaces) -> list[Piece]:
        return [piece for each in self.sets for piece in _checked_pieces(each, space)]

    def __repr__(self) -> str:
        return _joined(" | ", list(map(repr, self.sets)))


def _joined(operator: str, names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[:3], f"{len(names) - 3:,} more"]
    return operator.join(names)


def as_set(value: object) -> ClosedSet:
    """Check that an argument is a set of ``d``."""
    if isinstance(value, ClosedSet):
        return value
    hint = "such as Penalty() or Convex(function)"
    if isinstance(value, type) and issubclass(value, ClosedSet):
        hint = f"so call the class: {value.__name__}()"
    raise InputError(f"expected a set of d, {hint}; got {value!r}")


def _checked_pieces(over: ClosedSet, space: Eigenspaces) -> list[Piece]:
    pieces = over.pieces(space)
    if not isinstance(pieces, Sequence) or not all(isinstance(p, Piece) for p in pieces):
        raise InputError(
            f"{type(over).__name__}.pieces must return the pieces of built-in sets, "
            "as in Convex(function).pieces(space)"
        )
    return list(pieces)


def nonempty_pieces(over: ClosedSet, spaces: Sequence[Eigenspaces]) -> list[Piece]:
    """Return a set's pieces, less those that are plainly empty."""
    every = [piece for space in spaces for piece in _checked_pieces(over, space)]
    found = [piece for piece in every if not piece.empty]
    if not found:
        raise no_member(over, every)
    return found


def no_member(over: ClosedSet, pieces: Sequence[Piece]) -> InfeasibleError:
    """Return the error for a set in which no ``d`` was found, with the likeliest cause."""
    for piece in pieces:
        base = relaxed(piece)
        if isinstance(base, CurveImage) and not base.empty:
            return InfeasibleError(
                f"no d was found in {over!r}: the Curve breaks the other constraints at all the "
                "parameters that were tried"
            )
        if not isinstance(base, WeightBox):
            continue
        if base.unshrinkable:
            return _cannot_shrink(over, repr(term_name(base.unshrinkable)))
        if base.within.conditions and not base.empty:
            return _no_weights(over, base)
        if isinstance(piece, Choice) and not base.groups.eigenvalues.all():
            return _cannot_shrink(over, "such a term")
    return InfeasibleError(f"no d lies in {over!r}: its constraints contradict each other")


def _cannot_shrink(over: ClosedSet, term: str) -> InfeasibleError:
    return InfeasibleError(
        f"no d lies in {over!r}: Penalty() holds d at 1 on what a smooth factor's penalty "
        f"ignores, such as its line, so it cannot drop {term} or shrink all of it; use "
        "BlockPenalty() or Polytone() in its place"
    )


def _no_weights(over: ClosedSet, box: WeightBox) -> InfeasibleError:
    message = f"no d was found in {over!r}: all the weights that were tried break the constraints"
    if not box.groups.eigenvalues.all():
        message += (
            "; Penalty() holds d at 1 on what a smooth factor's penalty ignores, such as its "
            "line, and BlockPenalty() does not"
        )
    return InfeasibleError(message)
