"""Columns out of any dataframe, and the checks that rows must pass."""

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, MissingExtraError, warn


def wrap(frame: Any) -> Any:
    """Return a pandas frame as it is, and any other dataframe through narwhals."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if isinstance(frame, Mapping):
        try:
            is_one_row = all(np.ndim(value) == 0 for value in frame.values())
            return pd.DataFrame([dict(frame)] if is_one_row else dict(frame))
        except ValueError as error:
            raise InputError(f"the columns do not make a table: {error}") from None
    try:
        return nw.from_native(frame)
    except (TypeError, ImportError):
        if type(frame).__module__.startswith("dask"):
            raise MissingExtraError("a Dask dataframe", "dask") from None
        raise InputError(
            f"expected a dataframe or a dict of columns, not {type(frame).__name__}"
        ) from None


def labels(frame: Any) -> list[Any]:
    """Return the labels of a frame's columns. Those of pandas need not be text."""
    if isinstance(frame, nw.LazyFrame):
        return list(frame.collect_schema().names())
    return list(frame.columns)


def _labels_called(name: Any, present: Sequence[Any]) -> list[Any]:
    """Find a label by itself or by its text, so that ``"1"`` names the column ``1``."""
    return [label for label in present if name in (label, str(label))]


def require_columns(frame: Any, names: Sequence[str]) -> None:
    """Check that each name is one column, and has one role."""
    present = labels(frame)
    for name in names:
        matches = _labels_called(name, present)
        if not matches:
            raise checks.unknown("column", name, present)
        if len(matches) > 1:
            raise InputError(f"the table has more than one column named {name!r}")
        if names.count(name) > 1:
            raise InputError(f"the column {name!r} is given more than one role")


def columns(frame: Any, names: Sequence[str]) -> dict[str, pd.Series]:
    """Return some columns of any dataframe as pandas series, keeping any order of categories."""
    frame = wrap(frame)
    require_columns(frame, names)
    if isinstance(frame, pd.DataFrame):
        present = labels(frame)
        return {name: _from_pandas(frame[_labels_called(name, present)[0]]) for name in names}
    schema = frame.collect_schema()  # collecting can lose the order of an enumeration
    if isinstance(frame, nw.LazyFrame):
        frame = frame.select(*map(nw.col, names)).collect()
    return {name: _series(frame.get_column(name), schema[name]) for name in names}


def _from_pandas(column: pd.Series) -> pd.Series:
    """Give NumPy's types to columns in which pandas would take NaN for a value, or would fail."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        if pa.types.is_dictionary(dtype.pyarrow_dtype):
            return from_arrow(pa.chunked_array(pa.array(column))).set_axis(column.index)
    if dtype.kind != "f":
        return column
    stored = getattr(dtype, "numpy_dtype", dtype)
    if stored == np.float16:  # which pandas can neither index nor group
        stored = np.dtype(float)
    if stored == dtype:
        return column
    return pd.Series(column.to_numpy(stored, na_value=np.nan), column.index, name=column.name)


def _series(column: Any, dtype: Any) -> pd.Series:
    """Convert a narwhals series, whose frame's schema gives it this ``dtype``."""
    native = column.to_native()
    if isinstance(native, pd.Series):
        return _from_pandas(native)
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(column.to_list(), dtype.categories, ordered=True))
    if dtype.is_integer() and column.null_count():  # as floats, large integers would merge
        return pd.Series(column.to_list(), dtype="UInt64" if dtype == nw.UInt64 else "Int64")
    if column.implementation.is_pyarrow():
        return from_arrow(native)
    if dtype == nw.Categorical:
        return pd.Series(column.to_list())
    series = _from_pandas(pd.Series(column.to_numpy()))
    zone = getattr(dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def from_arrow(column: Any) -> pd.Series:
    """Convert a chunked array, with the order of its categories and pandas' own types."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        return _from_dictionary(column.combine_chunks())
    if pa.types.is_struct(column.type) and [f.name for f in column.type] == ["left", "right"]:
        left, right = map(from_arrow, column.flatten())  # as Parquet stores a pd.cut
        return pd.Series(pd.arrays.IntervalArray.from_arrays(left, right))
    if pa.types.is_integer(column.type) and column.null_count:
        return column.to_pandas(types_mapper=pd.ArrowDtype)
    return _from_pandas(column.to_pandas(date_as_object=False))


def _from_dictionary(array: Any) -> pd.Series:
    """Convert Arrow's categorical, whose entries, unlike pandas', may be missing or repeated."""
    import pyarrow as pa

    entries = from_arrow(pa.chunked_array([array.dictionary]))
    entry_codes, categories = pd.factorize(entries)
    entry_codes = np.append(entry_codes, -1)  # for a row that has no entry
    codes = entry_codes[array.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
    return pd.Series(pd.Categorical.from_codes(codes, categories, array.type.ordered))


def numeric(column: pd.Series, what: str) -> Array:
    """Read a column of numbers, with NaN for those missing."""
    if column.dtype.kind not in "fiub":
        if column.dtype.kind in "mMc":
            raise InputError(f"{what} must hold real numbers, not {column.dtype}")
        column = column.astype(object)
        converted = pd.to_numeric(column, errors="coerce")
        text = column[converted.isna().to_numpy() & column.notna().to_numpy()]
        if len(text):
            raise InputError(f"{what} must hold numbers, but has text such as {text.iloc[0]!r}")
        column = converted
    values: Array = column.to_numpy(dtype=float, na_value=np.nan)
    refuse_infinite(int(np.isinf(values).sum()), what)
    return values


def refuse_infinite(count: int, what: str) -> None:
    if count:
        raise InputError(f"{what} is infinite in {rows(count)}; correct or remove them")


def refuse_negative(count: int, what: str) -> None:
    if count:
        raise InputError(f"{what} is negative in {rows(count)}; it must be zero or more")


def report_missing(missing: int, total: int, usable: int, where: Sequence[str] = ()) -> None:
    """Count the rows that are left out for missing values, and insist that some remain."""
    if not usable:
        cause = "each has a missing value or zero weight" if total else "the table is empty"
        raise InputError(f"there are no rows to fit: {cause}")
    if missing:
        columns = f" (in {checks.listing(where)})" if where else ""
        warn(f"left out {rows(missing)} with missing values, of {total:,}{columns}")


def rows(count: int) -> str:
    """Spell a number of rows for a message."""
    return f"{count:,} row{'' if count == 1 else 's'}"
