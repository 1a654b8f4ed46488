"""A formula's response and terms.

`syntax` makes a tree of the text, `calls` reads each variable in it, and `expansion` multiplies
out its terms. Here they are checked against the table's columns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cvxcube.core import checks
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.formulas.bar_reading import WrittenBar, named_bars, split_bars, with_groups
from cvxcube.design.formulas.bars import Bar
from cvxcube.design.formulas.calls import Variable, merged, read_variable, split_offsets
from cvxcube.design.formulas.expansion import Expansion, Product, names_in
from cvxcube.design.formulas.syntax import Call, Name, Node, Operation, quoted, read_tree

__all__ = ["Formula", "Variable", "named_columns", "parse"]


class Formula(NamedTuple):
    """``terms`` lists the fixed terms by their variables' names, from the grand mean upward.

    ``bars`` are the random terms. The other fields say how it was written, for checks that must
    wait for the data.
    """

    response: Variable
    variables: list[Variable]
    terms: list[Term]
    has_mean: bool = True  # False after "- 1" or "+ 0"
    subtracted: Sequence[Term] = ()  # and yet part of some term
    bare: Sequence[str] = ()  # the columns that some term names outside any call
    nested: Sequence[Term] = ()  # the terms that a / or an %in% made
    bars: Sequence[Bar] = ()
    text: str = ""  # as the user wrote it
    offsets: Sequence[Variable] = ()

    def spelled(self, fixed: Sequence[Term], bars: Sequence[Bar]) -> str:
        """Write a formula of this response and these variables, with some terms and bars."""
        variables = {variable.name: variable for variable in self.variables}
        summands = [":".join(variables[name].spelling for name in term) for term in fixed if term]
        for bar in bars:
            effects = "1" if bar.slope is None else variables[bar.slope].spelling
            if not bar.intercept:
                effects = f"0 + {effects}"
            group = ":".join(quoted(variables[name].column) for name in bar.group)
            summands.append(f"({effects} | {group})")
        summands += [f"offset({variable.spelling})" for variable in self.offsets]
        return f"{self.response.spelling} ~ {' + '.join(summands)}"

    @property
    def fixed_names(self) -> set[str]:
        """The variables that are in some fixed term."""
        return {name for term in self.terms for name in term}

    @property
    def columns(self) -> list[str]:
        """The columns that the right side reads."""
        return list(dict.fromkeys(variable.column for variable in self.variables))


def parse(text: Any, columns: Sequence[str], aside: Sequence[object] = ()) -> Formula:
    """A dot stands for the ``columns`` but the response, groups, offsets, and those ``aside``."""
    excluded = {name for name in aside if isinstance(name, str)}
    response, expansion, written_bars, offsets = _read(
        text, [name for name in columns if name not in excluded]
    )
    present = set(columns)
    slopes = [bar.slope for bar in written_bars if bar.slope is not None]
    mentioned = with_groups([*expansion.mentioned, *slopes], written_bars)
    for variable in [*mentioned, *offsets]:  # also one that is only subtracted
        if variable.column not in present:
            raise checks.unknown("column", variable.column, columns)

    in_use = frozenset(slopes).union(*expansion.terms)
    if not in_use and not written_bars:
        raise InputError("a formula needs at least one term on its right side")
    on_right = [*with_groups(list(in_use), written_bars), *offsets]
    if any(variable.column == response.column for variable in on_right):
        raise InputError(f"{response.column!r} stands on both sides of the formula")

    by_name = {variable.name: variable for variable in merged(in_use)}
    mentions = dict.fromkeys(variable.name for variable in mentioned)
    names = [name for name in mentions if name in by_name]
    distinct = dict.fromkeys(_in_order(term, names) for term in expansion.terms)
    terms = sorted(distinct, key=len)

    _warn_of_squares(expansion.squared)
    subtracted = [_in_order(term, names) for term in _still_fitted(expansion)]
    _warn_of_subtractions(subtracted, terms)
    bare = [name for name in names if Variable(name) in in_use & expansion.written]
    nested = [_in_order(term, names) for term in expansion.nested if term in expansion.terms]
    variables = with_groups([by_name[name] for name in names], written_bars)
    bars = named_bars(written_bars, variables)
    return Formula(
        response,
        variables,
        terms,
        expansion.has_mean,
        subtracted,
        bare,
        nested,
        bars,
        text,
        offsets,
    )


def named_columns(text: str) -> tuple[Variable, list[Variable], bool]:
    """Return a formula's response, the variables that it names, and whether it has a dot."""
    response, expansion, bars, offsets = _read(text, [])
    slopes = [bar.slope for bar in bars if bar.slope is not None]
    variables = with_groups(merged([*expansion.mentioned, *slopes]), bars)
    numbers = [offset._replace(kind="s") for offset in offsets]
    return response, [*variables, *numbers], expansion.has_dot


class _Written(NamedTuple):
    response: Variable
    fixed: Expansion
    bars: list[WrittenBar]
    offsets: list[Variable]


def _read(text: Any, columns: Sequence[str]) -> _Written:
    if not isinstance(text, str):
        raise InputError(f'a formula is text, such as "y ~ a + x", not {type(text).__name__}')
    no_response = f'a formula needs a response, as in "y ~ a + x", but it is {text!r}'
    if text.lstrip().startswith("~") or "~" not in text:
        raise InputError(no_response)
    try:
        tree = read_tree(text)
        if not (isinstance(tree, Operation) and tree.symbol == "~"):
            raise InputError(no_response)
        response = _response(tree.left)
        right_side, offsets = split_offsets(tree.right)
        fixed, bars = split_bars(right_side)
        taken = {response.column, *(column for bar in bars for column in bar.columns)}
        taken.update(offset.column for offset in offsets)
        others = [name for name in columns if name not in taken]
        return _Written(response, Expansion(fixed, others), bars, offsets)
    except RecursionError:
        raise InputError("the formula is nested too deeply; write it as a sum of terms") from None


def _response(left_side: Node) -> Variable:
    if isinstance(left_side, Name | Call):
        response = read_variable(left_side)
        if response.kind is None:
            return response
    raise InputError(
        "the left side of a formula must be one column, or its log or sqrt; "
        "put an odd name in backticks"
    )


def _in_order(term: Product, names: Sequence[str]) -> Term:
    return tuple(sorted(names_in(term), key=names.index))


def _warn_of_squares(squared: Sequence[Product]) -> None:
    for name in dict.fromkeys(":".join(sorted(names_in(term))) for term in squared if term):
        warn(
            f"in a formula, a power of {name!r} or its product with itself is only {name!r}. "
            "A bare number already bends, so leave the power out; to fit the power itself, "
            "compute it as a column"
        )


def _still_fitted(expansion: Expansion) -> list[Product]:
    """List the subtracted terms that are fitted all the same, unless that is plainly meant.

    It is meant in ``. - x + C(x)``, and in ``(. - a)**2 + a``.
    """
    listed = {names_in(term) for term in expansion.terms}
    found = []
    for term, outermost in dict.fromkeys(expansion.subtractions):
        names = names_in(term)
        if names in listed:
            comes_back = outermost and term in expansion.terms
        else:
            comes_back = any(names < other for other in listed)
        if term and comes_back:
            found.append(term)
    return found


def _warn_of_subtractions(subtracted: Sequence[Term], terms: Sequence[Term]) -> None:
    for term in dict.fromkeys(subtracted):
        name = term_name(term)
        if term in terms:
            warn(f"{name!r} is subtracted, but stays, since it is added later; subtract it last")
            continue
        holders = [term_name(other) for other in terms if set(term) < set(other)]
        warn(
            f"{name!r} is subtracted, but stays inside {checks.listing(holders)}, since a term "
            "takes in any margin that is not listed. To be rid of it, subtract every term that "
            f"contains it; to keep it as a term of its own, do not subtract {name!r}"
        )
