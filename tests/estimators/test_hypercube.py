import dataclasses
import pickle
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.core.progress import Clock
from tests import naive, real
from tests.samples import Sample, regression

SETS = [cc.Penalty(), cc.Cube(), cc.Submodels(), cc.Hierarchy(), cc.Polytone(), cc.PolytoneScore()]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("over", SETS, ids=repr)
def test_routes_agree_with_each_other_and_the_naive_formula(seed, over):
    sample = Sample(seed)
    problem = cc.Hypercube(sample.layout, over=over)
    direct = problem.solve("direct")
    assert direct.risk == approx(sample.naive.risk_at(direct.d.vector, direct.sigma2), abs=1e-6)
    for solver in ("clarabel", "scs"):
        fit = problem.solve(solver)
        assert (fit.risk, fit.optimality) == (approx(direct.risk, abs=1e-6), direct.optimality)
        if fit.optimality == "global":
            assert fit.d.vector == approx(direct.d.vector, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("over", [cc.Penalty(), cc.Polytone(), cc.Submodels()], ids=repr)
def test_labels_order_and_units_do_not_matter(seed, over):
    sample = Sample(seed)
    fit = cc.Hypercube(sample.layout, over=over).solve()
    frame = sample.frame.sample(frac=1, random_state=seed)
    frame["y"] *= 1e3
    for name, order in sample.orders.items():
        frame[name] = 60 * frame[name] - 7 if order else np.sin(99 * frame[name]).astype(str)
    other = cc.Hypercube(sample.build(frame, sample.factors[::-1]), over=over).solve()
    assert other.risk / 1e6 == approx(fit.risk, abs=1e-7)
    assert other.fitted / 1e3 == approx(fit.fitted[frame.index], abs=1e-4)
    for term in fit.d:
        assert other.shrinkage[term] == approx(fit.shrinkage[term], abs=1e-4)


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("over", [cc.Cube(), cc.Hierarchy(), cc.Submodels()], ids=repr)
@pytest.mark.parametrize("kind", ["balanced", "unbalanced"])
def test_scale_of_the_response(solver, factor, over, kind):
    sample = Sample(1, kind, [None, None])
    scaled = sample.build(sample.frame.assign(y=sample.frame["y"] * factor))
    expected = cc.Hypercube(sample.layout, over=over).solve().d.vector
    assert cc.Hypercube(scaled, over=over).solve(solver).d.vector == approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_large_offset_only_moves_the_means(solver, seed):
    sample = Sample(seed, orders=[None, 2])
    fit = cc.Hypercube(sample.layout).solve(solver)
    moved = cc.Hypercube(sample.build(sample.frame.assign(y=sample.frame["y"] + 1e9))).solve(solver)
    assert moved.d.vector == approx(fit.d.vector, abs=1e-4)
    assert moved.means - 1e9 == approx(fit.means, abs=1e-4)


@pytest.mark.parametrize("kind", ["balanced", "unbalanced"])
def test_a_huge_mean_under_the_cube(solver, kind):
    sample = Sample(2, kind, [None, None])
    layouts = [sample.build(sample.frame.assign(y=sample.frame["y"] + k)) for k in (1e3, 1e6, 1e9)]
    risks = [cc.Hypercube(layout, over=cc.Cube()).solve(solver).risk for layout in layouts]
    assert risks == approx([risks[0]] * 3, abs=1e-4)


def test_the_lower_of_two_local_minima(solver):
    model = cc.LinearModel(np.eye(2), np.sqrt([2, 1.5]), penalty=np.diag([1, 1e-4]))
    fit = cc.Hypercube(model, sigma2=1).solve(solver)
    assert (fit.penalty["coef"], fit.risk) == (approx(2e4, rel=0.01), approx(0.667, abs=1e-3))
    assert fit.optimality == "local"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rows", [20, 4])
def test_linear_model_of_any_rank(seed, rows, solver):
    rng = np.random.default_rng(seed)
    model = regression(rng, n=rows, blocks={"u": [0, 1], "v": [2], "w": [3, 4]})
    fit = cc.Hypercube(model, sigma2=1.0).solve(solver)
    hat = naive.hypercube_hat(model.X, np.diag(fit.d.vector[[0, 0, 1, 2, 2]]))
    assert fit.risk == approx(naive.risk(model.X, model.y, hat, 1.0), abs=1e-6)
    assert fit.predict(model.X) == approx(hat @ model.y, abs=1e-5)
    tried = [cc.Hypercube(model, sigma2=1.0).at(d).risk for d in rng.uniform(size=(30, 3))]
    assert fit.risk <= min(tried) + 1e-9


def test_stein_closed_form():
    y = np.array([0.0, 1.0, 5.0, 2.0, 7.0])
    fit = cc.Hypercube(cc.Layout.from_array(y, ["g"], counts=3), sigma2=2.0).solve()
    assert fit.shrinkage["g"] == approx(1 - 2 * 4 / (3 * np.sum((y - y.mean()) ** 2)))


@pytest.mark.parametrize("seed", range(8))
def test_at_a_given_d(seed):
    sample = Sample(seed)
    problem, size = cc.Hypercube(sample.layout), sample.layout.statistics.spaces[0].size
    fit, dense = problem.at(sample.rng.uniform(size=size)), sample.naive
    hat = naive.hypercube_hat(dense.X, dense.V(fit.d.vector))
    assert dense.X @ fit.means.ravel() == approx(hat @ dense.y)
    assert (fit.edf, fit.optimality) == (approx(np.trace(hat)), "fixed")
    assert fit.summary().table["edf"].sum() == approx(fit.edf)
    assert problem.at(dict(fit.d)).risk == approx(fit.risk) == problem.at(fit.d).risk
    assert fit.fitted + fit.residuals == approx(sample.frame["y"].to_numpy())


@pytest.mark.parametrize("seed", range(8))
def test_true_risk_and_oracle(seed):
    sample = Sample(seed)
    layout, dense = sample.layout, sample.naive
    truth = sample.rng.normal(size=layout.shape)
    oracle = cc.Hypercube(layout, over=cc.Polytone()).oracle(truth, 2.0)
    hat, eta = naive.hypercube_hat(dense.X, dense.V(oracle.d.vector)), dense.X @ truth.ravel()
    expected = (2.0 * np.sum(hat**2) + np.sum((eta - hat @ eta) ** 2)) / dense.rank
    assert oracle.risk == approx(expected, rel=1e-6) == oracle.true_risk(truth, 2.0)
    assert oracle.loss(truth) == approx(np.sum((hat @ dense.y - eta) ** 2) / dense.rank, rel=1e-5)
    adaptive = cc.Hypercube(layout, over=cc.Polytone()).solve()
    assert oracle.risk <= adaptive.true_risk(truth, 2.0) + 1e-9
    assert "true risk" in oracle.summary()


def test_nonnegative_risk_is_at_least_the_variance_part():
    layout = cc.Layout.from_array([0.0, 0.1, -0.1, 0.0], ["g"])
    fit = cc.Hypercube(layout, sigma2=1.0).at({"g": 0})
    assert fit.risk < 0
    assert fit.nonnegative_risk == approx(1 / 4)


def test_tied_submodels_rank_plainest_first(solver):
    layout = cc.Layout.from_array([[1.0, 2.0], [3.0, np.nan]], ["a", "b"])
    problem = cc.Hypercube(layout, over=cc.Submodels(), sigma2=1e-3)
    assert problem.solve(solver).d.vector.tolist() == [1, 1, 1, 0]
    assert problem.candidates().iloc[0, :4].tolist() == [1, 1, 1, 0]


def test_hierarchical_submodels_match_enumeration(solver):
    for seed in range(6):
        layout = Sample(seed, "balanced", [None] * 3).layout
        problem = cc.Hypercube(layout, over=cc.Submodels(hierarchical=True))
        table = problem.candidates()
        assert len(table) == 20  # the Dedekind number
        assert problem.solve(solver).risk == approx(table["risk"][0])


class TestEmptyCells:
    frame = pd.DataFrame(
        {"a": [0, 0, 0, 0, 1, 1], "b": [0, 0, 1, 1, 0, 0], "y": [0.5, 1.5, 1.5, 2.5, 2.5, 3.5]}
    )
    layout = cc.Layout.from_frame(frame, "y", ["a", "b"])

    @pytest.mark.parametrize("penalty", [0, {("a", "b"): np.inf}, {("a", "b"): 2.0}])
    def test_additive_fill(self, solver, penalty):
        fit = cc.PLS(self.layout, penalty).solve(solver)
        assert fit.variance.df == 3
        assert fit.means == approx(np.array([[1, 2], [3, 4]]), abs=1e-6)
        assert fit.to_frame()["empty"].tolist() == [False, False, False, True]

    def test_a_shrunk_mean_warns(self):
        with pytest.warns(cc.CvxcubeWarning, match="pulls the empty cells toward zero"):
            cc.Hypercube(self.layout, sigma2=1).at({(): 0.5})

    def test_disconnected_groups_warn(self):
        layout = cc.Layout.from_array([[1.0, np.nan], [np.nan, 2.0]], ["a", "b"])
        with pytest.warns(cc.CvxcubeWarning, match="2 disconnected groups"):
            assert cc.PLS(layout, 1).solve().means.mean() == approx(1.5)

    @pytest.mark.parametrize("seed", range(6))
    def test_fill_is_the_limit_of_a_vanishing_penalty(self, seed):
        layout = Sample(seed, "incomplete", [None, [None, 1][seed % 2]]).layout
        near = cc.PLS(layout, {("a", "b"): 1e-7}).solve()
        assert cc.PLS(layout, 0).solve().means == approx(near.means, abs=1e-4)


class TestNoVariance:
    layout = cc.Layout.from_array([1.0, 2.0, 4.0], ["g"])

    def test_adaptive_fit_asks_for_it(self):
        with pytest.raises(cc.InputError, match="pass it as sigma2"):
            cc.Hypercube(self.layout).solve()

    def test_a_given_d_works_until_its_risk_is_read(self):
        fit = cc.Hypercube(self.layout).at({"g": 0})
        assert fit.means == approx([7 / 3] * 3)
        assert "cannot be estimated" in fit.summary()
        with pytest.raises(cc.InputError, match="sigma2"):
            _ = fit.risk

    @pytest.mark.parametrize("over", SETS, ids=repr)
    @pytest.mark.parametrize("kind", ["balanced", "incomplete"])
    @pytest.mark.parametrize("value", [0.0, 0.1])
    def test_constant_response(self, solver, over, kind, value):
        sample = Sample(0, kind, [None, 2])
        layout = sample.build(sample.frame.assign(y=value))
        with pytest.raises(cc.InputError, match="is zero"):
            cc.Hypercube(layout, over=over).solve(solver)
        fit = cc.Hypercube(layout, over=over & cc.Bounds({(): 1}), sigma2=1.0).solve(solver)
        assert fit.means == approx(np.full(layout.shape, value))


def test_cube_warns_on_rank_one_eigenspaces():
    layout = cc.Layout.from_array(np.arange(12.0), [cc.Ordinal("x")])
    with pytest.warns(cc.CvxcubeWarning, match="12 eigenspaces of rank one"):
        cc.Hypercube(layout, over=cc.Cube(), sigma2=1).solve()


class TestFit:
    def test_indexing(self, rats):
        fit = cc.Hypercube(rats).solve()
        assert fit.d.labels == ("(mean)", "litter", "mother", "mother:litter")
        assert fit.d["litter", "mother"] == fit.d["mother:litter"] == fit.d.vector[3]
        assert cc.PLS(rats, dict(fit.penalty)).solve().means == approx(fit.means)
        with pytest.raises(cc.InputError, match="did you mean 'mother'"):
            fit.d["mohter"]

    def test_axes_follow_the_key(self):
        fit = cc.Hypercube(
            Sample(0, orders=[1, 2], sizes=[4, 6]).layout, over=cc.Polytone()
        ).solve()
        assert fit.d["a", "b"].shape == (3, 5)
        assert (fit.d["b", "a"] == fit.d["a", "b"].T).all()
        with pytest.raises(cc.InputError, match="one penalty weight per term"):
            _ = fit.penalty

    def test_frozen_and_picklable(self, rats):
        fit = cc.Hypercube(rats).solve()
        with pytest.raises(dataclasses.FrozenInstanceError):
            fit.risk = 0
        with pytest.raises(ValueError, match="read-only"):
            fit.means[0, 0] = 0
        assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()

    def test_predict(self, rats):
        fit = cc.Hypercube(rats).solve()
        assert fit.predict(cc.rat_litter().iloc[[7]]) == approx(fit.fitted[[7]])
        new = {"mother": "Z", "litter": "A"}
        with pytest.raises(cc.InputError, match="'Z' of 'mother'"):
            fit.predict(new)
        assert fit.predict(new, unseen="ignore") == approx([fit.means[:, 0].mean()])

    def test_predict_interpolates(self):
        layout = cc.Layout.from_array(
            [[0.0, 1], [2, 7]], [cc.Ordinal(f, levels=[10, 20]) for f in "ab"]
        )
        fit = cc.PLS(layout, 0).solve()
        assert fit.predict({"a": [15, 10], "b": [15, 12.5]}) == approx([2.5, 0.25])
        with pytest.raises(cc.InputError, match="run from 10 to 20"):
            fit.predict({"a": 25, "b": 10})
        assert fit.predict({"a": 25, "b": 10}, unseen="ignore") == approx([2])

    def test_a_long_curve_needs_no_eigenbasis(self):
        x = np.linspace(0, 6, 6000)
        y = np.sin(x) + np.random.default_rng(0).normal(size=len(x))
        fit = cc.Hypercube(cc.Layout.from_array(y, [cc.Ordinal("x")])).solve()
        assert np.mean((fit.means - np.sin(x)) ** 2) < 0.005
        assert fit.summary().table.loc["x", "penalty"] == fit.penalty["x"]
        with pytest.raises(cc.InputError, match="eigenbasis of 'x'"):
            _ = fit.d

    def test_no_rows_no_fitted_values(self):
        fit = cc.PLS(cc.Layout.from_array([1.0, 2.0], ["g"], counts=3), 1).solve()
        with pytest.raises(cc.InputError, match="no rows"):
            _ = fit.fitted


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: cc.Hypercube(cc.rat_litter()), "needs a Layout"),
        (lambda m: cc.Hypercube(m, over=cc.Cube), "call the class"),
        (lambda m: cc.Hypercube(m, sigma2=-1), "sigma2 must be"),
        (lambda m: cc.Hypercube(m, sigma2=np.nan), "sigma2 must be"),
        (lambda m: cc.Hypercube(m).solve("clarable"), "did you mean 'clarabel'"),
        (lambda m: cc.Hypercube(m).solve(tol=0), "tol must be"),
        (lambda m: cc.Hypercube(m).at([1, 1, 1]), r"shape \(4,\)"),
        (lambda m: cc.Hypercube(m).at({"mother": 2}), r"in \[0, 1\]"),
        (lambda m: cc.Hypercube(m).candidates(), "not finite"),
        (lambda m: cc.Hypercube(m).to_cvxpy(), "not balanced"),
        (lambda m: cc.Hypercube(m).oracle(np.ones(3), 1.0), "truth must be"),
    ],
)
def test_bad_requests(rats, call, message):
    with pytest.raises(cc.InputError, match=message):
        call(rats)


def test_time_limit(rats, solver):
    with pytest.raises(cc.SolverError, match="time limit"):
        cc.Hypercube(rats).solve(solver, time_limit=1e-9)


@pytest.mark.parametrize("unseen", ["error", "ignore"])
def test_text_is_not_taken_for_an_unseen_number(unseen):
    fit = cc.PLS(cc.Layout.from_array([1, 3, 2], [cc.Ordinal("t")]), 1).solve()
    with pytest.raises(cc.InputError, match="'1' cannot be placed"):
        fit.predict({"t": [0.5, "1"]}, unseen=unseen)


def test_a_variance_serves_as_the_true_one(rats):
    fit, variance = cc.Hypercube(rats).solve(), rats.variance()
    assert fit.true_risk(rats.means, variance) == fit.true_risk(rats.means, variance.value)
    table = cc.simulate(rats, rats.means, variance, cc.Cube(), replicates=2)
    assert table["oracle_risk"].iloc[-1] == fit.sigma2


def test_a_fit_s_shrinkage_is_read_as_shrinkage(rats):
    problem = cc.Hypercube(rats)
    fit = problem.solve()
    assert problem.at(fit.shrinkage).means == approx(fit.means)
    assert cc.Hypercube(rats, over=cc.Points([fit.shrinkage])).solve().risk == approx(fit.risk)
    doubled = cc.Layout.from_array(rats.means, rats.factors, 2 * rats.counts)
    assert cc.Hypercube(doubled).at(fit.shrinkage).shrinkage.vector == approx(fit.shrinkage.vector)


@pytest.mark.parametrize("operator", ["|", "&"])
def test_a_long_chain_of_sets(rats, operator):
    ends = np.linspace(0, 0.6, 1200)
    if operator == "|":
        over = reduce(lambda a, b: a | b, (cc.Points([{"mother": end}]) for end in ends))
    else:
        over = reduce(
            lambda a, b: a & b, (cc.Bounds({"mother": (0, 0.9 - end / 2)}) for end in ends)
        )
    fit = cc.Hypercube(rats, over=over).solve()
    assert fit.d["mother"] == approx(0.6)
    assert "1,197 more" in fit.summary()


@pytest.mark.parametrize("size", [40, 6000])
def test_nonnegative_risk_of_a_curve(size):
    """With first differences the eigenvalues are known, so ``tr(S^2)`` is too."""
    y = np.random.default_rng(0).normal(size=size)
    fit = cc.PLS(cc.Layout.from_array(y, [cc.Ordinal("x", order=1)]), 50, sigma2=4).solve()
    shrinkage = 1 / (1 + 50 * (2 * np.sin(np.arange(size) * np.pi / (2 * size))) ** 2)
    assert fit.risk < 0
    assert fit.nonnegative_risk == approx(4 * np.mean(shrinkage**2), rel=1e-6)


@pytest.mark.parametrize(
    ("package", "name", "response", "factors", "over", "risk"),
    [
        ("MASS", "whiteside", "Gas", ["Insul", cc.Ordinal("Temp")], cc.Polytone(), 0.020074002),
        (
            "AER",
            "CPS1985",
            "wage",
            [cc.Ordinal("education"), "gender"],
            cc.Hierarchy(),
            -0.032955088,
        ),
    ],
)
def test_orders_on_incomplete_real_layouts(
    package, name, response, factors, over, risk, monkeypatch
):
    """Clarabel reaches the same risks. The steps stand in for the time."""
    frame, steps = real.table(package, name), []
    frame = frame.assign(wage=np.log(frame["wage"])) if name == "CPS1985" else frame
    monkeypatch.setattr(Clock, "count", lambda _: steps.append(1))
    fit = cc.Hypercube(cc.Layout.from_frame(frame, response, factors), over=over).solve()
    assert (fit.solver, fit.risk) == ("direct", approx(risk, rel=1e-7))
    assert len(steps) < 3000


def test_a_linear_model_is_frozen():
    fit = cc.Hypercube(regression(np.random.default_rng(0))).solve()
    for name in ("rank", "X", "spaces", "anything"):
        with pytest.raises(AttributeError, match="cannot assign"):
            setattr(fit.model, name, 1)
    with pytest.raises(AttributeError, match="cannot delete"):
        del fit.model.rank
