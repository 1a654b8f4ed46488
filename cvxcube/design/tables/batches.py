"""One pass over a lazy dataframe, a batch of rows at a time. On Dask, the workers make it."""

import operator
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any, TypeVar

import narwhals.stable.v2 as nw
import pandas as pd

from cvxcube.core.errors import InputError, silenced
from cvxcube.design.tables import frames

T = TypeVar("T")
Batch = dict[str, pd.Series]

BATCH_ROWS = 2**18
_MERGED_AT_ONCE = 8  # partitions' results, in one task of a worker


def has_batches(frame: Any) -> bool:
    """Whether it is lazy, and its engine can hand over its rows in batches."""
    if not isinstance(frame, nw.LazyFrame):
        return False
    native = frame.to_native()
    return any(hasattr(native, name) for name in ("to_delayed", "collect_batches", "sql_query"))


def fold(frame: Any, step: Callable[[T | None, Batch], T | None]) -> T:
    """Take each batch into a result, which is None at first. Partitions' results are added."""
    native = frame.to_native()
    if hasattr(native, "to_delayed"):
        result = _folded_by_workers(native, step)
    elif hasattr(native, "collect_batches"):
        result = _folded(native.collect_batches(chunk_size=BATCH_ROWS), step)
    else:
        result = _folded(_duckdb_batches(native), step)
    if result is None:
        raise InputError("there are no rows to fit: the table is empty")
    return result


def _folded(tables: Iterable[Any], step: Callable[[T | None, Batch], T | None]) -> T | None:
    result = None
    with silenced():  # a warning would come once for each batch, or be lost on a worker
        for table in tables:
            if len(table):
                table = frames.wrap(table)
                result = step(result, frames.columns(table, frames.labels(table)))
    return result


def _duckdb_batches(relation: Any) -> Iterator[Any]:
    import pyarrow as pa

    open_reader = getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader
    with open_reader(BATCH_ROWS) as reader:
        for batch in reader:
            yield pa.Table.from_batches([batch])


def _folded_by_workers(frame: Any, step: Callable[[T | None, Batch], T | None]) -> T | None:
    """The results are added on the workers too, so only their total comes back."""
    from dask.delayed import delayed

    shared_step = delayed([step], traverse=False)  # so that the graph holds it only once
    results = [delayed(_of_partition)(each, shared_step) for each in frame.to_delayed()]
    while len(results) > 1:
        starts = range(0, len(results), _MERGED_AT_ONCE)
        results = [delayed(_sum_of)(*results[k : k + _MERGED_AT_ONCE]) for k in starts]
    result: T | None = results[0].compute()
    return result


def _of_partition(partition: pd.DataFrame, shared_step: list[Any]) -> Any:
    starts = range(0, len(partition), BATCH_ROWS)
    return _folded((partition.iloc[k : k + BATCH_ROWS] for k in starts), shared_step[0])


def _sum_of(*results: Any) -> Any:
    present = [result for result in results if result is not None]  # a partition may be empty
    return reduce(operator.add, present) if present else None
