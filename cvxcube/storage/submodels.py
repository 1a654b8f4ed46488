"""The records that a least-squares fit adds: its submodel, and its test against the full model."""

from collections.abc import Callable
from functools import partial

from cvxcube.core.errors import CvxcubeError, InputError
from cvxcube.design.base.design import Subspace
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.models.submodels import Submodel
from cvxcube.results.inference import FTest
from cvxcube.storage.archive import Record


def submodel_record(submodel: Submodel) -> Record:
    subspace = submodel.subspace
    if subspace.kept is not None:
        return {"kept": subspace.kept}
    return {
        "basis": subspace.build(),
        "holds_constant": subspace.holds_constant,
        "own_units": subspace.own_units,
        "column_orders": subspace.column_orders,
    }


def submodel_from(record: Record, statistics: Statistics) -> Submodel:
    if "basis" in record:
        subspace = Subspace(
            record["basis"].copy,
            holds_constant=record["holds_constant"],
            own_units=record["own_units"],
            column_orders=record["column_orders"],
        )
        return Submodel(statistics, None, subspace, None)
    terms = zip(statistics.design.terms, record["kept"], strict=True)
    kept = None if record["kept"].all() else [term for term, is_kept in terms if is_kept]
    return Submodel(statistics, kept, None, None)


def full_test_record(full_test: Callable[[], FTest]) -> Record:
    """Such a test needs a second fit to the rows, so it is made now. So is a refusal of it."""
    try:
        test = full_test()
    except CvxcubeError as refusal:
        return {"refusal": str(refusal)}
    return {"F": test.F, "df": test.df, "error_df": test.error_df, "p_value": test.p_value}


def full_test_from(record: Record) -> Callable[[], FTest]:
    if "refusal" in record:
        return partial(_refuse, record["refusal"])
    return partial(FTest, record["F"], record["df"], record["error_df"], record["p_value"])


def _refuse(reason: str) -> FTest:
    raise InputError(reason)
