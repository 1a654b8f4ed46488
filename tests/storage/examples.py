"""A fit of every kind that can be saved, and the questions that a loaded one must answer."""

import warnings
from functools import cache

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd

import cvxcube as cc


@cache
def table():
    rng = np.random.default_rng(7)
    n = 240
    frame = pd.DataFrame(
        {
            "a": rng.choice(["low", "mid", "high"], n),
            "flag": rng.random(n) < 0.4,
            "dose": rng.choice([1, 2, 4, 8], n),
            "g": rng.integers(12, size=n),
            "x": rng.uniform(100, 900, n),
            "z": rng.lognormal(3, 0.5, n),
            "hour": rng.uniform(0, 24, n),
            "day": pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(np.arange(n), "D"),
            "w": rng.uniform(1, 3, n),
        }
    )
    frame["unit"] = frame["a"] + rng.choice(["1", "2"], n)
    eta = np.tanh(frame["x"] / 200 - 2) + (frame["a"] == "high") + np.sin(frame["hour"] / 3.82) / 3
    eta += rng.normal(0, 0.6, 12)[frame["g"]] * (1 + frame["x"] / 900) / 2
    frame["y"] = 20 + eta + rng.normal(0, 0.5, n)
    frame["y2"] = frame["y"] / 2 + rng.normal(0, 1, n)
    frame["event"] = np.where(rng.logistic(size=n) < eta, "yes", "no")
    frame["count"] = rng.poisson(frame["w"] * np.exp(eta))
    return frame


def fit(formula, **options):
    return lambda: cc.fit(formula, table(), **options)


def unshrunk(formula, terms=None, **options):
    return lambda: cc.LeastSquares(
        cc.FormulaModel(formula, table(), **options), terms=terms
    ).solve()


def layout(*factors, response="y"):
    return cc.Layout.from_frame(table(), response, list(factors))


def matrix():
    return np.column_stack([np.ones(len(table())), table()["x"], table()["z"]])


def linear():
    return cc.LinearModel(matrix(), table()["y"], {"one": [0], "slopes": [1, 2]})


FITS = {
    "curves": fit("y ~ a * x + log(z)", weights="w"),
    "surface": fit("log(y) ~ x * z + a"),
    "levels": fit("y ~ a * flag + dose + day", factors=[cc.Ordinal("dose")]),
    "periodic": fit("y ~ a + hour", factors=[cc.Periodic("hour", 24)]),
    "nested": fit("y ~ a / unit + x"),
    "groups": fit("y ~ a + x + (x | g)"),
    "shape": fit("y ~ a + increasing(x)"),
    "binomial": fit("event ~ a + x + (1 | g)", loss="binomial"),
    "poisson": fit("count ~ a + x + offset(log(w))", loss="poisson"),
    "negative binomial": fit("count ~ a + x", loss="negative_binomial"),
    "gamma": fit("z ~ a + x", loss="gamma"),
    "huber": fit("y ~ a + x", loss=cc.Huber()),
    "quantile": fit("y ~ a + x", loss=cc.Quantile(0.8)),
    "own loss": fit("y ~ a + x", loss=cc.Loss(lambda y, eta: cp.huber(y - eta, 2))),
    "lines": unshrunk("y ~ a * x"),
    "some lines": unshrunk("y ~ a * x", ["a", "x"]),
    "mixed": unshrunk("y ~ a + x + (x || g)", ["a", "(1 | g)"]),
    "logistic": unshrunk("event ~ a + x", ["a"], loss="binomial"),
    "layout": lambda: cc.Hypercube(layout("a", cc.Ordinal("dose", order=[1, 2]))).solve(),
    "cube": lambda: cc.Hypercube(layout("a", "flag"), over=cc.Cube()).solve(),
    "graph": lambda: cc.Hypercube(layout("a", cc.Neighbours("g", nx.cycle_graph(12)))).solve(),
    "bounded": lambda: cc.PLS(layout("a", "flag"), 1, constraints=lambda m: [m <= 21]).solve(),
    "polynomial": lambda: cc.LeastSquares(layout("a", cc.Ordinal("dose")), degree=1).solve(),
    "affine": lambda: cc.AffinePLS(layout("a", "flag", response=["y", "y2"])).solve(),
    "matrix": lambda: cc.Hypercube(linear(), over=cc.Cube()).solve(),
    "matrix least squares": lambda: cc.LeastSquares(linear()).solve(),
}


def new_rows(fit):
    if isinstance(fit.model, cc.LinearModel):
        return matrix()[:5] * 1.1
    rows = table()[:5]
    return rows.assign(x=rows["x"] * 1.2, z=rows["z"] + 0.5)


QUESTIONS = {
    "predict": lambda fit: fit.predict(new_rows(fit)),
    "bands": lambda fit: fit.bands(new_rows(fit)),
    "effect of a": lambda fit: fit.effect("a"),
    "effect of x": lambda fit: fit.effect("x"),
    "differences": lambda fit: fit.differences("a"),
    "summary": lambda fit: fit.summary().table,
    "components": lambda fit: fit.variance_components(),
    "r_squared": lambda fit: fit.r_squared,
    "edf": lambda fit: fit.edf,
    "risk": lambda fit: fit.risk,
    "deviance": lambda fit: fit.deviance,
    "dispersion": lambda fit: fit.dispersion,
    "f_test": lambda fit: fit.f_test().p_value,
}


def answers(fit):
    """Return the numbers in the answer to each question that the fit takes."""
    found = {}
    for name, question in QUESTIONS.items():
        try:
            with warnings.catch_warnings(action="ignore", category=cc.CvxcubeWarning):
                answer = question(fit)
        except (cc.InputError, AttributeError):
            continue
        if isinstance(answer, pd.DataFrame):
            answer = answer.select_dtypes("number")
        found[name] = np.ravel(np.asarray(answer, dtype=float)).tolist()
    return found
