"""Scaling the response, or all the weights together, leaves the fitted model the same."""

import numpy as np
import pytest
from pytest import approx

import cvxcube as cc

SETS = [cc.Penalty(), cc.Cube(), cc.Submodels(), cc.Hierarchy(), cc.Polytone(), cc.AtMost(1)]


def fitted(over, criterion, response_unit, weight):
    rats = cc.rat_litter()
    rats = rats.assign(weight=rats["weight"] * response_unit, w=weight)
    layout = cc.Layout.from_frame(rats, "weight", ["mother", "litter"], "w")
    return cc.Hypercube(layout, over=over, criterion=criterion).solve().fitted / response_unit


@pytest.mark.parametrize("criterion", ["risk", "gcv", "reml", "posterior"])
@pytest.mark.parametrize("over", SETS, ids=repr)
def test_units_decide_nothing(over, criterion):
    expected = fitted(over, criterion, 1.0, 1.0)
    scales = [(1, 0.01), (1, 100), *10 ** np.random.default_rng(0).uniform(-6, 6, (2, 2))]
    for response_unit, weight in scales:
        assert fitted(over, criterion, response_unit, weight) == approx(expected, abs=2e-3)


def test_the_members_of_a_set_are_on_one_scale(rats):
    members = cc.Points([[1, v, 0.5, 0.5] for v in (1, 1 - 1e-9, 0.6)])
    problem = cc.Hypercube(rats, over=members, criterion="reml")
    assert problem.solve().d.vector[1] == approx(0.6)
