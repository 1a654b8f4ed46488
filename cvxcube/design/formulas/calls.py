"""A variable of a formula: a column, and the calls around it."""

from collections.abc import Iterable
from typing import NamedTuple

from cvxcube.core.errors import InputError
from cvxcube.design.factors.shapes import SHAPES, shape_words
from cvxcube.design.formulas.syntax import Call, Name, Node, Number, Sum, Summand, quoted

_TRANSFORMS = ("log", "sqrt")
_KINDS = {"C": "C", "factor": "C", "as.factor": "C", "s": "s"}


class Variable(NamedTuple):
    """A column, perhaps inside ``log`` or ``sqrt``.

    ``kind`` is ``"C"`` for nominal, ``"s"`` for continuous, or None if the formula does not say.
    ``shape`` holds words such as ``"increasing"``, which make it continuous.
    """

    column: str
    transform: str | None = None
    kind: str | None = None
    shape: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """What terms and results call it."""
        return f"{self.transform}({self.column})" if self.transform else self.column

    @property
    def spelling(self) -> str:
        """How to write it in a formula."""
        text = quoted(self.column)
        for function in (self.transform, *(self.shape or [self.kind])):
            if function:
                text = f"{function}({text})"
        return text


def read_variable(node: Name | Call) -> Variable:
    """Read a name, or calls around one, from the inside out."""
    if isinstance(node, Name):
        return Variable(node.text)
    functions = (*_TRANSFORMS, *_KINDS, *SHAPES)
    if node.function not in functions or not isinstance(node.argument, Name | Call):
        raise _unknown_call(node)
    inner = read_variable(node.argument)
    if node.function in SHAPES:
        if inner.kind == "C":
            raise InputError(f"{node.text} is nominal, so it has no shape; take out the C")
        return inner._replace(
            kind="s", shape=shape_words((*inner.shape, node.function), inner.name)
        )
    if inner.shape:
        raise InputError(f"in {node.text}, put the shape outermost, as in increasing(log(x))")
    if inner.kind:
        raise _unknown_call(node)
    if node.function in _TRANSFORMS:
        if inner.transform:
            raise _unknown_call(node)
        return inner._replace(transform=node.function)
    if _KINDS[node.function] == "C":
        return Variable(inner.column, kind="C")  # a transform would only rename the levels
    return inner._replace(kind="s")


def _unknown_call(call: Call) -> InputError:
    if call.function == "offset":
        return InputError(f"{call.text} can only be added to the other terms, as in x + offset(t)")
    if call.function == "Error":
        return InputError(
            f"a formula cannot hold {call.text}: name the units in a random term instead, as in "
            "(1 | block/plot), or (1 | treatment:plot) where there are no blocks"
        )
    return InputError(
        f"a formula cannot hold {call.text}: its only calls are log, sqrt, C, s, offset and the "
        "shapes increasing, decreasing, convex and concave, each of one column. A bare x already "
        "bends, so it needs no powers, polynomials or splines. Compute anything else as a "
        "column, and put an odd name in backticks"
    )


def split_offsets(right_side: Node) -> tuple[Node, list[Variable]]:
    """Return a right side without its calls of ``offset``, and the variable in each."""
    summands = right_side.summands if isinstance(right_side, Sum) else [Summand(right_side, False)]
    others = []
    offsets = []
    for summand in summands:
        node = summand.node
        if isinstance(node, Call) and node.function == "offset" and not summand.subtracted:
            offsets.append(_offset_in(node))
        else:
            others.append(summand)
    if not offsets:
        return right_side, offsets
    return (Sum(tuple(others)) if others else Number("1")), list(dict.fromkeys(offsets))


def _offset_in(call: Call) -> Variable:
    if isinstance(call.argument, Name | Call):
        variable = read_variable(call.argument)
        if variable.kind is None:
            return variable
    raise InputError(
        f"a formula cannot hold {call.text}: an offset is one column, or its log or sqrt. Compute "
        "anything else as a column"
    )


def merged(spellings: Iterable[Variable]) -> list[Variable]:
    """Return one variable for each name: a kind or a shape that is stated holds everywhere."""
    by_name: dict[str, Variable] = {}
    for variable in spellings:
        earlier = by_name.setdefault(variable.name, variable)
        if earlier.column != variable.column:
            raise InputError(
                f"{variable.name!r} is both a column and a call in the formula; rename the column"
            )
        if earlier.kind and variable.kind and earlier.kind != variable.kind:
            raise InputError(f"{variable.name!r} is both nominal and continuous in the formula")
        if variable.kind:
            shape = shape_words((*earlier.shape, *variable.shape), variable.name)
            by_name[variable.name] = variable._replace(shape=shape)
    return list(by_name.values())
