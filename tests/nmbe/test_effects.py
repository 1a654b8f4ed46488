"""NMBE on any estimable design, and effect sizes."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from tests import real
from tests.samples import Sample, semidefinite


@pytest.mark.parametrize("origin", [-54, 0, 1000, 1e8])
def test_rat_litter(origin):
    frame = cc.rat_litter().eval("weight = weight + @origin")
    layout = cc.Layout.from_frame(frame, "weight", ["mother", "litter"])
    table = cc.effect_sizes(layout)
    assert list(table.index) == ["mother", "litter", "mother:litter"]
    assert table["nmbe"].tolist() == approx([10.12236, 0.370384, 8.36153], 2e-6)
    assert table["unbiased"].tolist() == approx([9.90850, -2.40982, 5.90038], 2e-6)
    assert table["naive"].tolist() == approx([12.76883, 0.450512, 14.48137], 2e-6)
    found = cc.NMBE(layout, cc.effect_form(layout, "litter"), invariant=True).solve()
    assert [found.estimate, found.unbiased, found.naive] == approx(table.loc["litter"].tolist())


@pytest.mark.parametrize("kind", ["balanced", "unbalanced", "weighted"])
@pytest.mark.parametrize("orders", [[None], [None, 2], [None, None, 1]])
def test_sizes_equal_the_general_problem(kind, orders):
    layout = Sample(1, kind, orders, [9, 8, 2][: len(orders)]).layout
    for term, row in cc.effect_sizes(layout).iterrows():
        found = cc.NMBE(layout, cc.effect_form(layout, term), invariant=True).solve()
        assert [found.estimate, found.unbiased, found.naive] == approx(row.tolist())


def test_a_large_layout_forms_no_matrix_of_its_order():
    rng = np.random.default_rng(0)
    means, counts = rng.normal(size=(40, 40)), rng.integers(1, 5, (40, 40))
    tracemalloc.start()
    table = cc.effect_sizes(cc.Layout.from_array(means, ["a", "b"], counts), sigma2=1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 1600**2
    assert (table["nmbe"] >= 0).all()


def test_a_formula_has_effects_over_its_rows():
    frame = real.table("datasets", "mtcars")
    model = cc.FormulaModel("mpg ~ wt + C(cyl)", frame)
    X = pd.get_dummies(frame["cyl"]).assign(wt=frame["wt"]).to_numpy(float)
    b, rss = np.linalg.lstsq(X, frame["mpg"])[:2]
    table = cc.effect_sizes(model)
    expected = [
        b[3] ** 2 * frame["wt"].var(ddof=0),
        np.mean((X[:, :3] @ b[:3] - b[:3].mean()) ** 2),
    ]
    assert table["naive"].tolist() == approx(expected)
    assert table.attrs["variance"]["value"] == approx(rss[0] / 28)
    problem = cc.NMBE(model, cc.effect_form(model, "cyl"), invariant=True)
    assert problem.solve().estimate == approx(table["nmbe"].iloc[1])
    assert cc.crosscheck(problem).agree


def deficient(seed):
    """Return a design in raw units with two redundant columns, and an estimable form."""
    rng, model = np.random.default_rng(seed), real.regression(["swiss", "trees", "hills"][seed % 3])
    X = np.column_stack([model.X, 3 * model.X[:, 1], model.X[:, 0] - model.X[:, 2]])
    contrasts = rng.normal(size=(2, len(X))) @ X / len(X)
    return cc.LinearModel(X, model.y), contrasts.T @ contrasts


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options",
    [{}, {"invariant": True}, {"standardize": True}, {"invariant": True, "standardize": True}],
    ids=str,
)
def test_every_route_agrees_at_deficient_rank(seed, options):
    model, H = deficient(seed)
    problem = cc.NMBE(model, H, **options)
    table, found = cc.crosscheck(problem).to_frame(), problem.solve()
    assert (table.loc[["direct", "clarabel", "scs"], "verdict"] == "agrees").all()
    null = np.linalg.svd(model.X)[2][-2:]
    beta = np.linalg.lstsq(model.X, model.y)[0]
    assert found.naive == approx(beta @ H @ beta)
    assert found.bias(beta + null[0], 2.0) == approx(found.bias(beta, 2.0), 1e-5)


@pytest.mark.parametrize("options", [{}, {"invariant": True, "standardize": True}], ids=str)
def test_empty_cells_against_the_plain_program(options):
    layout = Sample(3, "incomplete", [None, None], [3, 3]).layout
    seen = ~layout.empty.ravel()
    H = semidefinite(np.random.default_rng(0), 9, 3) * np.outer(seen, seen)
    for extra in (None, lambda C, c: [cp.trace(C) <= 2]):
        problem = cc.NMBE(layout, H, constraints=extra, **options)
        assert problem.solve().objective == approx(problem.to_cvxpy().solve("CLARABEL"), 1e-5)
        assert cc.crosscheck(problem).agree
    bayes = cc.BayesQuadratic(layout, H, 0, (np.eye(9), np.ones(9)), sigma2=1.0)
    assert bayes.solve().objective == approx(bayes.to_cvxpy().solve("CLARABEL"), 1e-5)
    assert cc.crosscheck(bayes).agree


def test_what_is_not_estimable_is_refused_with_its_direction():
    layout = cc.Layout.from_array([[1, 2], [3, np.nan]], ["a", "b"])
    for call in (
        lambda: cc.NMBE(layout, np.eye(4), sigma2=1),
        lambda: cc.effect_sizes(layout, sigma2=1),
    ):
        with pytest.raises(cc.InputError, match=r"not estimable.*empty cell \(1, 1\)"):
            call()
    x = np.arange(6.0)
    model = cc.LinearModel({"u": 1e8 * x, "v": 2e8 * x, "w": x**2}, np.sin(x))
    with pytest.raises(cc.InputError, match=r"direction \(\+1 u -0.5 v\)"):
        cc.NMBE(model, np.eye(3))
    with pytest.warns(cc.CvxcubeWarning, match="no size is given for 'u', 'v'"):
        assert cc.effect_sizes(model)["nmbe"].isna().tolist() == [True, True, False]


def test_an_outside_variance():
    layout = cc.Layout.from_array([[1.0, 2.0, 4.0], [3.0, 5.0, 4.0]], ["a", "b"])
    H = cc.effect_form(layout, "a")
    with pytest.raises(cc.InputError, match="pass sigma2"):
        cc.NMBE(layout, H)
    found = cc.NMBE(layout, H, sigma2=0.6, invariant=True).solve()
    assert (found.sigma2, found.unbiased) == approx((0.6, (5 / 6) ** 2 - 0.1))
    assert cc.effect_sizes(layout, sigma2=0.6).loc["a", "nmbe"] == approx(found.estimate)
    pooled = cc.NMBE(layout, H, 1.0, sigma2=layout.variance()).solve()
    assert pooled.mse(np.zeros(6), 1.0) == approx(2 / 36 + 2 * (5 / 6) ** 2 / 2)


def test_leaning_on_the_origin_is_warned_of(rats, recwarn):
    H = cc.effect_form(rats, "litter")
    with pytest.warns(cc.CvxcubeWarning, match="1.603 leans.*invariant=True"):
        cc.NMBE(rats, H).solve()
    cc.NMBE(rats, H, invariant=True).solve()
    cc.NMBE(rats, np.eye(16)).solve()
    assert not recwarn.list


def test_your_own_estimator(rats):
    H = cc.effect_form(rats, "mother")
    problem, noise = cc.NMBE(rats, H), H.diagonal() @ (1 / rats.counts.ravel())
    naive, found = problem.at(H), problem.solve()
    assert (naive.estimate, naive.objective) == approx((naive.naive, noise**2))
    assert naive.bias(rats.means, 2.0) == approx(2 * noise)
    assert naive.optimality == "fixed"
    assert "100.0% of tr(HD)" in naive.summary()
    assert problem.at(found.C, found.c).objective == approx(found.objective)
    with pytest.raises(cc.InputError, match="semidefinite"):
        problem.at(-H)


@pytest.mark.parametrize("name", list(real.REGRESSIONS)[:12])
def test_units_drop_out_of_standardized_estimates(name):
    model, found = real.regression(name), []
    for units in [1, 10 ** np.random.default_rng(0).uniform(-3, 3, model.design.size)]:
        X = model.X * units
        scaled, centred = cc.LinearModel(X, model.y), X - X.mean(axis=0)
        centred[:, 0] = 0
        estimates = [
            cc.NMBE(scaled, centred.T @ centred, invariant=each, standardize=True).solve().estimate
            for each in (False, True)
        ]
        subsets = cc.select_variables(scaled, always=[0], max_size=3, standardize=True)
        ridges = cc.select_ridge(scaled, [0, 0.1, 10], standardize=True)
        found.append([*estimates, *subsets["nmbe"], *ridges["nmbe"]])
    assert found[1] == approx(found[0], 1e-5)


def test_an_understated_effect_is_warned_of():
    frame = real.table("datasets", "ToothGrowth").assign(w=0.01)
    with pytest.warns(cc.CvxcubeWarning, match="under half .*'dose'"):
        cc.effect_sizes(cc.Layout.from_frame(frame, "len", ["supp", "dose"], "w"))


def test_confounded_terms_are_named():
    model = cc.FormulaModel("yield ~ C(block) + C(N)*C(P)*C(K)", real.table("datasets", "npk"))
    with pytest.warns(cc.CvxcubeWarning, match="'block', 'N:P:K' are confounded"):
        assert cc.effect_sizes(model)["nmbe"].isna().sum() == 2


def test_a_column_may_be_called_coef():
    model = real.regression("trees")
    named = cc.LinearModel(pd.DataFrame(model.X, columns=["a", "coef", "b"]), model.y)
    assert cc.effect_sizes(named).to_numpy() == approx(cc.effect_sizes(model).to_numpy())
