"""Parquet and Feather. Large Parquet stays on disk, for DuckDB to aggregate."""

import glob
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw

from cvxcube.cli.files import sheets, sources
from cvxcube.cli.files.names import position
from cvxcube.cli.files.sheets import Sheet
from cvxcube.core.errors import InputError, MissingExtraError
from cvxcube.design.tables.frames import from_arrow

IN_MEMORY = 1_000_000  # rows


@contextmanager
def damage(form: str = "Parquet") -> Iterator[None]:
    """Report a failure of Arrow or DuckDB, which may come long after a file was opened."""
    try:
        yield
    except Exception as error:
        engine = type(error).__module__.lstrip("_").startswith(("pyarrow", "duckdb"))
        if isinstance(error, MemoryError) or not (
            engine or isinstance(error, OSError | UnicodeError)
        ):
            raise
        raise InputError(f"the file is not readable {form} ({error})") from None


def _require_extra() -> None:
    try:
        import duckdb  # noqa: F401
        import pyarrow.dataset  # noqa: F401
    except ImportError:
        raise MissingExtraError("reading Parquet or Feather", "parquet") from None


def from_bytes(data: bytes, form: str, wanted: Sequence[str], rest: bool) -> Sheet:
    _require_extra()
    from pyarrow import feather, parquet

    with damage(form):
        table = (parquet if form == "Parquet" else feather).read_table(io.BytesIO(data))
        return _sheet(table.select(_places(wanted, table.schema.names, rest)), wanted)


def _places(wanted: Sequence[str], header: list[str], rest: bool) -> list[int]:
    sheets.require(wanted, header)
    if rest:  # but for the row labels that pandas saves
        return [k for k, name in enumerate(header) if not name.startswith("__index_level_")]
    return [position(name, header) for name in wanted]


def _sheet(table: Any, wanted: Sequence[str]) -> Sheet:
    columns = zip(table.schema.names, map(from_arrow, table.columns), strict=True)
    return Sheet.of_columns(dict(columns), wanted)


def from_disk(path: Path, wanted: Sequence[str], lazily: bool, rest: bool) -> Any:
    """Read a file, or a folder of them, as a `Sheet` or as a lazy frame of the wanted names."""
    _require_extra()
    import pyarrow as pa
    from pyarrow import dataset, parquet

    files = _parts(path) if path.is_dir() else [str(path.resolve())]
    with damage():
        folder = str(path.resolve()) if path.is_dir() else None
        hive = {"partitioning": "hive", "partition_base_dir": folder} if folder else {}
        schemas = [dataset.dataset(files, **hive).schema, *map(parquet.read_schema, files[1:])]
        parts = dataset.dataset(
            files, pa.unify_schemas(schemas, promote_options="permissive"), **hive
        )
        header = parts.schema.names
        fields = [parts.schema.field(place) for place in _places(wanted, header, rest)]
        folded = [name.casefold() for name in header]  # DuckDB cannot tell y from Y
        lazily &= all(folded.count(f.name.casefold()) == 1 and _plain(f.type) for f in fields)
        if not lazily or parts.count_rows() <= IN_MEMORY:
            return _sheet(parts.to_table([f.name for f in fields]), wanted)
        frame = nw.from_native(_relation(files, fields, hive=bool(folder)))
        columns = (_in_its_order(parts, f).alias(n) for f, n in zip(fields, wanted, strict=True))
        return frame.select(columns)


def _parts(folder: Path) -> list[str]:
    """List a folder's Parquet files; a leading _ or dot marks one that is no data."""
    inside = sorted(each for each in folder.resolve().rglob("*") if each.is_file())
    names = {f: f.relative_to(folder.resolve()).parts for f in inside}
    files = [f for f in inside if not any(part.startswith(("_", ".")) for part in names[f])]
    others = [f for f in files if sources.format_of(sources.first_bytes(f, 4)) != "Parquet"]
    damaged = [f for f in others if f.suffix == ".parquet"]
    if damaged or len(others) == len(files):
        cause = f"{damaged[0]} is not readable Parquet" if damaged else "it holds no Parquet file"
        raise InputError(f"cannot read the folder {folder}: {cause}")
    return [str(f) for f in files if f not in others]


def _plain(kind: Any) -> bool:
    """Whether DuckDB reads a type as Arrow does."""
    return not (kind.num_fields or hasattr(kind, "extension_name") or str(kind).startswith("dur"))


def _relation(files: list[str], fields: Sequence[Any], *, hive: bool) -> Any:
    import duckdb

    connection = duckdb.connect()
    connection.execute("set enable_progress_bar = false")  # it would go to standard output
    for zone in {getattr(f.type, "tz", None) for f in fields} - {None}:
        if not str(zone).startswith(("+", "-")):
            connection.execute("set TimeZone = ?", [zone])
    names = list(map(glob.escape, files))
    return connection.read_parquet(names, hive_partitioning=hive, union_by_name=len(files) > 1)


def _in_its_order(parts: Any, field: Any) -> nw.Expr:
    """DuckDB reads an ordered categorical as plain text, so take its levels from Arrow."""
    if not getattr(field.type, "ordered", False):
        return nw.col(field.name)
    batches = parts.to_batches([field.name])
    levels = {level: None for batch in batches for level in batch[0].dictionary.to_pylist()}
    return nw.col(field.name).cast(nw.Enum(levels)) if levels else nw.col(field.name)
