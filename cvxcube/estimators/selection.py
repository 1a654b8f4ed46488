"""The total mean squared error of a linear estimator, and choices made by its NMBE."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.bases.points import CubePoint, shrinkage_pair
from cvxcube.core import checks, limits
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.core.progress import Clock
from cvxcube.core.threads import blas_threads
from cvxcube.estimators.nmbe import minimum_biased
from cvxcube.estimators.problem import Route
from cvxcube.models.base import Model, one_response
from cvxcube.models.linear import LinearModel
from cvxcube.quadratic.discrepancy import Reduction
from cvxcube.quadratic.forms import Estimand, Sample
from cvxcube.smoothers.dense import HypercubeSystem

# A candidate's description, and the matrices that map beta to its bias and noise to its error.
Candidate = tuple[dict[str, Any], Array, Array]


def total_mse(model: Model, L: Any, K: Any = None) -> tuple[Array, float]:
    """Return ``H`` and ``h`` for which ``beta'H beta + h sigma^2 = E|Ly - K beta|^2``.

    ``K`` is the identity by default. For a layout, ``L`` acts on the cell means, in C order.

    Examples
    --------
    >>> import cvxcube as cc
    >>> model = cc.LinearModel([[1.0], [1.0]], [1.0, 3.0])
    >>> total_mse(model, [[0.25, 0.25]])
    (array([[0.25]]), 0.125)
    """
    one_response(model, "total_mse")
    (X, weights), K = model.observed_design, _target(model, K)
    L, shape = np.atleast_2d(checks.numbers(L, "L")), (len(K), len(X))
    if L.shape != shape:
        raise InputError(f"L must have shape {shape}, to map the data to K beta, not {L.shape}")
    bias = L @ X - K
    return bias.T @ bias, float(np.sum(L**2 / weights))


def select_variables(
    model: LinearModel,
    *,
    always: Iterable[int | str] = (),
    max_size: int | None = None,
    K: Any = None,
    D: Any = None,
    weight: float = 1,
) -> pd.DataFrame:
    """Rank subsets of the columns by the NMBE of their fit's total mean squared error.

    Parameters
    ----------
    model : LinearModel
    always : list, optional
        Columns that every subset has, such as the intercept.
    max_size : int, optional
        The most columns in a subset, those included.
    K : array_like, optional
        The error is that of estimating ``K beta``. The default is ``X``: the fitted values.
    D, weight
        As for `NMBE`.

    Returns
    -------
    DataFrame
        ``variables``, ``size``, ``nmbe``, ``unbiased`` and ``naive``, best first.

    Examples
    --------
    >>> import cvxcube as cc
    >>> X = {"one": [1] * 5, "x": [0, 1, 2, 3, 4], "noise": [1, -1, 0, 1, -1]}
    >>> model = cc.LinearModel(X, [0.3, 1.1, 1.6, 3.1, 4.2])
    >>> select_variables(model, always=["one"])["variables"][0]
    ('one', 'x')
    """
    sample = _sample(model, "select_variables")
    fixed = set(model.column_numbers(always, "always"))
    free = [j for j in range(model.size) if j not in fixed]
    most = model.size if max_size is None else checks.whole(max_size, "max_size", len(fixed))
    sizes = range(min(most, model.size) - len(fixed) + 1)
    count = sum(comb(len(free), size) for size in sizes)
    limits.require(count, limits.SUBMODELS, "the number of subsets", "set max_size, or always")

    def candidates() -> Iterator[Candidate]:
        for chosen in (sorted([*fixed, *c]) for size in sizes for c in combinations(free, size)):
            operator = np.zeros((model.size, model.size))
            if chosen:
                lengths = np.linalg.norm(sample.root[:, chosen], axis=0)
                operator[chosen] = (
                    np.linalg.pinv(sample.root[:, chosen] / lengths) / lengths[:, None]
                )
            bias = operator @ sample.root - np.eye(model.size)
            bias[:, chosen] = 0.0  # exactly, so that the full model is unbiased
            names = tuple(model.names[j] for j in chosen)
            yield {"variables": names, "size": len(chosen)}, bias, operator

    return _ranked(sample, candidates(), K, D, weight)


def select_ridge(
    model: LinearModel,
    penalties: Iterable[float],
    *,
    K: Any = None,
    D: Any = None,
    weight: float = 1,
) -> pd.DataFrame:
    """Rank ridge parameters by the NMBE of their fit's total mean squared error.

    Each candidate is ``PLS(model, penalty)``, so a model's own penalty matrix is honoured. The
    other arguments and the table are those of `select_variables`, with a ``penalty`` column.

    Examples
    --------
    >>> import cvxcube as cc
    >>> model = cc.LinearModel([[1, 0], [1, 1], [1, 2], [1, 3]], [0.4, -0.6, 0.7, -0.1])
    >>> select_ridge(model, [0, 1, 100])["penalty"].tolist()
    [100.0, 1.0, 0.0]
    """
    sample = _sample(model, "select_ridge")
    values = checks.numbers(
        list(penalties) if isinstance(penalties, Iterable) else [], "penalties", finite=False
    )
    if values.ndim != 1 or not len(values) or not (values >= 0).all():
        raise InputError("penalties must be a list of nonnegative numbers")
    space = model.spaces[0]
    basis, design = space.bases[0].matrix, model.design(space)

    def candidates() -> Iterator[Candidate]:
        for nu in values.tolist():
            penalties = CubePoint(space, nu=np.full(len(space.terms), nu)).penalties[space.owner]
            c, rest = shrinkage_pair(penalties, 1.0)
            system = HypercubeSystem(design, None, c, rest, np.zeros((len(c), 0)))
            operator = basis @ (c[:, None] * system.response())
            yield (
                {"penalty": nu},
                (operator @ sample.root - np.eye(model.size)) * (nu > 0),
                operator,
            )

    return _ranked(sample, candidates(), K, D, weight)


def _sample(model: LinearModel, name: str) -> Sample:
    if not isinstance(model, LinearModel):
        raise InputError(f"{name} needs a LinearModel; for a layout, see Submodels and Penalty")
    return Sample.of(model, name)


def _target(model: Model, K: Any) -> Array:
    if K is None:
        return np.eye(model.size)
    labels = model.labels if isinstance(K, pd.Series) else [(), *model.labels]
    matrix = np.atleast_2d(checks.numbers(K, "K", labels=labels))
    if matrix.ndim != 2 or matrix.shape[1] != model.size:
        raise InputError(f"K must have {model.size} columns, but has shape {matrix.shape}")
    return matrix


def _ranked(
    sample: Sample, candidates: Iterator[Candidate], K: Any, D: Any, weight: float
) -> pd.DataFrame:
    model, rows = sample.model, []
    target = sample.root if K is None else _target(model, K)
    D = None if D is None else checks.semidefinite(D, "D", model.size, model.labels)
    reduction = Reduction(sample, D, checks.scalar(weight, "weight", positive=True))
    with Clock() as clock, blas_threads(model.size):
        for row, bias, operator in candidates:
            clock.tick()
            root = target @ bias
            estimand = Estimand(sample, root.T @ root, float(np.sum((target @ operator) ** 2)))
            found = minimum_biased(estimand, lambda: reduction, Route("direct", None, clock))[0]
            nmbe = found.value(sample.coef, sample.variance)
            rows.append(
                row | {"nmbe": nmbe, "unbiased": estimand.unbiased, "naive": estimand.naive}
            )
    return pd.DataFrame(rows).sort_values("nmbe", kind="stable", ignore_index=True)
