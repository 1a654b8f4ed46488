from functools import reduce

import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from tests import naive
from tests.samples import Sample


def residual_square(X, y):
    """Return the residual mean square of y on X, and its degrees of freedom."""
    df = len(y) - np.linalg.matrix_rank(X)
    return approx(np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2) / df), df


def found(variance):
    return variance.value, variance.df


def unreplicated(sample):
    frame = sample.frame.drop_duplicates(list(sample.orders))
    return sample.build(frame), naive.Naive(frame, "y", sample.orders, sample.weights)


@pytest.mark.parametrize("seed", range(8))
def test_within_cells(seed):
    sample = Sample(seed)
    assert found(sample.layout.variance()) == residual_square(sample.naive.X, sample.naive.y)


@pytest.mark.parametrize("orders", [[1], [3], [None, None], [None, 1], [2, None, 1]])
def test_differences_whatever_the_order(orders):
    layout, dense = unreplicated(Sample(5, "weighted", orders))
    parts = [
        naive.annihilator(levels, 2) if order else np.eye(len(levels)) - 1 / len(levels)
        for levels, order in zip(dense.levels.values(), orders, strict=True)
    ]
    A, means = reduce(np.kron, parts), np.linalg.solve(dense.X, dense.y)
    spread = A @ np.linalg.inv(dense.X.T @ dense.X) @ A.T
    value = np.sum((A @ means) ** 2) / np.trace(spread)
    assert found(layout.variance()) == approx((value, np.trace(spread) ** 2 / np.sum(spread**2)))


def test_an_incomplete_layout_pools_the_top_interaction():
    layout, dense = unreplicated(Sample(1, "incomplete", [None, None], [5, 6]))
    additive = dense.X @ (np.eye(30) - dense.Q(("a", "b")))
    assert found(layout.variance()) == residual_square(additive, dense.y)
    assert layout.variance().method == "pooled a:b"


@pytest.mark.parametrize("kind", ["balanced", "weighted", "incomplete"])
def test_pooled_terms_join_the_within_cell_variation(kind):
    sample = Sample(2, kind, [None, None], [4, 5])
    dense = sample.naive
    kept = dense.X @ (dense.Q(()) + dense.Q(("a",)))
    assert found(sample.layout.variance(pool=["b", ("b", "a")])) == residual_square(kept, dense.y)


@pytest.mark.parametrize("kind", ["balanced", "weighted"])
def test_keep(kind):
    layout, dense = unreplicated(Sample(4, kind, [2], [30]))
    smooth = dense.X @ dense.V(np.arange(30) < 8)
    assert found(layout.variance(keep=8)) == residual_square(smooth, dense.y)


@pytest.mark.parametrize("pool", [None, [("b",)], [("b",), ("a", "b")]])
def test_score_above(pool):
    layout, dense = unreplicated(Sample(0, "balanced", [None, 2], [5, 9]))
    scores, vectors = np.linalg.eigh(sum(map(dense.Q, pool or [("a", "b")])))
    rough = vectors[:, scores >= 3].T @ dense.y
    variance = layout.variance(pool=pool, score_above=3)
    assert found(variance) == (approx(np.mean(rough**2)), len(rough))


def test_any_submodel_gives_an_estimate():
    layout, dense = unreplicated(Sample(4, "weighted", [2], [30]))
    cubic = cc.LeastSquares(layout, degree=3, sigma2=1).solve()
    X = dense.X @ np.vander(dense.levels["a"], 4)
    assert found(cubic.residual_variance) == residual_square(X, dense.y)


def test_several_responses_give_a_covariance():
    sample = Sample(1, responses=3)
    residuals = sample.naive.y - sample.naive.full @ sample.naive.y
    variance = sample.layout.variance()
    assert variance.value == approx(residuals.T @ residuals / variance.df)


def test_few_degrees_of_freedom_warn():
    frame = {"a": [0, 0, 0, 0, 1, 1], "b": [0, 0, 1, 1, 0, 0], "y": [0, 2, 1, 3, 2, 4]}
    with pytest.warns(cc.CvxcubeWarning, match="only 3 degrees of freedom"):
        assert found(cc.Layout.from_frame(frame, "y", ["a", "b"]).variance()) == (2, 3)


def test_a_warning_points_at_the_users_line():
    problem = cc.Hypercube(cc.Layout.from_array([1, 3, 2, 5, 4], [cc.Ordinal("t")]))
    with pytest.warns(cc.CvxcubeWarning) as caught:
        problem.solve()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"keep": 2}, "single ordinal factor"),
        ({"pool": ["father"]}, "unknown"),
        ({"score_above": 5}, "the highest is 1"),
        ({"pool": ["mother"], "keep": 2}, "cannot be combined"),
        ({"pool": []}, "at least one term"),
    ],
)
def test_bad_requests(rats, options, cause):
    with pytest.raises(cc.InputError, match=cause):
        rats.variance(**options)
