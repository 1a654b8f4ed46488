"""The cross-check matrix: each kind of problem on each route, with its error and time."""

import cvxpy as cp
import numpy as np

import cvxcube as cc
from solvers import workloads as work

COLUMNS = ["Problem", "direct", "clarabel", "scs", "Other routes", "Agree"]


def problems():
    rng = np.random.default_rng(0)
    rats = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    y, factors = work.image((12, 12)), [cc.Ordinal("a"), cc.Ordinal("b")]
    counts = rng.integers(0, 4, y.shape)
    grid, gaps = cc.Layout.from_array(y, factors), cc.Layout.from_array(y, factors, counts)
    table = cc.Layout.from_array(y, ["a", "b"])
    budget = cc.Convex(lambda c: [cp.sum(c.vector) <= 10], on="shrinkage")
    for name, layout, over in [
        ("Cube, balanced", table, cc.Cube()),
        ("Submodels, balanced", table, cc.Submodels(hierarchical=True)),
        ("Polytone, balanced", grid, cc.Polytone()),
        ("PolytoneScore, balanced", grid, cc.PolytoneScore()),
        ("Convex on shrinkage, balanced", grid, budget),
        ("Penalty, ordinal, balanced", grid, cc.Penalty()),
        ("Penalty, ordinal, empty cells", gaps, cc.Penalty()),
    ]:
        yield name, cc.Hypercube(layout, over=over, sigma2=1.0)
    for name, over in [
        ("Cube", cc.Cube()),
        ("Submodels", cc.Submodels()),
        ("Hierarchy", cc.Hierarchy()),
        ("Convex on d", cc.Convex(lambda d: [cp.sum(d.vector) <= 1.5])),
        ("Curve", cc.Curve(lambda a: [1, a, a, a**2], (0, 1))),
        ("Points", cc.Points(rng.uniform(size=(10, 4)))),
    ]:
        yield f"{name}, unbalanced", cc.Hypercube(rats, over=over)
    yield "PLS, penalty 1e12", cc.PLS(gaps, 1e12)
    yield "PLS, monotone", cc.PLS(grid, 5, constraints=lambda m: [cp.diff(m) >= 0])
    yield "LeastSquares", cc.LeastSquares(gaps, terms=["a", "b"])
    means = np.stack([y, y + rng.normal(size=y.shape)], axis=-1)
    for name, replicates in [("balanced", None), ("empty cells", counts)]:
        layout = cc.Layout.from_array(means, ["a", "b"], replicates)
        yield f"AffinePLS, {name}", cc.AffinePLS(layout, covariance=np.eye(2))
    X, response, H = work.quadratic(12)
    model = cc.LinearModel(X, response)
    yield "NMBE", cc.NMBE(model, H)
    yield "NMBE, commuting", cc.NMBE(model, np.eye(12))
    yield "NMBE, singular D", cc.NMBE(model, H, D=np.diag(np.arange(12.0)), weight=2)
    yield "NMBE, constrained", cc.NMBE(model, H, constraints=lambda C, c: [cp.diag(C) <= 0.1])
    prior = rng.normal(size=(50, 12)), np.ones(50)
    yield "BayesQuadratic", cc.BayesQuadratic(model, H, 0, prior)


def _cell(row):
    if row.verdict != "agrees":
        return row.verdict
    return f"{f'{row.distance:.0e}' if row.distance else 0}, {max(row.seconds * 1e3, 1):,.0f} ms"


def matrix():
    for name, problem in problems():
        report = cc.crosscheck(problem)
        cells = {solver: _cell(row) for solver, row in report.to_frame().iterrows()}
        main = [cells.pop(solver, "") for solver in COLUMNS[1:4]]
        yield [name, *main, "; ".join(f"{s} {cell}" for s, cell in cells.items()), report.agree]


PARTS = [matrix]
