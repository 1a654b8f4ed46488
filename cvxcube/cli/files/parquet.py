"""Parquet: a file stays on disk for DuckDB to aggregate; one from a pipe is already in memory."""

import glob
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw

from cvxcube.cli.files.names import spellings
from cvxcube.errors import InputError, MissingExtraError


def read(source: str | bytes, wanted: Sequence[str]) -> Any:
    """Return a frame of the wanted columns, under the names that the user typed."""
    try:
        import duckdb
        import pyarrow.parquet
    except ImportError:
        raise MissingExtraError("reading Parquet", "parquet") from None
    try:
        if isinstance(source, bytes):
            frame = nw.from_native(pyarrow.parquet.read_table(io.BytesIO(source)))
            columns = [nw.col(name) for name in spellings(wanted, frame.columns)]
        else:
            duckdb.execute("set enable_progress_bar = false")  # it would go to standard output
            frame = nw.from_native(duckdb.read_parquet(glob.escape(str(Path(source).resolve()))))
            with open(source, "rb") as stream:
                file = pyarrow.parquet.ParquetFile(stream)
                found = spellings(wanted, frame.collect_schema().names())
                columns = [_in_its_order(file, name) for name in found]
    except (duckdb.Error, pyarrow.ArrowException, OSError) as error:
        raise InputError(f"the file is not readable Parquet ({error})") from None
    return frame.select(column.alias(name) for column, name in zip(columns, wanted, strict=True))


def _in_its_order(file: Any, name: str) -> nw.Expr:
    """DuckDB reads an ordered categorical as plain text, so take its levels from Arrow."""
    kinds = {field.name: field.type for field in file.schema_arrow}
    if not getattr(kinds.get(name), "ordered", False):
        return nw.col(name)
    batches = file.iter_batches(columns=[name])
    levels = {level: None for batch in batches for level in batch[0].dictionary.to_pylist()}
    return nw.col(name).cast(nw.Enum(levels)) if levels else nw.col(name)
