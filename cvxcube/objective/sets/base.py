"""The protocol of a set of ``d``, and union and intersection."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Self

from cvxcube.core.errors import InfeasibleError, InputError
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import term_name
from cvxcube.objective.sets.intersection import intersect
from cvxcube.objective.sets.pieces import Choice, CurveImage, Piece, WeightBox
from cvxcube.objective.sets.properties import relaxed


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
        """Return the pieces whose union is this set, for a model's eigenspaces."""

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
        parts = [side.sets if isinstance(side, cls) else (as_set(side),) for side in sides]
        return cls(tuple(chain(*parts)))


class _Intersection(_Combination):
    def pieces(self, space: Eigenspaces) -> list[Piece]:
        found = _checked(self.sets[0], space)
        for each in self.sets[1:]:
            found = [intersect(a, b) for a, b in product(found, _checked(each, space))]
        return found

    def __repr__(self) -> str:
        return _joined(" & ", [f"({s!r})" if isinstance(s, _Union) else repr(s) for s in self.sets])


class _Union(_Combination):
    def pieces(self, space: Eigenspaces) -> list[Piece]:
        return [piece for each in self.sets for piece in _checked(each, space)]

    def __repr__(self) -> str:
        return _joined(" | ", list(map(repr, self.sets)))


def _joined(operator: str, names: list[str]) -> str:
    return operator.join(names if len(names) <= 12 else [*names[:3], f"{len(names) - 3:,} more"])


def as_set(value: object) -> ClosedSet:
    """Check that an argument is a set of ``d``."""
    if isinstance(value, ClosedSet):
        return value
    hint = "such as Penalty() or Convex(function)"
    if isinstance(value, type) and issubclass(value, ClosedSet):
        hint = f"so call the class: {value.__name__}()"
    raise InputError(f"expected a set of d, {hint}; got {value!r}")


def _checked(over: ClosedSet, space: Eigenspaces) -> list[Piece]:
    pieces = over.pieces(space)
    if not isinstance(pieces, Sequence) or not all(isinstance(p, Piece) for p in pieces):
        raise InputError(
            f"{type(over).__name__}.pieces must return the pieces of built-in sets, "
            "as in Convex(function).pieces(space)"
        )
    return list(pieces)


def nonempty_pieces(over: ClosedSet, spaces: Sequence[Eigenspaces]) -> list[Piece]:
    """Return a set's pieces, less those that are plainly empty."""
    every = [piece for space in spaces for piece in _checked(over, space)]
    if not (found := [piece for piece in every if not piece.empty]):
        raise no_member(over, every)
    return found


def no_member(over: ClosedSet, pieces: Sequence[Piece]) -> InfeasibleError:
    for piece in pieces:
        base = relaxed(piece)
        if isinstance(base, CurveImage) and not base.empty:
            return InfeasibleError(
                f"no d was found in {over!r}: the Curve breaks the other constraints at all the "
                "parameters that were tried"
            )
        if isinstance(base, WeightBox) and (base.stuck or isinstance(piece, Choice)):
            term = "such a term" if base.stuck is None else repr(term_name(base.stuck))
            if base.stuck or not base.groups.eigenvalues.all():
                return InfeasibleError(
                    f"no d lies in {over!r}: Penalty() holds d at 1 on what a smooth factor's "
                    f"penalty ignores, such as its line, so it cannot drop {term} or shrink all "
                    "of it; use BlockPenalty() or Polytone() in its place"
                )
    return InfeasibleError(f"no d lies in {over!r}: its constraints contradict each other")
