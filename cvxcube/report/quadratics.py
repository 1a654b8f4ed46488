"""Summaries of quadratic estimates."""

from typing import TYPE_CHECKING

import pandas as pd

from cvxcube.report.text import Summary

if TYPE_CHECKING:
    from cvxcube.estimators.quadratic_fit import QuadraticFit


def summary(fit: "QuadraticFit") -> Summary:
    sample = fit._estimand.sample
    table = pd.DataFrame(
        {
            "value": [fit.estimate, fit.naive, fit.unbiased],
            "": ["", "biased upward", "can be negative"],
        },
        index=pd.Index(["estimate", "naive", "unbiased"], name="estimator"),
    )
    method = f" ({fit.method})" if fit.method != fit.solver else ""
    notes = {
        "C": f"rank {fit._estimator.rank} of {sample.model.size}",
        "c": f"{fit.c:.6g}",
        "objective": f"{fit.objective:.9g}",
        "variance": f"{fit.sigma2:.6g} ({sample.df:,} df)",
        "optimum": f"global, by {fit.solver}{method}",
    }
    heading = [f"{fit._title} of beta'H beta + h sigma^2", repr(sample.model)]
    return Summary.of(heading, table[["value"]], notes, {"value": ".7g"}, table)
