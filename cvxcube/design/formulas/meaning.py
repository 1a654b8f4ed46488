"""Where a formula would be fitted otherwise than it reads, given which variables are numbers."""

from collections.abc import Collection
from itertools import combinations

from cvxcube.core import checks, limits
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.formulas.parsing import Formula


def require_mean(formula: Formula, numbers: Collection[str]) -> None:
    """Refuse a formula without a grand mean, unless the levels of some term span one anyway."""
    by_level = [term for term in formula.terms if term and set(term).isdisjoint(numbers)]
    if not formula.has_mean and not by_level:
        raise InputError(
            "a formula of numbers keeps its grand mean, since their lines and curves are centred; "
            'take out the "- 1" or "0". For a line through the origin, use LinearModel(X, y), '
            "which adds no intercept"
        )


def warn_of_added_margins(formula: Formula, numbers: Collection[str]) -> None:
    """Name the terms that are fitted only because a number is centred.

    In ``x + a:x``, R makes the lines meet at ``x = 0``. Here the origin of ``x`` decides nothing,
    so each line has its own intercept, which is the term ``a``.
    """
    known = {*formula.terms, *formula.subtracted}  # the subtracted have had their warning
    added: dict[Term, None] = {}
    for term in formula.terms:
        margins = _without_numbers(term, numbers)
        added.update({margin: None for margin in margins if margin not in known})
    if not added:
        return
    spelling = {variable.name: variable.spelling for variable in formula.variables}
    addition = " + ".join(":".join(spelling[name] for name in term) for term in added)
    warn(
        f"the fit also holds {checks.listing(map(term_name, added))}, which the formula does not "
        "list: an interaction with a number takes in its margins, so that the number's origin "
        f'decides nothing. To say so, add "+ {addition}". For a product alone, compute it as a '
        "column"
    )


def _without_numbers(term: Term, numbers: Collection[str]) -> list[Term]:
    """List what remains of a term when one or more of its numbers are taken out."""
    limits.require(len(term), limits.FACTORS, "the number of factors in one term", "use fewer")
    inside = [name for name in term if name in numbers]
    return [
        tuple(name for name in term if name not in removed)
        for count in range(len(inside), 0, -1)
        for removed in combinations(inside, count)
    ]
