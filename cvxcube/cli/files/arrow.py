"""Parquet and Feather, read into memory by Arrow."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from cvxcube.cli.files import sheets, sources
from cvxcube.cli.files.names import position
from cvxcube.cli.files.sheets import Sheet
from cvxcube.core.errors import InputError, MissingExtraError
from cvxcube.design.tables.frames import from_arrow

FORMATS = ("Parquet", "Feather")
_PANDAS_ROW_LABELS = "__index_level_"  # how the names of those columns start


@contextmanager
def damage(file_format: str = "Parquet") -> Iterator[None]:
    """Report a failure of Arrow or DuckDB, which may come long after a file was opened."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        from_engine = type(error).__module__.lstrip("_").startswith(("pyarrow", "duckdb"))
        if from_engine or isinstance(error, OSError | UnicodeError):
            raise InputError(f"the file is not readable {file_format} ({error})") from None
        raise


def from_bytes(data: bytes, file_format: str, wanted: Sequence[str], every_column: bool) -> Sheet:
    _require_extra()
    from pyarrow import feather, parquet

    reader = parquet if file_format == "Parquet" else feather
    with damage(file_format):
        table = reader.read_table(io.BytesIO(data))
        places = _places(table.schema.names, wanted, every_column)
        return sheet_of(table.select(places), wanted)


def sheet_of(table: Any, wanted: Sequence[str]) -> Sheet:
    """Turn an Arrow table into a sheet, which must have the wanted columns."""
    columns = zip(table.schema.names, map(from_arrow, table.columns), strict=True)
    return Sheet.of_columns(dict(columns), wanted)


@dataclass(frozen=True, eq=False)
class ParquetFiles:
    """One Parquet file, or a folder of them.

    Within that folder, a folder named ``g=007`` is a partition: its rows have the text ``007`` in
    a column ``g``.
    """

    dataset: Any  # Arrow's view of all the files as one table
    partition_names: list[str]

    @classmethod
    def at(cls, path: Path) -> "ParquetFiles":
        _require_extra()
        import pyarrow as pa
        from pyarrow import dataset, parquet

        root = path.resolve()
        files = _parquet_files_in(path) if path.is_dir() else [root]
        with damage():
            schemas = [parquet.read_schema(file) for file in files]
            stored = pa.unify_schemas(schemas, promote_options="permissive")
            # Left to itself, Arrow would guess a partition's type, and read 007 as 7.
            names = [name for name in _partition_names(files, root) if name not in stored.names]
            partitions = pa.schema([(name, pa.string()) for name in names])
            whole = dataset.dataset(
                list(map(str, files)),
                pa.unify_schemas([stored, partitions]),
                partitioning=dataset.partitioning(partitions, flavor="hive") if names else None,
                partition_base_dir=str(root),
            )
        return cls(whole, names)

    def fields(self, wanted: Sequence[str], every_column: bool = False) -> list[Any]:
        """Return the name and type, as stored, of each column to be read."""
        schema = self.dataset.schema
        return [schema.field(place) for place in _places(schema.names, wanted, every_column)]

    def sheet(self, wanted: Sequence[str], every_column: bool) -> Sheet:
        names = [field.name for field in self.fields(wanted, every_column)]
        with damage():
            return sheet_of(self.dataset.to_table(names), wanted)


def _require_extra() -> None:
    try:
        import duckdb  # noqa: F401
        import pyarrow.dataset  # noqa: F401
    except ImportError:
        raise MissingExtraError("reading Parquet or Feather", "parquet") from None


def _places(header: list[str], wanted: Sequence[str], every_column: bool) -> list[int]:
    sheets.require(wanted, header)
    if every_column:
        return [k for k, name in enumerate(header) if not name.startswith(_PANDAS_ROW_LABELS)]
    return [position(name, header) for name in wanted]


def _parquet_files_in(folder: Path) -> list[Path]:
    """List the data in a folder. A leading _ or dot marks a file or folder as something else."""
    root = folder.resolve()
    files = []
    for file in sorted(root.rglob("*")):
        hidden = any(part.startswith(("_", ".")) for part in file.relative_to(root).parts)
        if hidden or not file.is_file():
            continue
        if sources.is_parquet(file):
            files.append(file)
        elif file.suffix == ".parquet":
            raise InputError(f"cannot read the folder {folder}: {file} is not readable Parquet")
    if not files:
        raise InputError(f"cannot read the folder {folder}: it holds no Parquet file")
    return files


def _partition_names(files: Sequence[Path], root: Path) -> list[str]:
    """Find the folders named ``name=value`` that lie below ``root``."""
    folders = [part for file in files for part in file.relative_to(root).parts[:-1]]
    names = [unquote(folder.partition("=")[0]) for folder in folders if "=" in folder]
    return list(dict.fromkeys(names))
