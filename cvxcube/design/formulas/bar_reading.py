"""The bars of a formula's right side, set apart from its fixed terms and read."""

from collections.abc import Sequence
from typing import NamedTuple

from cvxcube.core.errors import InputError
from cvxcube.design.formulas.bars import Bar, require_distinct
from cvxcube.design.formulas.calls import Variable
from cvxcube.design.formulas.expansion import Expansion
from cvxcube.design.formulas.syntax import Node, Number, Operation, Sum, Summand


class WrittenBar(NamedTuple):
    """A `Bar` before it is known what else the formula does with the columns of its group."""

    columns: tuple[str, ...]
    intercept: bool
    slope: Variable | None


def split_bars(right_side: Node) -> tuple[Node, list[WrittenBar]]:
    """Return a right side without its bars, and those bars."""
    summands = right_side.summands if isinstance(right_side, Sum) else [Summand(right_side, False)]
    fixed = []
    bars = []
    for summand in summands:
        node = summand.node
        if isinstance(node, Operation) and node.symbol in ("|", "||") and not summand.subtracted:
            bars += _read(node)
        else:
            fixed.append(summand)
    if not bars:
        return right_side, bars
    return (Sum(tuple(fixed)) if fixed else Number("1")), bars


def _read(node: Operation) -> list[WrittenBar]:
    """``g/h`` gives a bar for each of its terms, and ``||`` a bar for each effect."""
    effects = Expansion(node.left, [])
    groups = Expansion(node.right, [])
    if effects.has_dot or groups.has_dot:
        raise InputError("a bar cannot hold a dot; name its columns, as in (x | g)")
    slopes = [term for term in effects.terms if term]
    if len(slopes) > 1 or any(len(term) > 1 for term in slopes):
        raise InputError(
            "a bar takes one slope, in one column. Give each further slope a bar of its own, as in "
            "(x | g) + (0 + z | g), and compute a product as a column"
        )
    slope = next(iter(slopes[0])) if slopes else None
    if slope is None and not effects.has_mean:
        raise InputError("a bar needs an intercept or a slope, as in (1 | g) or (0 + x | g)")
    if not any(groups.terms) or any(variable.transform for variable in groups.mentioned):
        raise InputError("the right side of a bar must name the columns of a group, as in (1 | g)")

    order = [variable.column for variable in groups.mentioned]
    bars = []
    for term in filter(None, groups.terms):
        columns = tuple(sorted({variable.column for variable in term}, key=order.index))
        if node.symbol == "||" and slope is not None and effects.has_mean:
            bars += [WrittenBar(columns, True, None), WrittenBar(columns, False, slope)]
        else:
            bars.append(WrittenBar(columns, effects.has_mean, slope))
    return bars


def with_groups(variables: Sequence[Variable], written: Sequence[WrittenBar]) -> list[Variable]:
    """Add a nominal variable for each column that groups rows and is not among them already."""
    present = {variable.column for variable in variables}
    columns = dict.fromkeys(column for bar in written for column in bar.columns)
    return [*variables, *(Variable(name, kind="C") for name in columns if name not in present)]


def named_bars(written: Sequence[WrittenBar], variables: Sequence[Variable]) -> list[Bar]:
    """Refer each bar to a formula's variables. Any variable of a column has that one's levels."""
    name_of = {variable.column: variable.name for variable in reversed(variables)}
    bars = []
    for bar in written:
        if bar.slope is not None and bar.slope.column in bar.columns:
            raise InputError(
                f"{bar.slope.column!r} is on both sides of a bar, so its slope is the same as an "
                "intercept; write 1 on the left"
            )
        group = tuple(name_of[column] for column in bar.columns)
        bars.append(Bar(group, bar.intercept, None if bar.slope is None else bar.slope.name))
    require_distinct(bars)
    return bars
