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
from cvxcube.core import checks


@dataclass(frozen=True)
class Outcome:
    text: str
    fields: Mapping[str, Any]
    table: Callable[[], pd.DataFrame]
    plot: Callable[[], Any] | None = None
    passed: bool = True

    def save(self, args: Namespace) -> None:
        """Render every file before writing any."""
        files = {}
        if args.out is not None:
            files[args.out] = writing.table_bytes(self.table(), args.out)
        if self.plot is not None and args.plot is not None:
            files[args.plot] = _picture(self.plot, Path(args.plot).suffix.lower()[1:] or "png")
        for path, data in files.items():
            writing.write(path, data)

    def json(self, warnings: list[str]) -> str:
        return json.dumps(_strict({**self.fields, "warnings": warnings}), allow_nan=False)


def of_table(
    text: str, table: pd.DataFrame, fields: Mapping[str, Any], passed: bool = True
) -> Outcome:
    return Outcome(text, fields, lambda: table, passed=passed)


def of_crosscheck(report: cc.CrossCheck) -> Outcome:
    table = report.to_frame()
    fields = {"agree": report.agree, "compared": report.compared, "solvers": table.to_dict("index")}
    return of_table(report.summary(), table, fields, report.agree)


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else str(value)
    return value


def _picture(plot: Callable[[], Any], form: str) -> bytes:
    from cvxcube.results.report.plots.canvas import pyplot

    if form not in (forms := ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff")):
        raise checks.unknown("picture format", form, forms)
    pyplot().switch_backend("agg")
    figure = np.ravel(plot())[0].figure
    figure.savefig(stream := io.BytesIO(), format=form, dpi=150)
    pyplot().close(figure)
    return stream.getvalue()
