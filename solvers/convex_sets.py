"""Convex sets with linear constraints: their time, as a multiple of Penalty()'s on each layout."""

import statistics

import cvxpy as cp

import cvxcube as cc
from solvers.measure import timed
from solvers.proofs import LAYOUTS, layout

SETS = {
    "sum(d) <= 1.5": cc.Convex(lambda d: [cp.sum(d.vector) <= 1.5]),
    "mean(d) <= 0.6": cc.Convex(lambda d: [cp.mean(d.vector) <= 0.6]),
    "mean(c) <= 0.6": cc.Convex(lambda c: [cp.mean(c.vector) <= 0.6], on="shrinkage"),
    "tv(d) <= 0.7": cc.Convex(lambda d: [cp.tv(d.vector) <= 0.7]),
}
TIME_LIMIT = 15  # seconds; a solve that reaches it has a ratio of at least the one shown
COLUMNS = ["Table", "Factors", "Entries of d", "Penalty()", *SETS, "No worse than Clarabel alone"]
TIE = 1e-7  # of the error variance


def solved(model, over, solver="auto"):
    return cc.Hypercube(model, over=over).solve(solver, time_limit=TIME_LIMIT)


def unbalanced_layouts():
    """The layouts of the proofs that have two or three factors, and their geometric means."""
    ratios = {name: [] for name in SETS}
    for described in LAYOUTS:
        _, table, _, factors = described
        model = layout(*described)
        if len(factors.split()) not in (2, 3) or model.statistics.balanced:
            continue
        usual_seconds, usual = timed(solved, model, cc.Penalty())
        no_worse = True
        cells = []
        for name, over in SETS.items():
            seconds, fit = timed(solved, model, over)
            ratios[name].append(seconds / usual_seconds)
            cells.append(f"{'over ' if fit.interrupted else ''}{ratios[name][-1]:.1f}")
            if not fit.interrupted:
                no_worse &= fit.risk <= solved(model, over, "clarabel").risk + TIE * fit.sigma2
        yield [
            table,
            ", ".join(factors.split()).replace("*", " (ordinal)"),
            str(len(usual.d.vector)),
            f"{1000 * usual_seconds:.0f} ms",
            *cells,
            no_worse,
        ]
    means = [f"{statistics.geometric_mean(each):.1f}" for each in ratios.values()]
    yield ["geometric mean", "", "", "", *means, ""]


PARTS = [unbalanced_layouts]
