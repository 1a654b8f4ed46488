"""Shapes: the loss of a shaped fit over that of the free fit, the coverage of its 95% bands, and
its time over the free fit's with 10,000 rows."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import cvxcube as cc
from solvers.measure import timed

COLUMNS = ["Truth", "Term", "Loss over the free fit's", "Covered", "False warnings", "Time"]

TRUTHS = {
    "line": ("increasing(x)", lambda x: 2 * x),
    "flat": ("increasing(x)", lambda x: 0 * x),
    "flat, then rising": ("increasing(x)", lambda x: 4 * np.maximum(x - 0.5, 0)),
    "sigmoid": ("increasing(x)", lambda x: 2 * special.expit(20 * (x - 0.5))),
    "step": ("increasing(x)", lambda x: np.where(x > 0.5, 1.0, 0.0)),
    "stairs": ("decreasing(x)", lambda x: -np.floor(4 * x) / 2),
    "bowl": ("convex(x)", lambda x: 8 * (x - 0.4) ** 2),
    "kink": ("convex(x)", lambda x: 4 * np.abs(x - 0.5)),
    "saturation": ("concave(increasing(x))", lambda x: 2 - 2 * np.exp(-6 * x)),
    "decay": ("convex(decreasing(x))", lambda x: 2 / (1 + 8 * x)),
}


def _table(truth, rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=rows)
    return pd.DataFrame({"x": x, "y": truth(x) + 0.5 * rng.normal(size=rows)})


def _trial(term, truth, seed):
    frame = _table(truth, 200, seed)
    mean = truth(frame["x"].to_numpy())
    with warnings.catch_warnings(record=True, action="always") as caught:
        shaped = cc.fit(f"y ~ {term}", frame)
    free = cc.fit("y ~ x", frame)
    bands = shaped.bands()
    return [
        np.mean((shaped.fitted - mean) ** 2),
        np.mean((free.fitted - mean) ** 2),
        np.mean((bands["low"] <= mean) & (mean <= bands["high"])),
        any("contradict" in str(each.message) for each in caught),
    ]


def one_curve(replicates=200):
    found = []
    for name, (term, truth) in TRUTHS.items():
        trials = [_trial(term, truth, seed) for seed in range(replicates)]
        shaped, free, covered, warned = np.mean(trials, axis=0)
        large = _table(truth, 10_000, 0)
        ours, plain = (timed(cc.fit, f"y ~ {each}", large)[0] for each in (term, "x"))
        found.append([shaped / free, covered, warned, ours / plain])
        yield [name, f"`{term}`", *_figures(*found[-1])]
    yield ["**mean**", "", *_figures(*np.mean(found, axis=0))]


def _figures(loss, covered, warned, time):
    return [f"{loss:.2f}", f"{covered:.1%}", f"{warned:.1%}", f"{time:.2f}"]


PARTS = [one_curve]
