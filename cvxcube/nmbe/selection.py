"""The total mean squared error of a linear estimator, and choices made by its NMBE."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks, limits
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, warn
from cvxcube.core.progress import Clock
from cvxcube.core.threads import blas_threads
from cvxcube.design.base.design import Design
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.matrices.blocks import column_numbers
from cvxcube.design.models.arguments import one_squared_response
from cvxcube.design.models.base import Model
from cvxcube.design.models.linear import MatrixModel
from cvxcube.nmbe.columns import column_spreads, observed_design
from cvxcube.nmbe.forms import Estimates, Sample, quadratic_model, read_form
from cvxcube.nmbe.scoring import Scorer
from cvxcube.nmbe.subsets import BEST, OutOfTime, SubsetSearch
from cvxcube.objective.smoothers.dense import HypercubeSystem


def total_mse(model: Model, L: Any, K: Any = None) -> tuple[Array, float]:
    """Write the total mean squared error ``E|Ly - K beta|^2`` as ``beta'H beta + h sigma^2``.

    Parameters
    ----------
    model : LinearModel, Layout or FormulaModel
        With one response.
    L : array_like
        The linear estimator, with a column for each observation. For a layout it acts on the
        observed cells' means, in C order.
    K : array_like, optional
        What is estimated is ``K beta``. The default is the identity.

    Returns
    -------
    H : ndarray
    h : float
        The two arguments that `NMBE` needs to estimate that error.

    Examples
    --------
    >>> import cvxcube as cc
    >>> model = cc.LinearModel([[1.0], [1.0]], [1.0, 3.0])
    >>> total_mse(model, [[0.25, 0.25]])
    (array([[0.25]]), 0.125)
    """
    one_squared_response(model, "total_mse")
    X, weights = observed_design(model)
    K = np.eye(model.design.size) if K is None else _read_K(K, model.design)
    L = np.atleast_2d(checks.numbers(L, "L"))
    shape = len(K), len(X)
    if L.shape != shape:
        raise InputError(f"L must have shape {shape}, to map the data to K beta, not {L.shape}")
    bias = L @ X - K
    return bias.T @ bias, float(np.sum(L**2 / weights))


def select_variables(
    model: MatrixModel,
    *,
    always: Iterable[int | str] = (),
    max_size: int | None = None,
    K: Any = None,
    D: Any = None,
    weight: float = 1,
    standardize: bool = False,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Rank subsets of the columns by the NMBE of their fit's total mean squared error.

    Parameters
    ----------
    model : LinearModel
        Its ``X`` must have full column rank.
    always : list, optional
        Columns that every subset has, such as the intercept.
    max_size : int, optional
        The most columns in a subset, those included.
    K : array_like, optional
        The error is that of estimating ``K beta``. The default is ``X``: the fitted values.
    D, weight, standardize
        As for `NMBE`.
    time_limit : float, optional
        Seconds, after which the best subsets so far are returned, with a warning.

    Returns
    -------
    DataFrame
        ``variables``, ``size``, ``nmbe``, ``unbiased`` and ``naive``, best first. It lists every
        subset up to 65,536. Beyond that, or at the time limit, it has the best 20 that were found,
        and ``attrs["exact"]`` says whether those are proved to be the best.

    Examples
    --------
    >>> import cvxcube as cc
    >>> X = {"one": [1] * 5, "x": [0, 1, 2, 3, 4], "noise": [1, -1, 0, 1, -1]}
    >>> model = cc.LinearModel(X, [0.3, 1.1, 1.6, 3.1, 4.2])
    >>> select_variables(model, always=["one"])["variables"][0]
    ('one', 'x')
    """
    if time_limit is not None:
        checks.scalar(time_limit, "time_limit", positive=True, finite=False)
    clock = Clock(time_limit)
    scorer = _read_scorer(model, "select_variables", K, D, weight, standardize)
    names = model.names
    fixed = set(column_numbers(names, always, "always"))
    max_size = len(names) if max_size is None else checks.whole(max_size, "max_size", len(fixed))
    search = SubsetSearch(scorer.sample, fixed, max_size, scorer.of_subset, clock)

    listed = search.count <= limits.SUBMODELS
    doubt = None
    with clock, blas_threads(len(names)):
        try:
            if not listed or time_limit is not None:
                search.exchange()  # it finds good subsets early
            if listed:
                search.score_all()
            elif scorer.shortfall is None:
                doubt = "K or a singular D leaves no bound"
            elif not search.prove(scorer.shortfall):
                doubt = "its bound is too weak here"
        except OutOfTime:
            doubt = f"it was stopped at the time limit of {time_limit:g} s"
    if doubt:
        warn(f"the search among subsets is not exact, since {doubt}; a better one may exist")

    candidates: dict[str, list[Any]] = {
        "variables": [tuple(names[column] for column in subset) for subset in search.scored],
        "size": [len(subset) for subset in search.scored],
    }
    table = _ranked(candidates, list(search.scored.values()), exact=not doubt)
    return table if listed and not doubt else table[:BEST]


def select_ridge(
    model: MatrixModel,
    penalties: Iterable[float],
    *,
    K: Any = None,
    D: Any = None,
    weight: float = 1,
    standardize: bool = False,
) -> pd.DataFrame:
    """Rank ridge parameters by the NMBE of their fit's total mean squared error.

    Parameters
    ----------
    model : LinearModel
        Its ``X`` must have full column rank.
    penalties : list of float
        Each candidate is ``PLS(model, penalty)``, so a model's own penalty matrix is honoured.
    K, D, weight
        As for `select_variables`.
    standardize : bool
        As for `NMBE`. The penalty too then acts on the coefficients of columns at unit spread.

    Returns
    -------
    DataFrame
        ``penalty``, ``nmbe``, ``unbiased`` and ``naive``, best first.

    Examples
    --------
    >>> import cvxcube as cc
    >>> model = cc.LinearModel([[1, 0], [1, 1], [1, 2], [1, 3]], [0.4, -0.6, 0.7, -0.1])
    >>> select_ridge(model, [0, 1, 100])["penalty"].tolist()
    [100.0, 1.0, 0.0]
    """
    scorer = _read_scorer(model, "select_ridge", K, D, weight, standardize)
    given = list(penalties) if isinstance(penalties, Iterable) else []
    values = checks.numbers(given, "penalties", finite=False)
    if values.ndim != 1 or not len(values) or not (values >= 0).all():
        raise InputError("penalties must be a list of nonnegative numbers")
    with blas_threads(model.design.size):
        estimates = _ridge_estimates(scorer, model.statistics.spaces[0], values.tolist())
    return _ranked({"penalty": values.tolist()}, estimates, exact=True)


def _ridge_estimates(scorer: Scorer, space: Eigenspaces, penalties: list[float]) -> list[Estimates]:
    """Score penalized least squares, in the basis that makes its penalty diagonal."""
    X = scorer.sample.root
    size = X.shape[1]
    basis = space.bases[0].matrix / scorer.scale[:, None]
    design = X @ basis
    estimates = []
    for penalty in penalties:
        point = CubePoint(space, nu=np.full(len(space.terms), penalty))
        c, rest = shrinkage_pair(point.component_penalties, 1.0)
        system = HypercubeSystem(design, None, c, rest, np.zeros((size, 0)))
        operator = basis @ (c[:, None] * system.response())
        # Least squares has exactly no bias.
        bias = operator @ X - np.eye(size) if penalty else np.zeros((size, size))
        estimates.append(scorer.of_estimator(bias, operator))
    return estimates


def _read_scorer(model: Any, name: str, K: Any, D: Any, weight: float, standardize: bool) -> Scorer:
    """Check the arguments that the two selections share."""
    if not isinstance(model, MatrixModel):
        raise InputError(f"{name} needs a LinearModel; for a layout, see Submodels and Penalty")
    quadratic_model(model, name)
    design = model.design
    if not model.statistics.complete:
        raise InputError(
            f"{name} needs X of full column rank, but its {design.size} columns have "
            f"rank {model.rank}; drop the redundant columns"
        )
    standardize = checks.flag(standardize, "standardize")
    return Scorer(
        sample=Sample.of(model.statistics, np.ones(design.size, bool), None, name),
        K=None if K is None else _read_K(K, design),
        scale=column_spreads(model) if standardize else np.ones(design.size),
        D=None if D is None else read_form(D, "D", design),
        weight=checks.scalar(weight, "weight", positive=True),
    )


def _read_K(K: Any, design: Design) -> Array:
    labels = design.labels if isinstance(K, pd.Series) else [(), *design.labels]
    matrix = np.atleast_2d(checks.numbers(K, "K", labels=labels))
    if matrix.ndim != 2 or matrix.shape[1] != design.size:
        raise InputError(f"K must have {design.size} columns, but has shape {matrix.shape}")
    return matrix


def _ranked(
    candidates: dict[str, list[Any]], estimates: list[Estimates], *, exact: bool
) -> pd.DataFrame:
    """Join the columns that describe the candidates to their estimates, best first."""
    table = pd.DataFrame(candidates).join(pd.DataFrame(estimates))
    table = table.sort_values("nmbe", kind="stable", ignore_index=True)
    table.attrs["exact"] = exact
    return table
