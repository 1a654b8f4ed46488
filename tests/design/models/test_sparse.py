"""A sparse design gives the dense one's results, and is never made dense."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse

import cvxcube as cc
from tests import real


def designs():
    frame = real.table("MASS", "quine")
    dummies = pd.get_dummies(frame.drop(columns="Days"), dtype=float).assign(one=1.0).to_numpy()
    yield dummies, frame["Days"].to_numpy()
    for name in ["longley", "swiss", "hills"]:
        yield real.regression(name).X, real.regression(name).y


@pytest.mark.parametrize(("X", "y"), list(designs()))
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix])
def test_results_equal_the_dense_ones(kind, X, y):
    ours, theirs = cc.LinearModel(kind(X), y), cc.LinearModel(X, y)
    assert (ours.rank, ours.variance().value) == (theirs.rank, approx(theirs.variance().value))
    assert np.array_equal(ours.X, X)
    for problem in (cc.LeastSquares, cc.Hypercube):
        fit, expected = problem(ours).solve(), problem(theirs).solve()
        assert fit.coef == approx(expected.coef, 1e-5)
        assert fit.predict(kind(X)) == approx(expected.fitted)
    assert fit.bands(kind(X[:3])).to_numpy() == approx(expected.bands(X[:3]).to_numpy())
    found = [cc.NMBE(each, X.T @ X, standardize=True).solve().estimate for each in (ours, theirs)]
    assert found[0] == approx(found[1])


def test_it_is_never_made_dense():
    rng, n = np.random.default_rng(0), 100_000
    X = sparse.csr_array((np.ones(n), (np.arange(n), rng.integers(300, size=n))))
    X.data[0], y = np.nan, rng.normal(size=n)
    tracemalloc.start()
    with pytest.warns(cc.CvxcubeWarning, match="1 row"):
        assert len(cc.Hypercube(cc.LinearModel(X, y)).solve().fitted) == n - 1
    with pytest.raises(cc.InputError, match="columns of X is 1,000,000"):
        cc.LinearModel(sparse.eye_array(10**6), np.ones(10**6))
    with pytest.raises(cc.InputError, match="order of H"):
        cc.NMBE(cc.LinearModel(sparse.eye_array(9000), np.ones(9000)), sparse.eye_array(9000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * 300


def test_a_factorisation_that_cannot_fit_in_the_time_is_not_begun():
    model = cc.LinearModel(sparse.eye_array(6000), np.ones(6000))
    with pytest.raises(cc.SolverError, match="first step alone"):
        cc.Hypercube(model, sigma2=1).solve(time_limit=2)
