"""Arguments that are read against a model."""

from typing import Any

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis, matrix_spectrum
from cvxcube.design.bases.eigenspaces import Eigenspaces, PenaltyEigenspaces
from cvxcube.design.models.base import Model


def penalty_space(model: Model, penalty: Any) -> Eigenspaces:
    """Return the eigenspaces of a penalty matrix on a model's coefficients."""
    model.require_dense(model.size)
    matrix = checks.semidefinite(penalty, "the penalty", model.size, model.labels)
    return PenaltyEigenspaces(Basis(matrix_spectrum(matrix)), model.n0)


def one_response(model: Any, problem: str) -> None:
    """Check that a problem was given a model with one response."""
    if not isinstance(model, Model):
        raise InputError(
            f"{problem} needs a Layout, a FormulaModel or a LinearModel, not "
            f"{type(model).__name__}; "
            + (
                "pass its .model"
                if hasattr(model, "model")
                else "build one with Layout.from_frame(frame, response, factors)"
            )
        )
    if len(model.responses) > 1:
        raise InputError(f"{problem} takes one response; fit several together with AffinePLS")


def true_scores(model: Model, truth: Any) -> Array:
    """Map true means, or true coefficients, to ``X beta``."""
    values = checks.numbers(truth, "truth", finite=False, labels=model.labels)
    if values.shape not in (model.shape, (model.size,)):
        raise InputError(
            f"truth must be {model.coefficients_are} of shape {model.shape}, not {values.shape}"
        )
    with np.errstate(invalid="ignore"):
        scores = model.image(values.reshape(-1, 1))[:, 0]
    if not np.isfinite(scores).all():
        raise InputError("truth holds NaN or infinity; only an empty cell may lack a value")
    return scores
