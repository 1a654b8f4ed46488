"""Seeded data for the study, and the whole job that cvxcube does on each."""

import numpy as np
import pandas as pd

import cvxcube as cc


def two_way(levels, seed=0, spreads=(1.0, 0.5, 0.4), draw=None):
    """Return a table with 1 to 4 rows a cell and unit error variance, and its true means."""
    rng = np.random.default_rng(seed)
    draw = draw or np.random.Generator.standard_normal
    shapes = [(levels, 1), (1, levels), (levels, levels)]
    truth = sum(spread * draw(rng, shape) for spread, shape in zip(spreads, shapes, strict=True))
    cell = np.repeat(np.arange(levels**2), rng.integers(1, 5, levels**2))
    y = truth.ravel()[cell] + rng.normal(size=len(cell))
    return pd.DataFrame({"a": cell // levels, "b": cell % levels, "y": y}), truth


def two_way_family(levels):
    """Return that table and its awkward neighbours, by name."""
    frame, truth = two_way(levels)
    rng = np.random.default_rng(1)
    cell = frame["a"] * levels + frame["b"]
    # Most cells have one row, and a few have dozens.
    skewed = np.repeat(np.arange(levels**2), rng.zipf(2.2, levels**2).clip(max=200))
    y = truth.ravel()[skewed] + rng.normal(size=len(skewed))
    return {
        "1 to 4 rows a cell": frame,
        "a few empty cells": frame[~cell.isin(rng.choice(levels**2, levels, replace=False))],
        "skewed counts": pd.DataFrame({"a": skewed // levels, "b": skewed % levels, "y": y}),
        "weights": frame.assign(weight=rng.uniform(0.5, 2, len(frame))),
    }


def sparse_three_way(shape, cells=2000):
    """Return two rows in each of a few cells of a large grid."""
    rng = np.random.default_rng(0)
    a, b, c = np.unravel_index(np.repeat(rng.choice(np.prod(shape), cells, False), 2), shape)
    mean = rng.normal(size=shape[0])[a] + rng.normal(size=shape[1])[b]
    mean += 0.5 * rng.normal(size=(shape[0], shape[2]))[a, c]
    return pd.DataFrame({"a": a, "b": b, "c": c, "y": mean + rng.normal(size=len(a))})


def fit_nominal(frame):
    return _fit_frame(frame, [name for name in frame if name not in ("y", "weight")])


def _fit_frame(frame, factors):
    weights = "weight" if "weight" in frame else None
    return cc.Hypercube(cc.Layout.from_frame(frame, "y", factors, weights=weights)).solve()


def curve(levels):
    """Return a noisy damped wave, and the wave."""
    x = np.linspace(0, 1, levels)
    truth = np.sin(12 * x) * np.exp(-x)
    return truth + 0.5 * np.random.default_rng(0).normal(size=levels), truth


def fit_curve(y):
    return cc.Hypercube(cc.Layout.from_array(y, [cc.Ordinal("x")])).solve()


def curve_family(levels):
    """Return tables of that wave by name: first at even spacing, then its awkward neighbours."""
    rng = np.random.default_rng(0)
    even = np.arange(float(levels))
    positions = {
        "even spacing": even,
        "jittered spacing": np.cumsum(rng.uniform(0.5, 1.5, levels)),
        "random spacing": rng.uniform(size=levels),
        "skewed spacing": rng.lognormal(size=levels),
        "a few gaps": np.delete(even, rng.choice(levels, 50, replace=False)),
        "ties": rng.integers(levels, size=2 * levels).astype(float),
        "weights": even,
    }
    family = {}
    for name, x in positions.items():
        u = (x - x.min()) / np.ptp(x)
        y = np.sin(12 * u) * np.exp(-u) + 0.5 * rng.normal(size=len(x))
        family[name] = pd.DataFrame({"x": x, "y": y}).sort_values("x")
    family["weights"]["weight"] = rng.uniform(0.5, 2, levels)
    return family


def fit_curve_frame(frame):
    return _fit_frame(frame, [cc.Ordinal("x")])


def image(shape):
    """Return waves and a ball, with noise of unit variance."""
    axes = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij", sparse=True)
    ball = sum((axis - 0.5) ** 2 for axis in axes) < 0.1
    waves = np.sin(7 * np.prod(np.broadcast_arrays(*axes), axis=0) + 3 * axes[0])
    return 3 * waves + 2 * ball + np.random.default_rng(0).normal(size=shape)


def fit_polytone(y, solver="auto", tol=None):
    layout = cc.Layout.from_array(y, [cc.Ordinal(name) for name in "abc"[: y.ndim]])
    return cc.Hypercube(layout, over=cc.Polytone(), sigma2=1.0).solve(solver, tol=tol)


def quadratic(order):
    """Return ``X``, ``y`` and an ``H`` that does not commute with ``X'X``."""
    rng = np.random.default_rng(0)
    X, root = (rng.normal(size=(rows, order)) / np.sqrt(order) for rows in (2 * order, order))
    return X, X @ rng.normal(size=order) + rng.normal(size=len(X)), root @ root.T


def fit_nmbe(X, y, H, solver="auto", tol=None):
    return cc.NMBE(cc.LinearModel(X, y), H).solve(solver, tol=tol)


def _duckdb():
    import duckdb

    return duckdb.execute("set enable_progress_bar = false")


def write_parquet(path, rows):
    """Write a 100 x 100 layout with this many rows."""
    query = f"""
        select hash(i) % 100 as a, hash(i + {rows}) % 100 as b, sin(a) + cos(b) + random() as y
        from range({rows}) as numbers(i)
    """
    _duckdb().sql(query).write_parquet(str(path))


def fit_parquet(path):
    layout = cc.Layout.from_frame(_duckdb().read_parquet(str(path)), "y", ["a", "b"])
    return cc.Hypercube(layout).solve()


def five_predictors(rows):
    """Return three numbers and two labels, with curves and an interaction."""
    rng = np.random.default_rng(0)
    (u, v, w), (a, b) = rng.uniform(size=(3, rows)), rng.integers(5, size=(2, rows))
    y = np.sin(6 * u) + v * w + a * u / 4 + b / 5 + rng.normal(size=rows)
    labels = {name: pd.Categorical(codes) for name, codes in {"a": a, "b": b}.items()}
    return pd.DataFrame({"u": u, "v": v, "w": w, **labels, "y": y})


def fit_two_way(frame):
    return cc.fit("y ~ .**2", frame)


def fit_additive(frame):
    return cc.fit("y ~ .", frame, criterion="reml")


def surface(shape, counts):
    """Return a layout of two ordinal factors, with a smooth surface under its cell means."""
    u, v = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij", sparse=True)
    noise = np.random.default_rng(0).normal(size=shape) / np.sqrt(np.maximum(counts, 1e-9))
    means = np.sin(4 * u + 2 * v) + np.cos(7 * u * v) + noise
    return cc.Layout.from_array(means, [cc.Ordinal("a"), cc.Ordinal("b")], counts)


def fit_surface(counts):
    return cc.Hypercube(surface(counts.shape, counts), sigma2=1.0).solve()


def missing_cells(shape, count):
    counts = np.ones(shape)
    counts.flat[np.random.default_rng(0).choice(counts.size, count, False)] = 0
    return counts


def exposures(shape):
    """Return weights that fall with age, as in a mortality table."""
    age = np.linspace(0, 1, shape[0])[:, None]
    return 200 * np.exp(-5 * age**4) * np.random.default_rng(0).uniform(0.5, 1.5, shape)


def fit_housing(frame):
    return cc.Hypercube(cc.Layout.from_frame(frame, "y", ["n0", cc.Ordinal("x0")])).solve()


def responses(levels, width):
    """Return an unbalanced two-way table of several responses, with effects of low rank."""
    frame, rng = two_way(levels)[0].drop(columns="y"), np.random.default_rng(1)
    effects = [two_way(levels, seed)[1][frame["a"], frame["b"]] for seed in range(3)]
    y = np.transpose(effects) @ rng.normal(size=(3, width)) + rng.normal(size=(len(frame), width))
    return frame.join(pd.DataFrame(y).add_prefix("y"))


def fit_responses(frame):
    return cc.AffinePLS(cc.Layout.from_frame(frame, list(frame)[2:], ["a", "b"])).solve()


def many_factors(count, levels, rows=2000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(levels, size=(rows, count))).add_prefix("f")
    return frame.assign(y=frame.eval("f0 - f1 / 2 + f2 * f3 / 2") + rng.normal(size=rows))
