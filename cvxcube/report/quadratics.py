"""Summaries of quadratic estimates."""

import pandas as pd

from cvxcube.quadratic.forms import Estimand, Quadratic
from cvxcube.report.text import Summary


def quadratic_summary(
    title: str, estimand: Estimand, estimator: Quadratic, objective: float, solver: str, method: str
) -> Summary:
    sample = estimand.sample
    table = pd.DataFrame(
        {
            "value": [
                estimator.value(sample.coef, sample.variance),
                estimand.naive,
                estimand.unbiased,
            ],
            "": ["", "biased upward", "can be negative"],
        },
        index=pd.Index(["estimate", "naive", "unbiased"], name="estimator"),
    )
    how = f" ({method})" if method != solver else ""
    notes = {
        "C": f"rank {estimator.rank} of {sample.model.size}",
        "c": f"{estimator.c:.6g}",
        "objective": f"{objective:.9g}",
        "variance": f"{sample.variance:.6g} ({sample.df:,} df)",
        "optimum": f"global, by {solver}{how}",
    }
    heading = [f"{title} of beta'H beta + h sigma^2", repr(sample.model)]
    return Summary.of(heading, table[["value"]], notes, {"value": ".7g"}, table)
