"""True loss per cell on simulated two-way layouts, with unit error variance."""

import numpy as np

import cvxcube as cc
from solvers import peers
from solvers import workloads as work

COLUMNS = ["True means", "cvxcube", "lme4", "Least squares", "cvxcube less lme4"]
REPLICATES = 30


def _sparse(rng, shape):
    return rng.normal(size=shape) * (rng.uniform(size=shape) < 0.1) / np.sqrt(0.1)


def _smooth(rng, shape):
    waves = [
        np.sin(np.linspace(0, 4, size) + rng.uniform(0, 6)) if size > 1 else [1] for size in shape
    ]
    return 1.5 * np.outer(*waves)


CASES = {
    "6x6, normal effects": (6, {}, cc.Nominal),
    "20x20, normal effects": (20, {}, cc.Nominal),
    "20x20, no interaction": (20, {"spreads": (1, 0.5, 0)}, cc.Nominal),
    "20x20, sparse effects": (20, {"draw": _sparse}, cc.Nominal),
    "20x20, smooth, with ordinal factors": (20, {"draw": _smooth}, cc.Ordinal),
}


def _replicate(levels, options, factor, seed):
    frame, truth = work.two_way(levels, seed, **options)
    layout = cc.Layout.from_frame(frame, "y", [factor("a"), factor("b")])
    fits = [
        cc.Hypercube(layout).solve().fitted,
        peers.run_r("lme4", frame, 1)[1],
        layout.means[frame["a"], frame["b"]],
    ]
    return [np.sum((fit - truth[frame["a"], frame["b"]]) ** 2) / truth.size for fit in fits]


def losses():
    for name, case in CASES.items():
        table = np.array([_replicate(*case, seed) for seed in range(REPLICATES)])
        gap = table[:, 0] - table[:, 1]
        difference = f"{gap.mean():+.4f} ± {gap.std(ddof=1) / np.sqrt(len(gap)):.4f}"
        yield [name, *(f"{loss:.3f}" for loss in table.mean(axis=0)), difference]


PARTS = [losses]
