"""A formula's response and terms.

`syntax` makes a tree of the text, `calls` reads each variable in it, and `expansion` multiplies
out its terms. Here they are checked against the table's columns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cvxcube.core import checks
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.formulas.calls import Variable, merged, read_variable
from cvxcube.design.formulas.expansion import Expansion, Product, names_in
from cvxcube.design.formulas.syntax import Call, Name, Node, Operation, read_tree

__all__ = ["Formula", "Variable", "named_columns", "parse"]


class Formula(NamedTuple):
    """``terms`` lists the variables' names, lowest order first, after the grand mean.

    The other fields say how it was written, for checks that must wait for the data.
    """

    response: Variable
    variables: list[Variable]
    terms: list[Term]
    has_mean: bool = True  # False after "- 1" or "+ 0"
    subtracted: Sequence[Term] = ()  # and yet part of some term
    bare: Sequence[str] = ()  # the columns that some term names outside any call

    @property
    def columns(self) -> list[str]:
        """The columns that the right side reads."""
        return list(dict.fromkeys(variable.column for variable in self.variables))


def parse(text: Any, columns: Sequence[str], aside: Sequence[object] = ()) -> Formula:
    """A dot stands for the ``columns`` that are neither the response nor set ``aside``."""
    excluded = {name for name in aside if isinstance(name, str)}
    response, expansion = _read(text, [name for name in columns if name not in excluded])
    present = set(columns)
    for variable in expansion.mentioned:  # also one that is only subtracted
        if variable.column not in present:
            raise checks.unknown("column", variable.column, columns)

    in_use = frozenset[Variable]().union(*expansion.terms)
    if not in_use:
        raise InputError("a formula needs at least one term on its right side")
    if any(variable.column == response.column for variable in in_use):
        raise InputError(f"{response.column!r} stands on both sides of the formula")

    by_name = {variable.name: variable for variable in merged(in_use)}
    mentions = dict.fromkeys(variable.name for variable in expansion.mentioned)
    names = [name for name in mentions if name in by_name]
    distinct = dict.fromkeys(_in_order(term, names) for term in expansion.terms)
    terms = sorted(distinct, key=len)

    _warn_of_squares(expansion.squared)
    subtracted = [_in_order(term, names) for term in _still_fitted(expansion)]
    _warn_of_subtractions(subtracted, terms)
    bare = [name for name in names if Variable(name) in in_use & expansion.written]
    variables = [by_name[name] for name in names]
    return Formula(response, variables, terms, expansion.has_mean, subtracted, bare)


def named_columns(text: str) -> tuple[Variable, list[Variable], bool]:
    """Return a formula's response, the variables that it names, and whether it has a dot."""
    response, expansion = _read(text, [])
    return response, merged(expansion.mentioned), expansion.has_dot


def _read(text: Any, columns: Sequence[str]) -> tuple[Variable, Expansion]:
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
        others = [name for name in columns if name != response.column]
        return response, Expansion(tree.right, others)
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
