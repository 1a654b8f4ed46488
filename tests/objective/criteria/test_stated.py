"""A user's criterion that rules some fits out."""

import math
import warnings

import pytest
from pytest import approx

import cvxcube as cc

RATS = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
SETS = [cc.Penalty(), cc.Cube(), cc.Polytone()]


class CappedCp(cc.Criterion):
    name = "capped"

    def __init__(self, most_edf):
        self.most_edf = most_edf

    def value(self, totals):
        if totals.edf > self.most_edf:
            return math.inf
        return totals.rss / totals.sigma2 + 2 * totals.edf


@pytest.mark.parametrize("solver", ["direct", "clarabel"])
@pytest.mark.parametrize("over", SETS, ids=repr)
def test_a_cap_that_binds_is_reached_and_warned_of(over, solver):
    with pytest.warns(cc.CvxcubeWarning, match="a better fit may lie along that edge"):
        fit = cc.Hypercube(RATS, over=over, criterion=CappedCp(6)).solve(solver)
    assert fit.edf == approx(6, abs=1e-3)


@pytest.mark.parametrize("over", SETS, ids=repr)
def test_a_cap_that_does_not_bind_changes_nothing(over):
    free = cc.Hypercube(RATS, over=over, criterion=CappedCp(math.inf)).solve()
    with warnings.catch_warnings(action="error"):
        capped = cc.Hypercube(RATS, over=over, criterion=CappedCp(free.edf + 0.2)).solve()
    assert capped.objective == approx(free.objective)


def test_submodels_that_are_ruled_out_are_passed_over_quietly():
    with warnings.catch_warnings(action="error"):
        fit = cc.Hypercube(RATS, over=cc.Submodels(), criterion=CappedCp(4)).solve()
    assert fit.edf == approx(4) and fit.d["mother"] == 1
