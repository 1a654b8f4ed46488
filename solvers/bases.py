"""How often the check of a basis is triggered by data for which the default basis suffices."""

import warnings

import numpy as np

import cvxcube as cc
from cvxcube.design.formulas.basis_check import shortfalls

COLUMNS = ["data", "fits", "triggered", "at most 1 in 20"]
SUFFICIENT = [
    "normal errors",
    "heavy tails",
    "unequal variances",
    "counts",
    "an effect for each value",
    "interactions",
    "correlated predictors",
    "weights",
]


def sample(kind, rng):
    """Return a formula and a table of 60 to 2,000 rows, whose means are smooth."""
    n = int(np.exp(rng.uniform(np.log(60), np.log(2000))))
    x, z = rng.uniform(size=(2, n))
    group = rng.integers(3, size=n)
    noise = rng.normal(size=n)
    weights = np.ones(n)
    formula = "y ~ x + z + a"
    if kind == "heavy tails":
        noise = rng.standard_t(2, size=n)
    elif kind == "unequal variances":
        noise *= np.exp(5 * (x - 0.7))
    elif kind == "counts":
        noise = rng.poisson(0.3, n) - 0.3
    elif kind == "an effect for each value":
        subject = rng.integers(100, size=n)
        x = rng.uniform(size=100)[subject]
        noise += rng.normal(size=100)[subject]
    elif kind == "correlated predictors":
        z = 0.9 * x + 0.1 * z
    elif kind == "weights":
        weights = rng.lognormal(size=n)
        noise /= np.sqrt(weights)
    mean = np.sin(rng.uniform(1, 12) * x) + z**2 + group
    if kind == "interactions":
        formula = "y ~ (x + z + a)**2"
        mean += group * np.cos(3 * x) + x * z
    y = mean + rng.uniform(0.1, 1) * noise
    return formula, {"x": x, "z": z, "a": group.astype(str), "w": weights, "y": y}


def triggers(kind, seed):
    formula, table = sample(kind, np.random.default_rng(seed))
    model = cc.FormulaModel(formula, table, weights="w")
    with warnings.catch_warnings(action="ignore"):
        fit = cc.Hypercube(model, over=cc.BlockPenalty(), criterion="posterior").solve()
    return bool(shortfalls(model.statistics, fit.coef))


def false_alarms(fits=100):
    for kind in SUFFICIENT:
        count = sum(triggers(kind, seed) for seed in range(fits))
        yield [kind, str(fits), str(count), count <= fits / 20]


PARTS = [false_alarms]
