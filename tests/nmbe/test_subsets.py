"""Selection beyond enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.core import limits
from cvxcube.core.progress import Clock
from tests import real


@pytest.mark.parametrize("name", ["mtcars", "USJudgeRatings", "Highway1", "longley"])
@pytest.mark.parametrize(
    "options", [{}, {"standardize": True}, {"max_size": 4, "weight": 9.0, "always": [0]}], ids=str
)
def test_branch_and_bound_equals_enumeration(monkeypatch, name, options):
    model = real.regression(name)
    model = cc.LinearModel(model.X[:, :10], model.y)
    every = cc.select_variables(model, **options)[:20]
    monkeypatch.setattr(limits, "SUBMODELS", 1)
    found = cc.select_variables(model, **options)
    assert found.attrs["exact"]
    assert found["nmbe"].tolist() == approx(every["nmbe"].tolist())
    assert found["variables"][0] == every["variables"][0]


def test_all_subsets_of_hitters():
    frame = real.table("ISLR", "Hitters").dropna()
    X = pd.get_dummies(frame.drop(columns="Salary"), drop_first=True, dtype=float).assign(one=1.0)
    table = cc.select_variables(cc.LinearModel(X, frame["Salary"]), always=["one"])
    assert table.attrs["exact"]
    best = "AtBat Hits Walks CAtBat CRuns CRBI CWalks PutOuts Assists Division_W one"
    assert table["variables"][0] == tuple(best.split())  # as by Mallows' Cp


def test_a_search_without_a_bound_says_that_it_is_not_exact(monkeypatch):
    model = real.regression("swiss")
    monkeypatch.setattr(limits, "SUBMODELS", 1)
    with pytest.warns(cc.CvxcubeWarning, match="not exact"):
        assert not cc.select_variables(model, K=np.eye(model.design.size)).attrs["exact"]


def test_nearly_collinear_columns(monkeypatch):
    rng = np.random.default_rng(0)
    model = cc.LinearModel(np.vander(np.linspace(1, 2, 31), 8, True), rng.normal(size=31))
    assert len(cc.select_variables(model, always={0})) == 128
    assert len(cc.select_variables(model)) == 256
    monkeypatch.setattr(limits, "SUBMODELS", 1)
    X = rng.normal(size=(60, 9))
    X[:, 2] = X[:, 0] + X[:, 1] + 1e-10 * rng.normal(size=60)
    assert not cc.select_variables(cc.LinearModel(X, rng.normal(size=60))).attrs["exact"]


@pytest.mark.parametrize("most_listed", [1, limits.SUBMODELS])
def test_the_time_limit_returns_the_best_so_far(monkeypatch, most_listed):
    model = real.regression("mtcars")
    every = cc.select_variables(model, always=["one"], time_limit=np.inf)
    assert every.attrs["exact"]
    assert every.equals(cc.select_variables(model, always=["one"]))
    monkeypatch.setattr(limits, "SUBMODELS", most_listed)
    looks = itertools.count()
    monkeypatch.setattr(Clock, "expired", property(lambda clock: next(looks) > 80))
    with pytest.warns(cc.CvxcubeWarning, match="time limit of 5 s"):
        found = cc.select_variables(model, always=["one"], time_limit=5)
    assert (len(found), found.attrs["exact"]) == (20, False)
    assert found["nmbe"].is_monotonic_increasing
    assert found["nmbe"].tolist() == [
        every["nmbe"][every["variables"] == each].item() for each in found["variables"]
    ]
    assert found["nmbe"][0] <= every["nmbe"][10]


def test_even_no_time_gives_a_subset():
    model = real.regression("swiss")
    with pytest.warns(cc.CvxcubeWarning, match="time limit"):
        assert len(cc.select_variables(model, time_limit=1e-12)) == 1
    with pytest.raises(cc.InputError, match="time_limit"):
        cc.select_variables(model, time_limit=0)
