"""Large Parquet, left on disk for DuckDB to aggregate.

DuckDB has no say in what a cell means. The distinct cells of a factor are read by the rules in
`values`, and DuckDB looks each row up among them. A file whose rows must be seen together, as
when some may be totals, is left to be read into memory.
"""

import glob
from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from cvxcube.cli.files import arrow, totals
from cvxcube.cli.files.options import Options, Role
from cvxcube.cli.files.values import EVIDENCE_ROWS, Conventions
from cvxcube.design.tables.frames import from_arrow

IN_MEMORY = 1_000_000  # rows; a file with no more is read into memory
_FILE_NAME = "filename"  # the column in which DuckDB gives each row's file


def read(
    parquet: arrow.ParquetFiles, roles: Mapping[str, Role], options: Options
) -> nw.LazyFrame[Any] | None:
    """Return a lazy frame of the columns in ``roles``, or None if they must be read whole."""
    if options.na or options.date_format or options.fill_down:
        return None
    fields = dict(zip(roles, parquet.fields(list(roles)), strict=True))
    with arrow.damage():
        if parquet.dataset.count_rows() <= IN_MEMORY or not _suits_duckdb(parquet, fields, roles):
            return None
        stored_names = [field.name for field in fields.values()]
        top = arrow.sheet_of(parquet.dataset.head(EVIDENCE_ROWS, columns=stored_names), list(roles))
        conventions = Conventions(top, options)

        lookups = {}
        for name, role in roles.items():
            if role == "numbers" or _is_read_as_stored(top.column(name), fields[name].type):
                continue
            stored, row_numbers = _distinct_cells(parquet, fields[name].name)
            cells = from_arrow(stored).set_axis(row_numbers).rename(name)
            if not options.keep_totals and totals.has_suspects(cells):
                return None
            values = conventions.read(cells, role)
            if _has_alphabetical_order(values):
                return None
            lookups[name] = (stored, values)
        return _looked_up(parquet, fields, lookups)


def _suits_duckdb(
    parquet: arrow.ParquetFiles, fields: Mapping[str, Any], roles: Mapping[str, Role]
) -> bool:
    """Whether DuckDB finds each column by its name, and reads its type as Arrow does."""
    import pyarrow as pa

    header = [name.casefold() for name in parquet.dataset.schema.names]  # it cannot tell y from Y
    if _FILE_NAME in header:
        return False
    numbers = [pa.types.is_integer, pa.types.is_float32, pa.types.is_float64, pa.types.is_decimal]
    numbers.append(pa.types.is_boolean)
    others = [pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary]
    others += [pa.types.is_timestamp, pa.types.is_date]
    for name, field in fields.items():
        allowed = numbers if roles[name] == "numbers" else numbers + others
        if header.count(field.name.casefold()) > 1 or not any(is_a(field.type) for is_a in allowed):
            return False
    return True


def _is_read_as_stored(top: pd.Series, stored_type: Any) -> bool:
    """Whether the rules keep a factor's cells as they are, given the ``top`` of its column."""
    import pyarrow as pa

    if pa.types.is_floating(stored_type):
        return bool((top % 1 > 0).any())  # whole numbers become integers
    kept_types = (pa.types.is_integer, pa.types.is_boolean, pa.types.is_temporal)
    return any(is_a(stored_type) for is_a in kept_types)


def _distinct_cells(parquet: arrow.ParquetFiles, name: str) -> tuple[Any, pd.Index]:
    """Return the different cells of a column, and the row in which each first appears."""
    import pyarrow as pa

    def first_places(column: Any) -> Any:
        return np.flatnonzero(~from_arrow(column).duplicated())

    found = []
    row_numbers = []
    first_row = 1
    for batch in parquet.dataset.to_batches([name]):
        places = first_places(pa.chunked_array([batch[0]]))
        found.append(batch[0].take(places))
        row_numbers.append(first_row + places)
        first_row += len(batch)
    cells = pa.chunked_array(found)
    places = first_places(cells)
    return cells.take(places), pd.Index(np.concatenate(row_numbers)[places])


def _is_ordered(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) and bool(values.cat.ordered)


def _has_alphabetical_order(values: pd.Series) -> bool:
    """In DuckDB, such an order cannot be told from none."""
    return _is_ordered(values) and bool(values.cat.categories.is_monotonic_increasing)


def _looked_up(
    parquet: arrow.ParquetFiles,
    fields: Mapping[str, Any],
    lookups: Mapping[str, tuple[Any, pd.Series]],
) -> nw.LazyFrame[Any]:
    """Select the wanted columns, and put values for the cells of those that have a lookup."""
    connection = _connect(fields)
    files = [glob.escape(file) for file in parquet.dataset.files]
    rows = connection.read_parquet(
        files, hive_partitioning=False, union_by_name=len(files) > 1, filename=True
    )
    joins = []
    if parquet.partition_names:
        connection.register("partitions", _partitions_by_file(parquet))
        joins.append(f"join partitions on stored.{_FILE_NAME} = partitions.{_FILE_NAME}")

    selected = []
    renamed = []
    for k, (name, field) in enumerate(fields.items()):
        table = "partitions" if field.name in parquet.partition_names else "stored"
        source = table + '."' + field.name.replace('"', '""') + '"'
        column = nw.col(f"column{k}")
        if name in lookups:
            stored, values = lookups[name]
            connection.register(f"lookup{k}", _lookup_table(stored, values))
            joins.append(f"left join lookup{k} on {source} = lookup{k}.cell")
            source = f"lookup{k}.value"
            if _is_ordered(values):
                column = column.cast(nw.Enum(values.cat.categories))
        selected.append(f"{source} as column{k}")
        renamed.append(column.alias(name))
    query = f"select {', '.join(selected)} from stored {' '.join(joins)}"
    frame: nw.LazyFrame[Any] = nw.from_native(rows.query("stored", query))
    return frame.select(renamed)


def _connect(fields: Mapping[str, Any]) -> Any:
    import duckdb

    connection = duckdb.connect()
    connection.execute("set enable_progress_bar = false")  # it would go to standard output
    for field in fields.values():
        zone = getattr(field.type, "tz", None)
        if zone and not zone.startswith(("+", "-")):  # DuckDB knows zones by name only
            connection.execute("set TimeZone = ?", [zone])
    return connection


def _partitions_by_file(parquet: arrow.ParquetFiles) -> Any:
    import pyarrow as pa
    from pyarrow import dataset

    records = [
        {_FILE_NAME: file.path, **dataset.get_partition_keys(file.partition_expression)}
        for file in parquet.dataset.get_fragments()
    ]
    schema = pa.schema([(name, pa.string()) for name in [_FILE_NAME, *parquet.partition_names]])
    return pa.Table.from_pylist(records, schema)


def _lookup_table(stored: Any, values: pd.Series) -> Any:
    """Pair each cell with its value. A cell whose value is missing is left out."""
    import pyarrow as pa

    present = values.notna().to_numpy()
    values = values[present]
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.cat.categories.dtype)
    return pa.table({"cell": stored.filter(present), "value": pa.array(values)})
