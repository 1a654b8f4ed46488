"""The summary of a quadratic estimate."""

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.nmbe.forms import Estimand, Quadratic
from cvxcube.results.report.fits import source
from cvxcube.results.report.text import Summary


def quadratic_summary(
    heading: list[str],
    estimand: Estimand,
    estimator: Quadratic,
    D: Array | None,
    objective: float,
    optimum: dict[str, str],
) -> Summary:
    """Tabulate the three estimates, and say how much of ``H`` the estimator's ``C`` keeps."""
    sample = estimand.sample
    table = pd.DataFrame(
        {
            "value": [estimator.estimate(sample), estimand.naive, estimand.unbiased],
            "": ["", "biased upward", "can be negative"],
        },
        index=pd.Index(["estimate", "naive", "unbiased"], name="estimator"),
    )
    size_kept = _share(_trace(estimator.C, D), _trace(estimand.H, D))
    noise_kept = _share(sample.noise(estimator.C), sample.noise(estimand.H))
    notes = {
        "C": f"rank {estimator.rank} of {len(estimand.H)}",
        "kept of H": f"{size_kept} of tr(HD), and {noise_kept} of its noise tr(HB)",
        "c": f"{estimator.c:.6g}",
        "objective": f"{objective:.9g}",
        "variance": f"{sample.variance:.6g} ({source(sample.variance_estimate)})",
    }
    return Summary.of(heading, table[["value"]], notes | optimum, {"value": ".7g"}, table)


def _trace(matrix: Array, D: Array | None) -> float:
    """Return ``tr(matrix @ D)``; None is the identity."""
    return float(np.trace(matrix) if D is None else np.vdot(matrix, D))


def _share(part: float, whole: float) -> str:
    return f"{part / whole:.1%}" if whole > 0 else "all"
