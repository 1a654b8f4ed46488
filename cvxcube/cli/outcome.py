"""What a command has found, and how it is delivered."""

import io
import json
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cvxcube as cc
from cvxcube.cli.files import writing
from cvxcube.core import checks, whole_files

_PICTURE_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff")
_DOTS_PER_INCH = 150


@dataclass(frozen=True)
class Outcome:
    """A command's result in each form. The table and the plot are made only if asked for."""

    text: str  # for standard output
    fields: Mapping[str, Any]  # for --json
    table: Callable[[], pd.DataFrame]  # for --out
    plot: Callable[[], Any] | None = None  # for --plot
    passed: bool = True  # false if a cross-check disagrees
    fit: cc.Fit | cc.AffineFit | None = None  # for --save

    def save(self, args: Namespace) -> None:
        """Render every file before writing any."""
        files = {}
        if args.out is not None:
            files[args.out] = writing.table_bytes(self.table(), args.out)
        if self.plot is not None and args.plot is not None:
            files[args.plot] = _picture(self.plot, args.plot)
        if self.fit is not None and getattr(args, "save", None) is not None:
            self.fit.save(args.save)
        for path, data in files.items():
            whole_files.write(path, data)

    def json(self, warnings: list[str]) -> str:
        return json.dumps(_strict({**self.fields, "warnings": warnings}), allow_nan=False)


def of_table(
    text: str, table: pd.DataFrame, fields: Mapping[str, Any], passed: bool = True
) -> Outcome:
    return Outcome(text, fields, lambda: table, passed=passed)


def records(table: pd.DataFrame) -> Any:
    """Return a table's rows as JSON holds them."""
    return json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))


def of_crosscheck(report: cc.CrossCheck) -> Outcome:
    table = report.to_frame()
    fields = {"agree": report.agree, "compared": report.compared, "solvers": table.to_dict("index")}
    return of_table(report.summary(), table, fields, report.agree)


def _strict(value: Any) -> Any:
    """Convert a value to strict JSON, which has no arrays of NumPy, no infinity and no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else str(value)
    return value


def _picture(plot: Callable[[], Any], path: str) -> bytes:
    """Draw a plot in the format that its file name asks for."""
    from cvxcube.results.report.plots.figures import pyplot

    picture_format = Path(path).suffix.lower().removeprefix(".") or "png"
    if picture_format not in _PICTURE_FORMATS:
        raise checks.unknown("picture format", picture_format, _PICTURE_FORMATS)
    pyplot().switch_backend("agg")  # which needs no display
    axes = np.ravel(plot())
    figure = axes[0].figure
    stream = io.BytesIO()
    figure.savefig(stream, format=picture_format, dpi=_DOTS_PER_INCH)
    pyplot().close(figure)
    return stream.getvalue()
