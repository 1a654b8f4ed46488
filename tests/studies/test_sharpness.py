"""On real tables the cross-check passes each right answer, and catches each wrong one."""

import functools

import cvxpy as cp
import numpy as np
import pytest

import cvxcube as cc
from tests import real

TABLES = [
    ("datasets", "PlantGrowth", "weight", ["group"]),
    ("datasets", "mtcars", "mpg", ["cyl", "am"]),
    ("carData", "Moore", "conformity", ["partner.status", "fcategory"]),
    ("datasets", "warpbreaks", "breaks", ["wool", "tension"]),
    ("datasets", "ToothGrowth", "len", ["supp", "dose"]),
    ("MASS", "cabbages", "VitC", ["Cult", "Date"]),
    ("MASS", "genotype", "Wt", ["Mother", "Litter"]),
    ("datasets", "chickwts", "weight", ["feed"]),
    ("datasets", "InsectSprays", "count", ["spray"]),
    ("MASS", "Cars93", "Price", ["AirBags", "Origin"]),
    ("datasets", "morley", "Speed", ["Expt"]),
    ("MASS", "quine", "Days", ["Eth", "Age"]),
    ("datasets", "iris", "Sepal.Width", ["Species"]),
    ("MASS", "birthwt", "bwt", ["race", "smoke"]),
    ("carData", "Salaries", "salary", ["rank", "discipline"]),
    ("ISLR", "Carseats", "Sales", ["ShelveLoc", "US"]),
    ("AER", "CPS1985", "wage", ["gender", "union"]),
    ("ISLR", "Wage", "wage", ["education", "jobclass"]),
    ("ISLR", "Default", "balance", ["student"]),
    ("ggplot2", "diamonds", "depth", ["color"]),
]
CRITERIA = ["risk", "gcv", "reml", "posterior"]
NOTICEABLE = 0.01  # a change in the fit, in error standard deviations per cell


def change(fit, other):
    return np.sqrt(np.sum((fit.fitted - other.fitted) ** 2) / fit.sigma2 / fit.model.rank)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(("package", "name", "y", "factors"), TABLES)
def test_planted_faults(package, name, y, factors, criterion, monkeypatch):
    # Each candidate is held against the same answers, so each route need solve only once.
    monkeypatch.setattr(cc.Hypercube, "solve", functools.cache(cc.Hypercube.solve))
    layout = cc.Layout.from_frame(real.table(package, name), y, factors)
    problem = cc.Hypercube(layout, criterion=criterion)
    best = problem.solve()
    assert cc.crosscheck(problem, candidate=best.d).agree

    term = (factors[0],)
    halved = cc.PLS(layout, {**best.penalty, term: best.penalty[term] / 2}).solve()
    dropped = cc.PLS(layout, {**best.penalty, term: np.inf}).solve()
    wrong = [fit for fit in (halved, dropped) if change(best, fit) > NOTICEABLE]
    assert wrong or best.d[term] < 0.05
    for fit in wrong:
        assert not cc.crosscheck(problem, candidate=fit.d).agree


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(("package", "name", "y", "factors"), TABLES[::4])
def test_a_slightly_broken_constraint(package, name, y, factors, criterion):
    layout = cc.Layout.from_frame(real.table(package, name), y, factors)
    term = (factors[0],)
    bound = float(cc.Hypercube(layout, criterion=criterion).solve().d[term]) / 2
    problem, looser = (
        cc.Hypercube(layout, over=cc.Penalty() & cc.Bounds({term: (0, most)}), criterion=criterion)
        for most in (bound, bound * 1.001)
    )
    assert cc.crosscheck(problem, candidate=problem.solve().d).agree
    assert not cc.crosscheck(problem, candidate=looser.solve().d).agree


@pytest.mark.parametrize("seed", range(10))
def test_an_optimum_of_zero_raises_no_alarm(seed):
    rng = np.random.default_rng(seed)
    means = np.sort(rng.lognormal(seed, 1, 6))
    layout = cc.Layout.from_array(means, [cc.Ordinal("t")])
    assert cc.crosscheck(cc.PLS(layout, 0, constraints=lambda m: [cp.diff(m) >= 0])).agree
