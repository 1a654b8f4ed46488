import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from tests import real
from tests.samples import Sample, regression


@pytest.mark.parametrize("estimate_variance", [False, True])
@pytest.mark.parametrize("kind", ["balanced", "incomplete"])
def test_estimated_risk_is_unbiased_at_a_fixed_d(kind, estimate_variance):
    sample = Sample(0, kind, [None, None])
    truth, fixed = sample.rng.normal(size=sample.layout.shape), cc.Points([[1, 0.7, 0.5, 0.3]])
    table = cc.simulate(
        sample.layout, truth, 2.0, fixed, replicates=600, estimate_variance=estimate_variance
    )
    for row in table.itertuples():
        assert row.risk == approx(row.oracle_risk, abs=3.5 * row.risk_se)
        assert row.estimated_risk == approx(
            row.oracle_risk, abs=3.5 * row.estimated_risk_se + 1e-12
        )
        assert 0 < row.risk_se < 0.05 * row.risk


def test_polytone_closes_on_its_oracle_and_the_cube_does_not():
    gaps = []
    for size in (25, 100, 400):
        design = cc.Layout.from_array(np.zeros(size), [cc.Ordinal("x")])
        truth = 3 * np.sin(np.linspace(0, 6, size))
        table = cc.simulate(
            design, truth, 1.0, {"polytone": cc.Polytone(), "cube": cc.Cube()}, replicates=60
        )
        gaps.append(table["risk"] - table["oracle_risk"])
    gaps = pd.DataFrame(gaps)
    assert gaps["polytone"].is_monotonic_decreasing
    assert gaps["polytone"].iloc[-1] < gaps["polytone"].iloc[0] / 5
    assert gaps["cube"].min() > 0.25


def test_the_numbers_do_not_depend_on_the_workers(rats):
    sets = [cc.Penalty(), cc.Convex(lambda d: [d["litter"] <= d["mother"]])]
    tables = [
        cc.simulate(rats, rats.means, 54.0, sets, replicates=6, n_jobs=jobs) for jobs in (1, 2)
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert (
        not cc.simulate(rats, rats.means, 54.0, sets[:1], replicates=6, seed=1)
        .iloc[0]
        .equals(tables[0].iloc[0])
    )


def test_a_linear_model_and_the_progress_bar(capsys):
    model = regression(np.random.default_rng(0))
    table = cc.simulate(
        model, np.zeros(5), 1.0, cc.Cube(), replicates=40, estimate_variance=True, progress=True
    )
    assert table["risk"].iloc[0] < table["risk"]["least squares"] / 2
    assert "simulating" in capsys.readouterr().err


def cars_formula():
    return cc.FormulaModel("mpg ~ wt + C(cyl)", real.table("datasets", "mtcars"))


def cars_regression():
    cars = real.table("datasets", "mtcars")
    return cc.LinearModel(cars[["wt", "hp", "qsec"]], cars["mpg"])


def rats_layout():
    return cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])


@pytest.mark.parametrize(
    ("build", "over", "released"),
    [
        (rats_layout, cc.Submodels(), [3.016206, 0.516669, 3.386378, 0.233322, 4.0]),
        (cars_formula, cc.BlockPenalty(), [0.245066, 0.065162, 0.39546, 0.108375, 0.486072]),
        (cars_regression, cc.Cube(), [1.868075, 0.488148, 4.257128, 0.29406, 3.987827]),
    ],
)
def test_a_set_and_its_function_give_the_numbers_of_version_0_2(build, over, released):
    model = build()
    truth = cc.LeastSquares(model).solve().coef

    def same(model, sigma2):
        assert sigma2 == approx(model.variance().value, rel=1e-5)
        return cc.Hypercube(model, over=over, sigma2=sigma2).solve()

    table = cc.simulate(
        model, truth, 4.0, [over, same], replicates=6, seed=3, estimate_variance=True
    )
    assert table.iloc[0, :5].tolist() == approx(released, rel=1e-4)
    assert table.loc["same"].iloc[:4].tolist() == approx(released[:4], rel=1e-4)
    assert np.isnan(table.loc["same", "oracle_risk"])


@pytest.mark.parametrize(
    "build",
    [lambda: Sample(0, "weighted", [None, None], [2, 3]).layout, cars_formula, cars_regression],
)
def test_a_function_sees_independent_normal_rows(build):
    model = build()
    fit = cc.LeastSquares(model).solve()
    errors = []

    def watch(sample, sigma2):
        refit = cc.LeastSquares(sample).solve()
        errors.append((refit.fitted + refit.residuals - fit.fitted) * np.sqrt(model.rows.weights))
        return refit

    table = cc.simulate(model, fit.coef, 4.0, watch, replicates=200)
    assert np.abs(np.mean(errors, axis=0)).max() < 0.6
    assert np.abs(np.cov(errors, rowvar=False) / 4 - np.eye(model.n)).max() < 0.35
    assert np.var(errors) == approx(4.0, rel=0.08)
    row = table.loc["watch"]
    assert row["risk"] == approx(4.0 * fit.edf / model.rank, abs=3.5 * row["risk_se"])


def test_a_function_may_test_terms_and_read_responses():
    def pretest(model, sigma2):
        table = cc.anova(model)
        return cc.LeastSquares(model, terms=table.index[table["p_value"] < 0.05].tolist()).solve()

    for model in (rats_layout(), cars_formula()):
        table = cc.simulate(model, np.zeros(model.design.shape), 1.0, pretest, replicates=10)
        assert table["risk"]["pretest"] < 0.5
    table = cc.simulate(cars_regression(), np.ones(3), 1.0, lambda model, _: model.y, replicates=20)
    assert table["risk"].iloc[0] == approx(32 / 3, rel=0.2)  # it keeps the noise of every row


def test_differences_are_paired(rats):
    losses = []

    def shrunk(share):
        def estimator(model, sigma2):
            losses.append(np.sum(model.counts * (share * model.means) ** 2) / 16)
            return share * model.means

        return estimator

    over = {"more": shrunk(0.9), "less": shrunk(0.89)}
    table = cc.simulate(rats, np.zeros((4, 4)), 1.0, over, replicates=30)
    gaps = np.subtract(losses[::2], losses[1::2])
    assert table["difference"].tolist()[:2] == approx([gaps.mean(), 0])
    assert table["difference_se"].tolist()[:2] == approx([gaps.std(ddof=1) / np.sqrt(30), 0])
