"""The total mean squared error of a linear estimator, and choices made by its NMBE."""

from collections.abc import Iterable
from functools import cached_property
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from cvxcube.core import checks, limits, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, warn
from cvxcube.core.progress import Clock
from cvxcube.core.threads import blas_threads
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.matrices.blocks import column_numbers
from cvxcube.design.models.arguments import one_response
from cvxcube.design.models.base import Model
from cvxcube.design.models.linear import MatrixModel
from cvxcube.nmbe.columns import column_spreads, observed_design
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.discrepancy import Reduction
from cvxcube.nmbe.estimator import minimum_biased
from cvxcube.nmbe.forms import Estimand, Sample, quadratic_model
from cvxcube.nmbe.subsets import BEST, Subset, SubsetSearch
from cvxcube.objective.smoothers.dense import HypercubeSystem
from cvxcube.optimize.problem import Route


def total_mse(model: Model, L: Any, K: Any = None) -> tuple[Array, float]:
    """Return ``H`` and ``h`` for which ``beta'H beta + h sigma^2 = E|Ly - K beta|^2``.

    ``K`` is the identity by default. For a layout, ``L`` acts on the observed cells' means, in
    C order.

    Examples
    --------
    >>> import cvxcube as cc
    >>> model = cc.LinearModel([[1.0], [1.0]], [1.0, 3.0])
    >>> total_mse(model, [[0.25, 0.25]])
    (array([[0.25]]), 0.125)
    """
    one_response(model, "total_mse")
    (X, weights), K = observed_design(model), _target(model, K)
    L, shape = np.atleast_2d(checks.numbers(L, "L")), (len(K), len(X))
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
    D, weight, standardize
        As for `NMBE`.

    Returns
    -------
    DataFrame
        ``variables``, ``size``, ``nmbe``, ``unbiased`` and ``naive``, best first. It lists every
        subset up to 65,536, and otherwise the best 20. ``attrs["exact"]`` says whether those are
        proved to be the best.

    Examples
    --------
    >>> import cvxcube as cc
    >>> X = {"one": [1] * 5, "x": [0, 1, 2, 3, 4], "noise": [1, -1, 0, 1, -1]}
    >>> model = cc.LinearModel(X, [0.3, 1.1, 1.6, 3.1, 4.2])
    >>> select_variables(model, always=["one"])["variables"][0]
    ('one', 'x')
    """
    scorer = _Scorer(model, "select_variables", K, D, weight, standardize)
    fixed = set(column_numbers(model.names, always, "always"))
    free = [j for j in range(model.design.size) if j not in fixed]
    most = model.design.size if max_size is None else checks.whole(max_size, "max_size", len(fixed))
    sizes, rows = (
        range(min(most, model.design.size) - len(fixed) + 1),
        dict[Subset, dict[str, Any]](),
    )

    def nmbe(chosen: Subset) -> float:
        if chosen not in rows:
            clock.tick()
            names = tuple(model.names[j] for j in chosen)
            rows[chosen] = {"variables": names, "size": len(chosen)} | scorer.of_subset(chosen)
        return float(rows[chosen]["nmbe"])

    with Clock() as clock, blas_threads(model.design.size):
        if sum(comb(len(free), size) for size in sizes) <= limits.SUBMODELS:
            for chosen in (c for size in sizes for c in combinations(free, size)):
                nmbe(tuple(sorted([*fixed, *chosen])))
            return _ranked(rows.values())
        search = SubsetSearch(scorer.sample, sorted(fixed), most, nmbe)
        if not (exact := scorer.lean is not None and search.prove(scorer.lean)):
            cause = (
                "its bound is too weak here" if scorer.lean else "K or a singular D leaves no bound"
            )
            warn(f"the search among subsets is not exact, since {cause}; a better one may exist")
    return _ranked(rows.values(), exact=exact)[:BEST]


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

    Each candidate is ``PLS(model, penalty)``, so a model's own penalty matrix is honoured. The
    other arguments and the table are those of `select_variables`, with a ``penalty`` column.
    With ``standardize`` the penalty too acts on the coefficients of columns at unit spread.

    Examples
    --------
    >>> import cvxcube as cc
    >>> model = cc.LinearModel([[1, 0], [1, 1], [1, 2], [1, 3]], [0.4, -0.6, 0.7, -0.1])
    >>> select_ridge(model, [0, 1, 100])["penalty"].tolist()
    [100.0, 1.0, 0.0]
    """
    scorer = _Scorer(model, "select_ridge", K, D, weight, standardize)
    values = checks.numbers(
        list(penalties) if isinstance(penalties, Iterable) else [], "penalties", finite=False
    )
    if values.ndim != 1 or not len(values) or not (values >= 0).all():
        raise InputError("penalties must be a list of nonnegative numbers")
    space = model.statistics.spaces[0]
    basis = space.bases[0].matrix / scorer.at.scale[:, None]
    design = scorer.sample.root @ basis

    def row(nu: float) -> dict[str, Any]:
        penalties = CubePoint(space, nu=np.full(len(space.terms), nu)).penalties[space.owner]
        c, rest = shrinkage_pair(penalties, 1.0)
        system = HypercubeSystem(design, None, c, rest, np.zeros((len(c), 0)))
        operator = basis @ (c[:, None] * system.response())
        bias = (operator @ scorer.sample.root - np.eye(model.design.size)) * (nu > 0)
        return {"penalty": nu} | scorer.of(bias, operator)

    with blas_threads(model.design.size):
        return _ranked(map(row, values.tolist()))


def _target(model: Model, K: Any) -> Array:
    if K is None:
        return np.eye(model.design.size)
    labels = model.design.labels if isinstance(K, pd.Series) else [(), *model.design.labels]
    matrix = np.atleast_2d(checks.numbers(K, "K", labels=labels))
    if matrix.ndim != 2 or matrix.shape[1] != model.design.size:
        raise InputError(f"K must have {model.design.size} columns, but has shape {matrix.shape}")
    return matrix


class _Scorer:
    """The three estimates of a linear estimator's total mean squared error."""

    def __init__(
        self, model: MatrixModel, name: str, K: Any, D: Any, weight: float, standardize: bool
    ) -> None:
        if not isinstance(model, MatrixModel):
            raise InputError(f"{name} needs a LinearModel; for a layout, see Submodels and Penalty")
        quadratic_model(model, name)
        if not model.statistics.complete:
            raise InputError(
                f"{name} needs X of full column rank, but its {model.design.size} columns have "
                f"rank {model.rank}; drop the redundant columns"
            )
        self.sample = Sample.of(model, np.ones(model.design.size, bool), None, name)
        scaled = checks.flag(standardize, "standardize")
        self.at = Coordinates(column_spreads(model) if scaled else np.ones(model.design.size), None)
        self._target = None if K is None else _target(model, K)
        D = (
            None
            if D is None
            else checks.semidefinite(D, "D", model.design.size, model.design.labels)
        )
        self._posed, self._weight = (
            self.at.sample(self.sample),
            checks.scalar(weight, "weight", positive=True),
        )
        self._reduction, self._route = (
            Reduction(self._posed, D, self._weight),
            Route("direct", None, Clock()),
        )

    @cached_property
    def lean(self) -> float | None:
        """The most that the NMBE can fall below ``b'Hb``, per unit of ``tr(HB) - h``.

        In reduced coordinates ``C >= H - lam B``, and ``lam`` is at most that excess.
        """
        reduction = self._reduction
        if self._target is not None or reduction.W.shape[1] < len(reduction.W):
            return None
        return float(reduction.root_weight * (self._posed.coef @ reduction.W) ** 2 @ reduction.b)

    def of(self, bias: Array, operator: Array) -> dict[str, float]:
        """The arguments map ``beta`` to the estimator's bias, and unit noise to its error."""
        target = self.sample.root if self._target is None else self._target
        return self._scores(target @ bias, float(np.sum((target @ operator) ** 2)))

    def of_subset(self, chosen: Subset) -> dict[str, float]:
        root, at = self.sample.root, list(chosen)
        q, r = np.linalg.qr(root[:, at])
        if self._target is None:
            error, noise = root - q @ (q.T @ root), float(len(at))
        else:
            operator = self._target[:, at] @ linalg.solve_triangular(r, q.T)
            error, noise = operator @ root - self._target, float(np.sum(operator**2))
        error[:, at] = 0.0  # exactly, so that the full model is unbiased
        return self._scores(error, noise)

    def _scores(self, root: Array, h: float) -> dict[str, float]:
        root, sample = root / self.at.scale, self._posed
        estimand, excess = (
            Estimand(sample, root.T @ root, h),
            float(np.sum((root @ sample.inverse) ** 2)) - h,
        )
        naive = float(np.sum((root @ sample.coef) ** 2)) + h * sample.variance
        nmbe = unbiased = naive - (excess + h) * sample.variance
        if excess > tolerances.ROUNDING * h:
            found = minimum_biased(estimand, lambda: self._reduction, self._route)[0]
            nmbe = found.value(sample.coef, sample.variance)
        return {"nmbe": max(nmbe, 0.0), "unbiased": unbiased, "naive": naive}


def _ranked(rows: Iterable[dict[str, Any]], *, exact: bool = True) -> pd.DataFrame:
    table = pd.DataFrame(list(rows)).sort_values("nmbe", kind="stable", ignore_index=True)
    table.attrs["exact"] = exact
    return table
