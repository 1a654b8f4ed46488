"""Monte Carlo estimates of the true risk of adaptive estimators."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, silenced
from cvxcube.core.progress import on_terminal
from cvxcube.core.threads import blas_threads
from cvxcube.design.models.arguments import one_response, true_scores
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, as_variance
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.objective.sets.base import ClosedSet, as_set

_BASELINE = "least squares"
_BATCH = 5


def simulate(
    model: Model,
    truth: Any,
    sigma2: float | Variance,
    over: ClosedSet | Iterable[ClosedSet] | Mapping[str, ClosedSet],
    *,
    replicates: int = 200,
    seed: int = 0,
    estimate_variance: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate normal data on a design, and measure how each adaptive estimator does.

    A set is too rich to adapt over when its ``risk`` is well above its ``oracle_risk``; its
    ``estimated_risk`` is then too hopeful as well.

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
        Gives the design; its response is not used.
    truth : array_like
        The grid of true means, or the true coefficients.
    sigma2 : float or Variance
        The true error variance.
    over : set, list of sets, or dict of named sets
    replicates, seed : int
        Every set sees the same replicates, whatever the number of workers.
    estimate_variance : bool
        Let each fit estimate the variance, as ``model.variance()`` does, and not know it.
    n_jobs : int, optional
        Workers, as in joblib, whose ``parallel_config`` is honoured.
    progress : bool, optional
        Show a progress bar. By default it shows on a terminal and in Jupyter.

    Returns
    -------
    DataFrame
        A row per set and one for least squares: ``risk`` (the mean loss), ``estimated_risk``,
        their standard errors ``risk_se`` and ``estimated_risk_se``, and the exact ``oracle_risk``.

    Examples
    --------
    >>> import cvxcube as cc, numpy as np
    >>> design = cc.Layout.from_array(np.zeros(30), [cc.Ordinal("x")])
    >>> table = simulate(design, np.linspace(0, 3, 30), 1.0, [cc.Polytone(), cc.Cube()])
    >>> table["risk"].round(1).to_dict()
    {'Polytone()': 0.1, 'Cube()': 0.4, 'least squares': 1.0}
    """
    from joblib import Parallel, delayed
    from tqdm import tqdm

    one_response(model, "simulate")
    sets, sigma2 = _named(over), float(as_variance(sigma2))
    count = checks.whole(replicates, "replicates", 2)
    seeds = np.random.SeedSequence(checks.whole(seed, "seed", 0)).spawn(count)
    oracles = [Hypercube(model, over=each).oracle(truth, sigma2).risk for each in sets.values()]
    scores = true_scores(model.statistics, truth)
    shared = (
        model.with_parts(model.statistics.with_scores(scores), None),
        scores,
        sigma2,
        list(sets.values()),
        estimate_variance,
    )
    tasks = (delayed(_batch)(*shared, seeds[k : k + _BATCH]) for k in range(0, count, _BATCH))
    shown = (on_terminal() or "ipykernel" in sys.modules) if progress is None else progress
    results = []
    with tqdm(total=count, desc="simulating", leave=False, disable=not shown) as bar:
        for batch in Parallel(n_jobs=n_jobs, return_as="generator")(tasks):
            results += batch
            bar.update(len(batch))
    means, errors = np.mean(results, axis=0), np.std(results, axis=0, ddof=1) / np.sqrt(count)
    columns = {
        "risk": means[:, 0],
        "risk_se": errors[:, 0],
        "estimated_risk": means[:, 1],
        "estimated_risk_se": errors[:, 1],
        "oracle_risk": [*oracles, sigma2],
    }
    return pd.DataFrame(columns, index=pd.Index([*sets, _BASELINE], name="over"))


def _named(over: Any) -> dict[str, ClosedSet]:
    if isinstance(over, Mapping):
        pairs = [(str(name), as_set(each)) for name, each in over.items()]
    else:
        pairs = [(repr(s), as_set(s)) for s in (over if isinstance(over, Iterable) else [over])]
    if not pairs:
        raise InputError("over must hold at least one set")
    sets: dict[str, ClosedSet] = {}
    for name, each in pairs:
        sets[checks.free_name(name, [*sets, _BASELINE])] = each
    return sets


def _batch(
    model: Model,
    scores: Array,
    sigma2: float,
    sets: list[ClosedSet],
    estimate_variance: bool,
    seeds: list[np.random.SeedSequence],
) -> list[list[tuple[float, float]]]:
    """Return the loss and the estimated risk, by replicate and estimator."""
    results = []
    # One thread each, since the rounding of a threaded product depends on the thread count.
    with silenced(), blas_threads(0):  # the table itself is the diagnosis
        for rng in map(np.random.default_rng, seeds):
            noise, df = rng.normal(0, np.sqrt(sigma2), len(scores)), model.n - model.rank
            if (merged := model.rank - len(scores)) > 0:  # the last score stands for several
                noise[-1] = np.sqrt(sigma2 * rng.chisquare(merged + 1))
            within = np.array([[sigma2 * rng.chisquare(df)]]) if df > 0 else None
            sample = model.with_parts(model.statistics.with_scores(scores + noise, within), None)
            variance = sample.variance() if estimate_variance else sigma2
            fits = [Hypercube(sample, over=each, sigma2=variance).solve() for each in sets]
            errors = [
                sample.statistics.image(fit.coef.reshape(-1, 1))[:, 0] - scores for fit in fits
            ]
            risks = [*(fit.risk for fit in fits), float(variance)]
            losses = [float(np.sum(error**2)) / model.rank for error in [*errors, noise]]
            results.append(list(zip(losses, risks, strict=True)))
    return results
