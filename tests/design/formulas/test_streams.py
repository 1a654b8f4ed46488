"""A formula on a large lazy frame is added up by batch, and agrees with the fit in memory."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from dask.distributed import Client, LocalCluster, get_task_stream
from pytest import approx

import cvxcube as cc
from cvxcube.design.tables import batches, fingerprints

ENGINES = {
    "dask": lambda frame: dd.from_pandas(frame, npartitions=5),
    "polars": lambda frame: pl.from_pandas(frame).lazy(),
    "duckdb": lambda frame: duckdb.connect().from_df(frame),
}
FORMULA = "y ~ a + x + log(z)"
SIGMA = 50.0


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(fingerprints, "SAMPLE_SIZE", 4000)
    monkeypatch.setattr(batches, "BATCH_ROWS", 7000)


@pytest.fixture(scope="module")
def frame():
    """It is sorted, so that no batch is like the whole; it has gaps, and a level in one row."""
    rng = np.random.default_rng(0)
    n = 30_000
    x = np.sort(rng.uniform(1e4, 2e4, n))
    z = rng.lognormal(5, 1, n)
    a = rng.choice(["u", "v", "w"], n).astype(object)
    a[-7] = "rare"
    g = rng.integers(40, size=n)
    eta = np.sin(x / 1500) + np.log(z / 150) / 3 + (a == "v") / 2 + rng.normal(0, 0.3, 40)[g]
    w = rng.uniform(0.5, 2, n)
    y = 1e6 + SIGMA * (eta + rng.normal(size=n) / np.sqrt(w))
    y[::1000] = np.nan
    event = np.where(rng.logistic(size=n) < eta, "yes", "no")
    count = rng.poisson(w * np.exp(eta))
    columns = {"a": a, "g": g, "x": x, "z": z, "w": w, "y": y, "event": event, "count": count}
    return pd.DataFrame(columns)


def distance(fit, other, frame):
    """Return the root mean square of the difference between two fits."""
    return np.sqrt(np.mean((fit.predict(frame) - other.predict(frame)) ** 2))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("formula", [FORMULA, "y ~ x * z + (1 | g)"])
def test_it_agrees_with_the_fit_in_memory(frame, engine, formula):
    expected = cc.fit(formula, frame, weights="w")
    with pytest.warns(cc.CvxcubeWarning, match="30 rows"):
        fit = cc.fit(formula, ENGINES[engine](frame), weights="w")
    assert fit.model.rows is None
    assert fit.model.n == expected.model.n
    assert distance(fit, expected, frame) < 0.01 * SIGMA
    assert fit.sigma2 == approx(expected.sigma2, rel=1e-3)
    assert fit.r_squared == approx(expected.r_squared, rel=1e-3)
    assert str(fit.summary())


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("formula", "loss"),
    [("event ~ a + x", "binomial"), ("count ~ x + z + offset(log(w))", "poisson")],
)
def test_so_does_a_loss(frame, engine, formula, loss):
    expected = cc.fit(formula, frame, loss=loss)
    fit = cc.fit(formula, ENGINES[engine](frame), loss=loss)
    assert fit.model.rows is None
    assert distance(fit, expected, frame) < 0.01 * np.std(expected.residuals)
    assert fit.deviance == approx(expected.deviance, rel=1e-3)


def test_conclusions_need_no_rows(frame):
    lazy = cc.FormulaModel(FORMULA, ENGINES["polars"](frame))
    whole = cc.FormulaModel(FORMULA, frame)
    assert cc.anova(lazy)["F"].dropna().to_numpy() == approx(cc.anova(whole)["F"].dropna())
    found, expected = (cc.LeastSquares(model).solve().differences("a") for model in (lazy, whole))
    assert found["p_value"].to_numpy() == approx(expected["p_value"], abs=1e-6)


def test_only_sums_come_back_from_two_worker_processes(frame):
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
        get_task_stream() as stream,
    ):
        fit = cc.fit(FORMULA, ENGINES["dask"](frame))
    assert fit.model.rows is None
    assert len({task["worker"] for task in stream.data}) == 2
    assert distance(fit, cc.fit(FORMULA, frame), frame) < 0.01 * SIGMA
