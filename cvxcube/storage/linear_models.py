"""The record of a linear model: its columns, and a square root of ``X'X`` in place of ``X``."""

from dataclasses import dataclass, field

import numpy as np

from cvxcube.design.bases.terms import Terms
from cvxcube.design.matrices.design import MatrixDesign
from cvxcube.design.matrices.statistics import Factorisation, MatrixStatistics
from cvxcube.design.models.linear import LinearModel, MatrixModel
from cvxcube.storage.archive import Record
from cvxcube.storage.factors import basis_from, basis_record
from cvxcube.storage.points import require_shape


@dataclass(frozen=True, eq=False, repr=False)
class SavedLinearModel(LinearModel):
    """Still a `LinearModel` to its user, but made from its parts."""

    known_total_squares: float = field(kw_only=True)

    def total_squares(self) -> float:
        return self.known_total_squares


def linear_model_record(model: MatrixModel) -> Record:
    statistics = model.statistics
    design = statistics.design
    within, _ = statistics.within
    record = {
        "names": design.names,
        "named": design.named,
        "n": statistics.n,
        "root": statistics.root,
        "scores": statistics.scores()[:, 0],
        "total_squares": model.total_squares(),
        "within": float(within[0, 0]),
    }
    if design.blocks is not None:
        basis, terms = design.blocks
        record["blocks"] = {"basis": basis_record(basis), "terms": list(terms)}
    if design.penalty_basis is not None:
        record["penalty"] = basis_record(design.penalty_basis)
    return record


def linear_model_from(record: Record) -> LinearModel:
    blocks = None
    if "blocks" in record:
        terms = Terms([tuple(term) for term in record["blocks"]["terms"]])
        blocks = (basis_from(record["blocks"]["basis"]), terms)
    penalty_basis = basis_from(record["penalty"]) if "penalty" in record else None
    design = MatrixDesign(tuple(record["names"]), record["named"], blocks, penalty_basis)
    require_shape(record["root"].shape, (len(record["scores"]), design.size), "statistics")

    # A last row, of zeros, carries the part of the response that no coefficients can fit.
    X = np.vstack([record["root"], np.zeros(design.size)])
    y = np.append(record["scores"], np.sqrt(record["within"]))
    statistics = MatrixStatistics(Factorisation(design, X, y, record["n"]))
    return SavedLinearModel(statistics, None, ("y",), known_total_squares=record["total_squares"])
