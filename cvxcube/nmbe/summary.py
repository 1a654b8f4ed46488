"""Summaries of quadratic estimates."""

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.nmbe.forms import Estimand, Quadratic
from cvxcube.results.report.text import Summary


def quadratic_summary(
    title: str,
    estimand: Estimand,
    estimator: Quadratic,
    D: Array | None,
    objective: float,
    optimum: str,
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
    both = estimator.C, estimand.H
    sizes = [np.trace(each) if D is None else np.vdot(each, D) for each in both]
    kept = [f"{a / b:.1%}" if b > 0 else "all" for a, b in (sizes, map(sample.trace, both))]
    df = f"{sample.df:,.6g} df" if sample.df < np.inf else sample.error.method
    notes = {
        "C": f"rank {estimator.rank} of {sample.model.size}",
        "kept of H": f"{kept[0]} of tr(HD), and {kept[1]} of its noise tr(HB)",
        "c": f"{estimator.c:.6g}",
        "objective": f"{objective:.9g}",
        "variance": f"{sample.variance:.6g} ({df})",
        "optimum": optimum,
    }
    heading = [f"{title} of beta'H beta + h sigma^2", repr(sample.model)]
    return Summary.of(heading, table[["value"]], notes, {"value": ".7g"}, table)
