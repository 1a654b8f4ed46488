"""What the command reports of a fit: its summary, and the answers that flags ask for."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

import cvxcube as cc
from cvxcube.cli.outcome import Outcome, records
from cvxcube.core.escapes import printable
from cvxcube.results.report.plots import KINDS_OF_A_TERM


def of_fit(args: Namespace, fit: cc.Fit | cc.AffineFit) -> Outcome:
    variance = fit.variance
    loss = fit.model.loss
    fields: dict[str, Any] = {
        "n": fit.model.n,
        "sigma2": variance.value,
        "variance": {"value": variance.value, "df": variance.df, "method": variance.method},
        "risk": fit.risk if loss is None else None,
        "edf": fit.edf,
        "optimality": fit.optimality,
        "solver": fit.solver,
        "orders": fit.orders,
        "terms": fit.term_records(),
    }
    if isinstance(fit, cc.Fit):
        fields["criterion"] = fit.criterion
        fields["objective"] = fit.objective
        fields["lower_bound"] = fit.lower_bound
        with suppress(cc.InputError):  # a constant response has none
            fields["r_squared"] = fit.r_squared
        if loss is not None:
            fields["loss"] = loss.title
            fields["deviance"] = fit.deviance
            with suppress(cc.InputError):  # a quantile has none
                fields["dispersion"] = fit.dispersion

    kind = args.plot_kind or "fit"
    asked = {
        "effects": getattr(args, "effect", []),
        "differences": getattr(args, "differences", []),
    }
    term = asked[kind][0] if kind in KINDS_OF_A_TERM and len(asked[kind]) == 1 else None
    return Outcome(fit.summary(), fields, fit.to_frame, partial(fit.plot, kind, term=term), fit=fit)


def with_answers(args: Namespace, fit: cc.Fit, outcome: Outcome, kind: str) -> Outcome:
    """Add the tables of ``--effect`` and ``--differences``, under titles that give their ``kind``.

    A lone table is what ``--out`` writes.
    """
    effects = {term: fit.effect(term) for term in args.effect}
    differences = {term: fit.differences(term) for term in args.differences}
    titled = {f"Effect of {term}, {kind}": table for term, table in effects.items()}
    titled |= {f"Differences in {term}, {kind}": table for term, table in differences.items()}
    if not titled:
        return outcome

    sections = [f"{title}\n{_as_text(table)}" for title, table in titled.items()]
    fields = dict(outcome.fields)
    if effects:
        fields["effects"] = {term: records(table) for term, table in effects.items()}
    if differences:
        fields["differences"] = {term: records(table) for term, table in differences.items()}
    text = "\n\n".join([outcome.text, *sections])
    return replace(outcome, text=text, fields=fields, table=partial(_only, list(titled.values())))


def _as_text(table: pd.DataFrame) -> str:
    table = table.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
    return str(table.to_string(index=False, float_format="{:.5g}".format))


def _only(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if len(tables) > 1:
        raise cc.InputError("--out writes one table; give one --effect or --differences with it")
    return tables[0]
