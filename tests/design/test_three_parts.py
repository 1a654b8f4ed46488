"""A design predicts without responses, and statistics add over batches of rows."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.design.base.rows import Rows
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.estimate import Estimate
from tests import real

CHICKS = real.table("datasets", "ChickWeight").astype({"Diet": str})
COLUMNS = CHICKS[["Time", "Chick"]].assign(one=1.0)
PRECISIONS = np.random.default_rng(0).uniform(0.5, 2, len(CHICKS))


def layout(frame):
    return cc.Layout.from_frame(frame, "weight", ["Diet", cc.Ordinal("Time", order=2)], "w")


def formula(frame):
    return cc.FormulaModel("weight ~ Diet * Time", frame, weights="w")


def matrix(frame):
    root = np.sqrt(frame["w"])
    return cc.LinearModel(COLUMNS.mul(root, axis=0), frame["weight"] * root)


def fit_at_unit_penalty(statistics):
    space = statistics.spaces[0]
    found = Estimate.at(statistics, CubePoint(space, np.ones(space.size)))
    within, df = statistics.within
    return found.coef, [found.edf, found.rss, within[0, 0], df, statistics.n]


def assert_same(first, second):
    for ours, theirs in zip(*map(fit_at_unit_penalty, (first, second)), strict=True):
        assert ours == approx(theirs, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("build", [layout, formula, matrix])
def test_batches_add_up_to_the_whole(build):
    model = build(CHICKS.assign(w=1.0))
    frame = COLUMNS if build is matrix else CHICKS
    order = np.random.default_rng(1).permutation(len(frame))
    batches = []
    for at in np.split(order, [2, 200]):
        X = model.design.rows_at(frame.iloc[at], lenient=False)
        batches.append(model.statistics.of_rows(Rows(X, model.rows.y[at], np.ones(len(at)))))
    assert_same(batches[0] + batches[1] + batches[2], model.statistics)


@pytest.mark.parametrize("build", [layout, matrix])
def test_new_weights(build):
    model = build(CHICKS.assign(w=1.0))
    reweighted = model.statistics.of_rows(replace(model.rows, weights=PRECISIONS))
    assert_same(reweighted, build(CHICKS.assign(w=PRECISIONS)).statistics)


def test_new_weights_keep_the_columns_of_a_formula():
    model = formula(CHICKS.assign(w=1.0))
    reweighted = model.statistics.of_rows(replace(model.rows, weights=PRECISIONS))
    X = model.design_matrix(CHICKS)
    weighted = X.T * PRECISIONS
    ridge = np.linalg.solve(weighted @ X + np.eye(X.shape[1]), weighted @ CHICKS["weight"])
    assert fit_at_unit_penalty(reweighted)[0] == approx(ridge)


@pytest.mark.parametrize("build", [layout, formula, matrix])
def test_new_responses(build):
    roots = np.sqrt(CHICKS["weight"].to_numpy())
    other = build(CHICKS.assign(w=1.0)).with_responses(roots)
    assert_same(other.statistics, build(CHICKS.assign(w=1.0, weight=roots)).statistics)


@pytest.mark.parametrize("build", [layout, formula])
def test_a_design_is_the_same_for_any_responses(build):
    fit = cc.PLS(build(CHICKS.assign(w=1.0)), 1.0).solve()
    blind = build(CHICKS.assign(w=1.0, weight=0.0)).design
    assert blind.rows_at(CHICKS, lenient=False).times(fit.coef) == approx(fit.fitted)
