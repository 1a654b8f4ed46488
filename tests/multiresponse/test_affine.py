import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.multiresponse import direct as direct_affine
from cvxcube.multiresponse.block_smoother import Split, SplitSystem
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.smoother import AffineSystem, Weight
from cvxcube.multiresponse.weight_maps import AngleMap, WeightMap
from tests.samples import KINDS, Sample, semidefinite


def small(seed, responses=2, **options):
    shapes = [
        {"orders": [None, 2], "sizes": [3, 4]},
        {"orders": [2]},
        {"orders": [None, None], "sizes": [3, 4]},
    ]
    return Sample(seed, responses=responses, **shapes[seed % 3] | options)


@pytest.mark.parametrize("seed", range(12))
def test_given_weights_equal_the_naive_formula(seed):
    sample = small(seed)
    covariance, ridge = semidefinite(sample.rng, 2) + np.eye(2), 0.3 * (seed % 5 == 0)
    weights = {term: semidefinite(sample.rng, 2) for term in sample.naive.terms[seed % 2 :]}
    fit = cc.AffinePLS(sample.layout, covariance=covariance, ridge=ridge).at(weights)
    risk, means = sample.naive.affine(weights, covariance, ridge)
    observed = ~sample.layout.empty.ravel()
    assert fit.risk == approx(risk)
    assert fit.means.reshape(-1, 2)[observed] == approx(means[observed])
    assert fit.predict(sample.frame) == approx(
        sample.frame[sample.names].to_numpy() - fit.residuals
    )


@pytest.mark.parametrize("seed", range(12))
def test_one_response_is_the_hypercube_over_penalty(seed):
    layout = small(seed, responses=1).layout
    fit, expected = cc.AffinePLS(layout).solve(), cc.Hypercube(layout).solve()
    assert fit.risk == approx(expected.risk / expected.sigma2, abs=1e-7)
    assert fit.means[..., 0] == approx(expected.means, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_mixing_the_responses_mixes_the_fit(seed):
    sample = small(seed)
    mix = sample.rng.normal(size=(2, 2)) * [1, 1e5]
    mixed = sample.frame.copy()
    mixed[sample.names] = mixed[sample.names].to_numpy() @ mix
    problem = cc.AffinePLS(sample.layout)
    fit, other = problem.solve(), cc.AffinePLS(sample.build(mixed)).solve()
    assert other.risk == approx(fit.risk, abs=1e-7)
    assert other.means @ np.linalg.inv(mix) == approx(fit.means, abs=1e-3)
    assert problem.at(fit.penalty).means == approx(fit.means, abs=1e-7)
    tried = [{t: semidefinite(sample.rng, 2) for t in sample.naive.terms[1:]} for _ in range(10)]
    assert fit.risk <= min(problem.at(weights).risk for weights in tried)


@pytest.mark.parametrize("seed", range(8))
def test_closed_form_equals_the_sdp(seed, conic):
    layout = Sample(seed, "balanced", [None, None], responses=3).layout
    problem = cc.AffinePLS(layout, shrink_mean=bool(seed % 2), ridge=0.1 * (seed > 4))
    direct, fit = problem.solve("direct"), problem.solve(conic)
    assert (fit.risk, fit.optimality) == (approx(direct.risk, abs=1e-8), "global")
    assert fit.shrinkage.vector == approx(direct.shrinkage.vector, abs=1e-4)
    posed = problem.to_cvxpy()
    assert posed.solve("CLARABEL") == approx(direct.risk, abs=1e-6)
    assert posed.var_dict["a:b"].value == approx(direct.shrinkage["a", "b"], abs=1e-3)


def test_efron_morris():
    Y = 4 * np.random.default_rng(0).normal(size=(12, 3))
    Z = Y - Y.mean(axis=0)
    fit = cc.AffinePLS(cc.Layout.from_array(Y, ["g"]), covariance=np.eye(3)).solve()
    assert fit.means == approx(Y - 11 * Z @ np.linalg.inv(Z.T @ Z))


@pytest.mark.parametrize(("kind", "conic"), list(zip(KINDS, ["scs", "clarabel"] * 2, strict=True)))
def test_a_sequence_of_sdps_finds_the_weights_for_itself(kind, conic, monkeypatch):
    problem = cc.AffinePLS(small(0, kind=kind).layout, shrink_mean=kind == "weighted")
    expected = problem.solve("direct")
    monkeypatch.setattr(direct_affine, "_descend", None)
    fit = problem.solve(conic)
    assert (fit.risk, fit.solver) == (approx(expected.risk, abs=1e-8), conic)
    assert fit.means == approx(expected.means, abs=1e-3)


@pytest.mark.parametrize("ridge", [0, 0.2])
@pytest.mark.parametrize("mapping", [WeightMap, AngleMap])
def test_gradient_equals_finite_differences(ridge, mapping):
    sample = small(0, 3, kind="incomplete")
    risk = cc.AffinePLS(sample.layout, ridge=ridge)._risks[0]
    maps = [mapping(risk, term) for term in range(4)]
    Ys, steps = ([semidefinite(sample.rng, 3) / 30 + 0.2 * np.eye(3) for _ in maps] for _ in "ab")

    def at(t):
        return risk.value_and_gradient(
            [c.weight(Y + t * S) for c, Y, S in zip(maps, Ys, steps, strict=True)]
        )

    slopes = [
        c.pull_back(Y, at(0)[1][risk.positions[c.term]], risk.space.n0)
        for c, Y in zip(maps, Ys, strict=True)
    ]
    assert np.vdot(slopes, steps) == approx((at(1e-6)[0] - at(-1e-6)[0]) / 2e-6, rel=1e-5)


def test_least_squares_scores_the_number_of_responses_and_infinity_drops_a_term():
    layout = small(2, 3, kind="unbalanced").layout
    assert cc.AffinePLS(layout).at({}).risk == approx(3)
    fit = cc.AffinePLS(layout).at({"a": np.inf, "b": np.diag([np.inf] * 3), "a:b": np.inf})
    assert fit.edf == approx(3)


def test_unusable_covariances():
    sample = small(0)
    twin = sample.build(sample.frame.assign(y1=2 * sample.frame["y0"]))
    with pytest.raises(cc.InputError, match="singular: a response is constant, or a mix"):
        cc.AffinePLS(twin)
    tiny = cc.Layout.from_array(np.random.default_rng(0).normal(size=(2, 2, 3)), ["a", "b"])
    with pytest.raises(cc.InputError, match="1 degrees of freedom are too few"):
        cc.AffinePLS(tiny)
    with pytest.raises(cc.InputError, match="pass it as covariance"):
        cc.AffinePLS(cc.Layout.from_array(np.eye(3), ["a"]))
    with pytest.raises(cc.InputError, match="singular"):
        cc.AffinePLS(sample.layout, covariance=np.ones((2, 2)))
    with pytest.raises(cc.InputError, match="AffinePLS"):
        cc.Hypercube(sample.layout)


@pytest.mark.parametrize("seed", range(1, 13))
def test_the_split_system_equals_the_dense_one(seed):
    orders = [[None, None], [2, None], [None, 1, None], [None]][seed % 3 + (seed == 1) * 2]
    sample = Sample(seed, KINDS[1 + seed // 5], orders, responses=3)
    layout, rng = sample.layout, sample.rng
    risk = AffineRisk(layout.statistics, layout.eigenspaces, 0.1 * (seed % 2))
    weights = [
        Weight(
            rng.choice([0.3, 2, np.inf] if term else [0.0], 3),
            np.linalg.qr(rng.normal(size=(3, 3)))[0],
        )
        for term in layout.design.terms
    ]
    split, dense = Split(layout.statistics, risk.space), AffineSystem(risk, weights)
    found = SplitSystem(risk, split, weights)
    assert split.identified
    assert (found.rss, found.edf) == approx((dense.rss, dense.edf))
    assert found.gradient()[1:] == approx(dense.gradient()[1:], abs=1e-7)
    for ours, theirs in zip(found.fit(), dense.fit(), strict=True):
        assert ours == approx(theirs, abs=1e-8)
