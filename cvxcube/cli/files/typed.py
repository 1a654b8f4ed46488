"""Formats whose columns have names and types: Stata, SPSS, SAS and JSON."""

import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cvxcube.cli.files.options import Role
from cvxcube.cli.files.sheets import Sheet, as_text
from cvxcube.core.errors import InputError, MissingExtraError

READERS = {"Stata": "dta", "SPSS": "sav", "SAS": "sas7bdat", "SAS transport": "xport"}


def read_package(data: bytes, form: str, roles: Mapping[str, Role]) -> Sheet:
    """A factor's codes are replaced by their labels, and keep their order."""
    try:
        import pyreadstat
    except ImportError:
        raise MissingExtraError(f"reading a {form} file", "stats") from None
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(data)
        try:
            frame, about = getattr(pyreadstat, f"read_{READERS[form]}")(str(path))
        except MemoryError:
            raise
        except Exception as error:  # a damaged file can fail in any way
            raise InputError(f"the file is not a readable {form} file ({error})") from None
    sheet = Sheet.of_columns(dict(frame.items()), list(roles))
    for name, role in roles.items():
        place = sheet.place(name)
        labels = about.variable_value_labels.get(frame.columns[place], {})
        codes = sorted(sheet.cells[place].dropna().unique())
        names = [labels.get(code, as_text(code)) for code in codes]
        labelled = role == "labels" or (role == "ordered" and set(codes) <= set(labels))
        if labels and labelled and len(set(names)) == len(names):
            column = pd.Categorical(sheet.cells[place], codes, ordered=True)
            sheet.cells[place] = column.rename_categories(names)
    return sheet


def is_json(text: str) -> bool:
    return re.match(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:', text) is not None


def read_json(text: str, wanted: list[str]) -> Sheet:
    """Read a list of records, a record on each line, or an object of columns."""
    try:
        try:
            found = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            found = [json.loads(line) for line in text.split("\n") if line.strip()]
        if isinstance(found, dict) and isinstance(found.get("data"), list):  # as pandas wraps them
            found = pd.DataFrame(found["data"], columns=found.get("columns"), dtype=object)
        frame = pd.DataFrame(found, dtype=object).reset_index(drop=True)
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"the file is not a JSON table ({error})") from None
    return Sheet.of_columns({name: column.map(_flat) for name, column in frame.items()}, wanted)


def _flat(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
