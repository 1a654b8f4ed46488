"""Arguments that are read against a model."""

from typing import Any

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.basis import Basis, matrix_spectrum
from cvxcube.design.bases.eigenspaces import Eigenspaces, PenaltyEigenspaces
from cvxcube.design.grids.design import GridDesign
from cvxcube.design.models.base import Model


def penalty_space(statistics: Statistics, penalty: Any) -> Eigenspaces:
    """Return the eigenspaces of a penalty matrix on a model's coefficients."""
    design = statistics.design
    statistics.effort.require_dense(design.size)
    matrix = checks.semidefinite(penalty, "the penalty", design.size, design.labels)
    return PenaltyEigenspaces(Basis(matrix_spectrum(matrix)), statistics.spaces[0].n0)


def one_response(model: Any, problem: str) -> None:
    """Check that a problem was given a model with one response."""
    if not isinstance(model, Model):
        advice = "build one with Layout.from_frame(frame, response, factors)"
        if hasattr(model, "model"):
            advice = "pass its .model"
        raise InputError(
            f"{problem} needs a Layout, a FormulaModel or a LinearModel, not "
            f"{type(model).__name__}; {advice}"
        )
    if len(model.responses) > 1:
        raise InputError(f"{problem} takes one response; fit several together with AffinePLS")


def one_squared_response(model: Any, problem: str) -> None:
    """Check that as well, and that its loss is squared error."""
    one_response(model, problem)
    model.require_squared_loss(problem, "build the model without loss=")


def true_scores(statistics: Statistics, truth: Any) -> Array:
    """Map true means, or true coefficients, to the expectation of the scores."""
    design = statistics.design
    values = checks.numbers(truth, "truth", finite=False, labels=design.labels)
    if values.shape not in (design.shape, (design.size,)):
        what = "cell means" if isinstance(design, GridDesign) else "coefficients"
        raise InputError(f"truth must be {what} of shape {design.shape}, not {values.shape}")
    with np.errstate(invalid="ignore"):
        scores = statistics.image(values.reshape(-1, 1))[:, 0]
    if not np.isfinite(scores).all():
        raise InputError("truth holds NaN or infinity; only an empty cell may lack a value")
    return scores
