import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from tests import real
from tests.samples import Sample


def sine(seed, size=40):
    truth = 2 * np.sin(np.linspace(0, 6, size))
    y = truth + np.random.default_rng(seed).normal(size=size)
    return cc.Layout.from_array(y, [cc.Ordinal("x")]), truth


def least_squares(model, sigma2):
    return cc.LeastSquares(model).solve()


MODELS = {
    "weighted layout": lambda: Sample(0, "weighted", [None, None]).layout,
    "incomplete layout": lambda: Sample(0, "incomplete", [None, None]).layout,
    "cells alone": lambda: cc.Layout.from_array([[1, 2, 4], [2, 3, 7]], ["a", "b"], counts=3),
    "regression": lambda: real.regression("longley"),
    "formula": lambda: cc.FormulaModel("mpg ~ wt + C(cyl)", real.table("datasets", "mtcars")),
}


@pytest.mark.parametrize("kind", MODELS)
def test_an_estimator_that_tunes_nothing_needs_no_correction(kind):
    model = MODELS[kind]()
    fixed = cc.Points([cc.PLS(model, 1.0).solve().d.vector])
    estimators = {"fixed": fixed, "again": least_squares}
    table = cc.compare(model, estimators, sigma2=2.0, replicates=60)
    fits = {
        "fixed": cc.Hypercube(model, over=fixed, sigma2=2.0).solve(),
        "again": cc.LeastSquares(model, sigma2=2.0).solve(),
        "least squares": cc.LeastSquares(model, sigma2=2.0).solve(),
    }
    for name, row in table.iterrows():
        assert (row["estimated_risk"], row["edf"]) == approx((fits[name].risk, fits[name].edf))
        allowed = 3.5 * row["simulation_error"] + 1e-8
        assert row["corrected_risk"] == approx(fits[name].risk, abs=allowed)
        assert row["simulation_error"] < 0.2
    assert table["corrected_risk"].is_monotonic_increasing


def test_the_correction_is_steins_for_soft_thresholding():
    """Its degrees of freedom are the number of means that survive."""
    y = np.random.default_rng(0).normal(size=4000) * 1.5
    layout = cc.Layout.from_array(y, ["g"])

    def soft(model, sigma2):
        return np.sign(model.means) * (np.abs(model.means) - 1).clip(min=0)

    stein = np.mean(np.minimum(y**2, 1) + 2 * (np.abs(y) > 1) - 1)
    row = cc.compare(layout, [soft], sigma2=1.0, replicates=5).loc["soft"]
    assert row["corrected_risk"] == approx(stein, abs=0.03)
    assert row[["estimated_risk", "edf"]].isna().all()


def test_the_corrected_risk_of_a_rich_class_is_near_its_true_risk():
    found = []
    for seed in range(40):
        layout, truth = sine(seed, 100)
        row = cc.compare(layout, cc.Cube(), sigma2=1.0, replicates=2, seed=seed).loc["Cube()"]
        loss = cc.Hypercube(layout, over=cc.Cube(), sigma2=1.0).solve().loss(truth)
        found.append([loss, row["corrected_risk"], row["estimated_risk"]])
    loss, corrected, estimated = np.mean(found, axis=0)
    assert corrected == approx(loss, rel=0.15)
    assert estimated < loss - 0.5


def test_simulation_error_is_the_spread_over_seeds():
    layout, _ = sine(0)
    tables = [cc.compare(layout, cc.Cube(), sigma2=1.0, replicates=4, seed=k) for k in range(30)]
    rows = pd.DataFrame([table.loc["Cube()"] for table in tables])
    stated = np.sqrt(np.mean(rows["simulation_error"] ** 2))
    assert rows["corrected_risk"].std() == approx(stated, rel=0.35)


def test_every_form_of_one_estimator_sees_the_same_perturbations():
    layout = Sample(3, "incomplete", [None, None]).layout

    def fit(model, sigma2):
        return cc.Hypercube(model, over=cc.Submodels(), sigma2=sigma2).solve()

    forms = {
        "set": cc.Submodels(),
        "fit": fit,
        "grid": lambda model, sigma2: np.where(model.empty, np.nan, fit(model, sigma2).means),
        "rows": lambda model, sigma2: fit(model, sigma2).fitted,
    }
    table = cc.compare(layout, forms, replicates=3).drop("least squares")
    alone = cc.compare(layout, {"set": cc.Submodels()}, replicates=3).loc["set"]
    assert table["corrected_risk"].tolist() == approx([alone["corrected_risk"]] * 4)
    assert table.attrs["variance"]["value"] == layout.variance().value


def test_rows_and_units_decide_nothing():
    frame = cc.rat_litter()
    estimators = {"set": cc.BlockPenalty(), "plain": least_squares}

    def corrected(frame):
        model = cc.FormulaModel("weight ~ mother + litter", frame)
        return cc.compare(model, estimators, replicates=2)["corrected_risk"].sort_index()

    expected = corrected(frame).to_numpy()
    assert corrected(dd.from_pandas(frame, 2)).to_numpy() == approx(expected, rel=1e-5)
    moved = frame.assign(weight=1e3 * frame["weight"] + 1e9)
    assert corrected(moved).to_numpy() == approx(1e6 * expected, rel=1e-5)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "dask"])
def test_the_numbers_do_not_depend_on_the_backend(backend, request, capsys):
    if backend == "dask":
        from dask.distributed import Client

        request.addfinalizer(Client(processes=False, dashboard_address=None).close)
    layout, truth = sine(0)
    estimators = {"cube": cc.Cube(), "half": lambda model, sigma2: model.means / 2}

    def studies(**options):
        compared = cc.compare(layout, estimators, replicates=5, **options)
        return compared, cc.simulate(layout, truth, 1.0, estimators, replicates=5, **options)

    with joblib.parallel_config(backend=backend):
        tables = studies(n_jobs=2, progress=True)
    assert "comparing" in capsys.readouterr().err
    for table, expected in zip(tables, studies(), strict=True):
        pd.testing.assert_frame_equal(table, expected, check_exact=True)


@pytest.mark.parametrize(
    ("estimators", "options", "message"),
    [
        ([], {}, "at least one"),
        ("penalty", {}, "expected a set"),
        ([cc.Penalty], {}, "call the class"),
        ({"mine": lambda d: [d.vector <= 1]}, {}, "'mine' must be a function.*Convex"),
        ({"mine": lambda model, sigma2: None}, {}, "estimator 'mine' must hold real numbers"),
        ({"mine": lambda model, sigma2: [1, 2]}, {}, r"shape \(2,\).*\(4, 4\).*61 observations"),
        ({"mine": lambda model, sigma2: model.means * np.nan}, {}, "NaN"),
        ({"mine": lambda model, sigma2: cc.Hypercube(model)}, {}, "solve"),
        (cc.Cube(), {"replicates": 1}, "replicates"),
        (cc.Cube(), {"n_jobs": 0}, "n_jobs"),
        (cc.Cube(), {"sigma2": 0}, "sigma2"),
    ],
)
def test_bad_input(rats, estimators, options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.compare(rats, estimators, **options)


def test_an_error_names_its_estimator(rats):
    with pytest.raises(ZeroDivisionError, match="in the estimator 'mine'"):
        cc.compare(rats, {"mine": lambda model, sigma2: 1 / 0})
