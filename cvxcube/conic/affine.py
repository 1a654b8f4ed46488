"""Multiple affine shrinkage of a balanced nominal layout, as an SDP over ``0 <= A <= I``."""

import cvxpy as cp
import numpy as np

from cvxcube.conic.gateway import Gateway
from cvxcube.models.terms import term_name
from cvxcube.risk.affine import AffineRisk, Weight


def plain_problem(risk: AffineRisk, shrink_mean: bool) -> cp.Problem:
    """Return the SDP with a matrix ``A`` named after each term; its value is the risk."""
    identity, most = np.eye(risk.width), risk.n / (risk.n + risk.ridge)
    total, constraints = 0.0, []
    for number, term in enumerate(risk.space.terms):
        at = int(risk.members[number][0])
        A = cp.Variable(identity.shape, symmetric=True, name=term_name(term))
        constraints += (
            [A >> 0, A << most * identity] if term or shrink_mean else [A - most * identity == 0]
        )
        trace = risk.space.rank[at] * (2 * cp.trace(A) - risk.width)
        total += cp.sum_squares(risk.roots[at] @ (identity - A)) + trace
    return cp.Problem(cp.Minimize(total / risk.layout.rank), constraints)


def affine_shrinkage(risk: AffineRisk, term: int, gateway: Gateway) -> Weight:
    """Minimise ``|Z X|^2 - 2 rank tr(X)`` for ``X = I - A``, scaled by the spectrum of ``Z'Z``."""
    at = int(risk.members[term][0])
    _, singular, rows = np.linalg.svd(risk.roots[at] / np.sqrt(risk.space.rank[at]))
    pairs = np.add.outer(singular**2, singular**2) / 2
    identity, least, width = (
        np.eye(risk.width),
        risk.ridge / (risk.n + risk.ridge),
        (1 + pairs) ** -0.5,
    )
    step = cp.Variable(pairs.shape, symmetric=True)
    rise = cp.multiply(width, step)
    slope = 2 * (least * singular**2 - 1) * width.diagonal()
    objective = cp.sum(cp.multiply(pairs * width**2, cp.square(step))) + slope @ cp.diag(step)
    gateway.solve(cp.Problem(cp.Minimize(objective), [rise >> 0, rise << (1 - least) * identity]))
    values, vectors = np.linalg.eigh(rise.value)
    rest = np.where(least + values > 1 - 100 * gateway.accuracy, 1.0, least + values.clip(min=0))
    with np.errstate(divide="ignore"):
        return Weight((risk.n * rest / (1 - rest) - risk.ridge).clip(min=0), rows.T @ vectors)
