"""Many rows, or many columns: each job against a peer in the same run."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import cvxcube as cc
from solvers import peers
from solvers.measure import alone_once, once, timed
from solvers.speed import faster

COLUMNS = ["Work", "cvxcube", "Against", "Result"]


def _signal(u):
    return np.sin(6 * u[0]) + 2 * u[1] ** 2 + np.exp(-3 * u[2]) + u[3] + np.cos(9 * u[4]) / 2


def five_curves(rows):
    """Return by name a table of five continuous predictors, and then its awkward neighbours."""
    rng = np.random.default_rng(0)
    u = rng.uniform(size=(5, rows))
    y = _signal(u) + rng.normal(size=rows)
    plain = pd.DataFrame(u.T).add_prefix("x").assign(y=y)
    return {
        "uniform": plain,
        "skewed": pd.DataFrame(np.exp(special.ndtri(u.T) / 2)).add_prefix("x").assign(y=y),
        "ties": plain.round(3),
        "weights": plain.assign(weight=rng.uniform(0.5, 2, rows)),
    }


def _fit(frame, loss="squared"):
    return cc.fit("y ~ .", frame, weights="weight" if "weight" in frame else None, loss=loss)


def _against_bam(title, family, loss, job):
    """Give the plain table, and the neighbour on which we do worst."""
    rows = {}
    for name, frame in family.items():
        ours, fit = timed(_fit, frame, loss)
        theirs, (deviance,) = peers.run_r("formula", frame, job)
        quality = f"; deviance {fit.deviance / deviance:.4f} of its"
        rows[name] = (theirs / ours, faster(f"{title}, {name}", ours, "bam", theirs, quality))
    plain, *neighbours = rows.values()
    yield plain[1]
    yield min(neighbours)[1]


def million_rows():
    yield from _against_bam("a million rows", five_curves(1_000_000), "squared", "many_rows")


def binomial_rows():
    family = five_curves(100_000)
    del family["weights"]
    family = {name: each.assign(y=(each["y"] > 1.5).astype(int)) for name, each in family.items()}
    yield from _against_bam("100,000 binomial rows", family, "binomial", "many_binomial_rows")


def hundred_columns():
    rng = np.random.default_rng(0)
    u = rng.uniform(size=(100, 5000))
    signal = _signal(u) + u[5:20].sum(axis=0) / 3
    X = pd.DataFrame(u.T).add_prefix("x")
    y = pd.Series(signal + rng.normal(size=5000))
    ours, fit = once(_fit, X.assign(y=y))
    theirs, peer = once(peers.mgcv_rust, X, y)
    errors = [np.mean((fitted - signal) ** 2) for fitted in (fit.fitted, peer.predict(X))]
    quality = "; squared error {:.3f} against {:.3f}".format(*errors)
    yield faster("100 columns, 5,000 rows", ours, "mgcv-rust", theirs, quality)


def _duckdb():
    import duckdb

    return duckdb.execute("set enable_progress_bar = false")


def _fit_parquet(path):
    return cc.fit("y ~ .", _duckdb().read_parquet(str(path)))


def beyond_memory():
    columns = ", ".join(f"random() as x{k}" for k in range(5))
    y = "sin(6 * x0) + 2 * x1 * x1 + exp(-3 * x2) + x3 + cos(9 * x4) / 2 + random()"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.parquet")
        query = f"select *, {y} as y from (select {columns} from range(50000000))"
        _duckdb().sql(query).write_parquet(str(path))
        seconds, memory = alone_once(_fit_parquet, path)
    yield ["50 million rows of Parquet, five curves", f"{seconds:.3g} s", "", f"{memory:.2f} GB"]


PARTS = [million_rows, binomial_rows, hundred_columns, beyond_memory]
