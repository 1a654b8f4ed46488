"""A cost on the shrinkage."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import cvxcube as cc
from tests.samples import Sample


def test_a_price_on_degrees_of_freedom_is_stein_with_a_larger_variance(conic):
    layout = Sample(0, "balanced", [None] * 3).layout
    rank = layout.eigenspaces.rank
    problem = cc.Hypercube(
        layout, over=cc.Cube(), sigma2=1.0, cost=lambda c: 2 * rank @ c.vector / layout.rank
    )
    fit, stein = problem.solve(conic), cc.Hypercube(layout, over=cc.Cube(), sigma2=2.0).solve()
    assert fit.shrinkage.vector == approx(stein.shrinkage.vector, abs=1e-6)
    assert (fit.optimality, fit.criterion) == ("global", "risk")
    assert fit.objective == approx(fit.risk + 2 * fit.edf / layout.rank)
    assert fit.lower_bound == approx(fit.objective, abs=1e-6)
    assert problem.to_cvxpy().solve("CLARABEL") == approx(fit.objective, 1e-6)
    assert problem.at(fit.d).objective == approx(fit.objective)
    assert "plus cost" in fit.summary()


COSTS = {
    "sum": lambda c: 3 * cp.sum(c.vector),
    "kink": lambda c: 30 * cp.abs(c["mother"] - c["litter"]),
    "barrier": lambda c: -cp.log(c["litter"]),
}


@pytest.mark.parametrize("name", COSTS)
def test_on_unbalanced_data_no_simplex_search_does_better(rats, conic, name):
    problem = cc.Hypercube(rats, over=cc.Penalty(), cost=COSTS[name])
    fit = problem.solve(conic)
    found = optimize.minimize(
        lambda c: problem.at([1, *c], "shrinkage").objective,
        [0.5] * 3,
        method="Nelder-Mead",
        bounds=[(0, 1)] * 3,
    )
    assert fit.optimality == "local"
    assert found.fun - 0.01 < fit.objective <= found.fun + 1e-7


@pytest.mark.parametrize("criterion", ["risk", "reml"])
@pytest.mark.parametrize(
    "over",
    [
        cc.Penalty(),
        cc.Polytone(),
        cc.Submodels() & cc.Bounds({(): 1}),
        cc.BlockPenalty() & cc.AtMost(1),
        cc.Curve(lambda a: {"a": a, "b": a, "a:b": a**2}, (0.01, 0.99)),
    ],
    ids=repr,
)
def test_every_kind_of_set_takes_a_cost(over, criterion):
    layout = Sample(1, "unbalanced", [2, None], [4, 2]).layout
    free = cc.Hypercube(layout, over=over, criterion=criterion).solve()
    problem = cc.Hypercube(
        layout, over=over, criterion=criterion, cost=lambda c: cp.sum_squares(c.vector)
    )
    assert cc.crosscheck(problem).agree
    assert problem.solve().objective <= problem.at(free.d).objective + 1e-6


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (3, "must be a function"),
        (lambda c: c.vector, "size 1"),
        (lambda s: cp.sqrt(s["mother"]), r"s\['mother'\].* is not convex"),
        (lambda c: c["mother"] + cp.Variable(), "no variable of its own"),
        (lambda c: np.nan * c["mother"], "not finite"),
        (lambda c: cp.transforms.indicator([c["mother"] <= 0.3]), "with Convex"),
        (lambda c: c["father"], "unknown term"),
    ],
)
def test_refusals(rats, cost, message):
    with pytest.raises(cc.InputError, match=message):
        cc.Hypercube(rats, cost=cost).solve()


def test_a_proof_is_refused_where_a_cost_has_no_bound(rats):
    with pytest.raises(cc.InputError, match="with a cost"):
        cc.Hypercube(rats, cost=COSTS["sum"]).solve(prove=True)
