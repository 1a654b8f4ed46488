"""Formats whose columns have names and types: Stata, SPSS, SAS and JSON."""

import codecs
import json
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cvxcube.cli.files.decoding import unknown_encoding
from cvxcube.cli.files.names import tidy
from cvxcube.cli.files.options import Options, Role
from cvxcube.cli.files.sheets import Sheet, as_text
from cvxcube.cli.files.values import Conventions
from cvxcube.core.errors import InputError, MissingExtraError

# The function of pyreadstat for each format.
READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
# pyreadstat decodes with iconv, which knows most encodings by the names that Python gives them.
_ICONV_NAMES = {
    "mac-roman": "macintosh",
    "utf-8-sig": "utf-8",
    "euc_jp": "euc-jp",
    "euc_kr": "euc-kr",
}
_JSON_START = re.compile(rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:')


def read_package(
    data: bytes, file_format: str, wanted: Sequence[str], encoding: str | None
) -> Sheet:
    """Read the file of a statistical package, with its value labels beside its codes."""
    try:
        import pyreadstat
    except ImportError:
        raise MissingExtraError(f"reading a {file_format} file", "stats") from None
    reader = getattr(pyreadstat, READERS[file_format])
    encoding = _iconv_name(encoding)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(data)
        try:
            frame, about = reader(str(path), encoding=encoding)
        except MemoryError:
            raise
        except Exception as error:  # a damaged file can fail in any way
            message = f"the file is not a readable {file_format} file ({error})"
            if isinstance(error, UnicodeError) or "encoding" in str(error):
                message += "; name its code page, as in --encoding cp1252"
            raise InputError(message) from None
    labels = {
        frame.columns.get_loc(name): by_code
        for name, by_code in about.variable_value_labels.items()
    }
    return replace(Sheet.of_columns(dict(frame.items()), wanted), value_labels=labels)


def _iconv_name(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        raise unknown_encoding(encoding) from None
    return _ICONV_NAMES.get(name, name)


def with_value_labels(sheet: Sheet, roles: Mapping[str, Role], options: Options) -> Sheet:
    """Replace a factor's codes by their labels, in the order of the codes.

    ``--na`` may name a code or its label.
    """
    if not sheet.value_labels:
        return sheet
    missing_numbers = Conventions(sheet, options).missing_numbers
    cells = sheet.cells.copy(deep=False)
    for name, role in roles.items():
        place = sheet.place(name)
        labels = {code: tidy(text) for code, text in sheet.value_labels.get(place, {}).items()}
        if not labels:
            continue
        missing = [code for code, text in labels.items() if text in options.na]
        column = cells[place].mask(cells[place].isin(["", *options.na, *missing_numbers, *missing]))
        cells[place] = _labelled(column, labels, role)
    return replace(sheet, cells=cells)


def _labelled(column: pd.Series, labels: Mapping[Any, str], role: Role) -> Any:
    if role in ("numbers", "measured"):
        return column
    codes = sorted(column.dropna().unique())
    names = [labels.get(code, as_text(code)) for code in codes]
    if role == "text":
        return column.map(dict(zip(codes, names, strict=True)))
    if role != "labels" and not set(codes) <= set(labels):  # such as an age, with 99 for "refused"
        return column
    levels = pd.Categorical(column, codes, ordered=True)
    if len(set(names)) == len(names):
        return levels.rename_categories(names)
    # Codes that share a label are still different levels.
    return levels if role == "either" else column


def is_json(data: bytes) -> bool:
    return _JSON_START.match(data) is not None


def read_json(text: str, wanted: list[str]) -> Sheet:
    """Read a list of records, a record on each line, or an object of columns."""
    try:
        content = _parse_json(text)
        if isinstance(content, dict) and isinstance(content.get("data"), list):  # as pandas wraps
            content = pd.DataFrame(content["data"], columns=content.get("columns"), dtype=object)
        frame = pd.DataFrame(content, dtype=object).reset_index(drop=True)
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"the file is not a JSON table ({error})") from None
    return Sheet.of_columns({name: column.map(_flat) for name, column in frame.items()}, wanted)


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in text.split("\n") if line.strip()]


def _flat(value: Any) -> Any:
    """Make one cell of a nested value."""
    return json.dumps(value) if isinstance(value, list | dict) else value
