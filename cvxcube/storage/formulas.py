"""The record of a formula as it was understood: its variables, its terms and its bars."""

from collections.abc import Iterable, Sequence

from cvxcube.design.formulas.bars import Bar
from cvxcube.design.formulas.calls import Variable
from cvxcube.design.formulas.parsing import Formula
from cvxcube.storage.archive import Record


def formula_record(formula: Formula) -> Record:
    """The text is only for show. It is not read again, so the rules of reading may change."""
    return {
        "text": formula.text,
        "response": _variable_record(formula.response),
        "variables": [_variable_record(variable) for variable in formula.variables],
        "offsets": [_variable_record(variable) for variable in formula.offsets],
        "terms": formula.terms,
        "has_mean": formula.has_mean,
        "subtracted": list(formula.subtracted),
        "bare": list(formula.bare),
        "nested": list(formula.nested),
        "bars": [_bar_record(bar) for bar in formula.bars],
    }


def formula_from(record: Record) -> Formula:
    return Formula(
        text=record["text"],
        response=_variable_from(record["response"]),
        variables=[_variable_from(each) for each in record["variables"]],
        offsets=[_variable_from(each) for each in record["offsets"]],
        terms=_terms(record["terms"]),
        has_mean=record["has_mean"],
        subtracted=_terms(record["subtracted"]),
        bare=record["bare"],
        nested=_terms(record["nested"]),
        bars=[_bar_from(each) for each in record["bars"]],
    )


def _terms(lists: Iterable[Sequence[str]]) -> list[tuple[str, ...]]:
    return [tuple(term) for term in lists]


def _variable_record(variable: Variable) -> Record:
    return {
        "column": variable.column,
        "transform": variable.transform,
        "kind": variable.kind,
        "shape": variable.shape,
    }


def _variable_from(record: Record) -> Variable:
    return Variable(record["column"], record["transform"], record["kind"], tuple(record["shape"]))


def _bar_record(bar: Bar) -> Record:
    return {"group": bar.group, "intercept": bar.intercept, "slope": bar.slope}


def _bar_from(record: Record) -> Bar:
    return Bar(tuple(record["group"]), record["intercept"], record["slope"])
