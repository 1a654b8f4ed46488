"""A basis grows until the residuals show no structure, and only then."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.cli.main import main
from cvxcube.sklearn import HypercubeRegressor
from solvers import bases

pytestmark = pytest.mark.filterwarnings("error::cvxcube.CvxcubeWarning")


def waves(half_waves=30):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(size=(1500, 2)), columns=["x", "z"])
    frame["sign"] = rng.choice([-1, 1], 1500)
    frame["a"] = frame["sign"].astype(str)
    frame["wave"] = np.sin(half_waves * np.pi * frame["x"])
    frame["noise"] = 0.2 * rng.normal(size=1500)
    return frame


def error(formula, frame, mean, **arguments):
    truth = frame.eval(mean)
    fit = cc.fit(formula, frame.assign(y=truth + frame["noise"]), **arguments)
    return np.sqrt(np.mean((fit.fitted - truth) ** 2))


@pytest.mark.parametrize(
    ("formula", "mean", "most"),
    [
        ("y ~ x", "wave", 0.045),
        ("y ~ x + z", "wave + 100 * z", 0.045),
        ("y ~ a*x", "sign * wave", 0.06),
        ("y ~ a/x", "(sign + 1) / 2 * wave", 0.06),
        ("y ~ x*z", "z * wave", 0.06),
    ],
)
def test_a_default_basis_grows(formula, mean, most):
    assert error(formula, waves(), mean) < most


def test_it_grows_again_and_again():
    assert error("y ~ x", waves(100), "wave") < 0.1


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
def test_it_grows_under_every_criterion(criterion):
    assert error("y ~ x", waves(), "wave", criterion=criterion) < 0.045


def test_a_problem_keeps_its_model_and_warns():
    model = cc.FormulaModel("y ~ x", waves().eval("y = wave + noise"))
    with pytest.warns(cc.CvxcubeWarning, match="size 26 .* cvxcube.fit enlarges"):
        assert cc.Hypercube(model, over=cc.BlockPenalty()).solve().model is model


def test_harmonics_grow():
    assert error("y ~ x", waves(), "wave", factors=[cc.Periodic("x", 1)]) < 0.045


def test_it_grows_on_repeated_values_in_a_lazy_frame():
    frame = waves().assign(x=lambda f: f["x"].round(2))
    truth = np.sin(30 * np.pi * frame["x"])
    lazy = pl.from_pandas(frame.assign(y=truth + frame["noise"])).lazy()
    assert cc.fit("y ~ x", lazy).predict(frame) == approx(truth.to_numpy(), abs=0.2)


def test_a_grown_fit_is_the_fit_of_its_model_in_any_units():
    frame = waves().eval("y = wave + noise")
    fit = cc.fit("y ~ x", frame)
    assert isinstance(fit.model, cc.FormulaModel)
    stated = cc.fit("y ~ x", frame, factors=[cc.Continuous("x", size=len(fit.coef) - 1)])
    assert fit.bands().to_numpy() == approx(stated.bands().to_numpy())
    rescaled = cc.fit("y ~ x", frame.eval("y = 1e-9 * y"), weights=np.full(1500, 1e6))
    assert 1e9 * rescaled.fitted == approx(fit.fitted, abs=1e-5)


def test_a_size_counts_inside_interactions():
    size = [cc.Continuous("x", size=80)]
    assert len(cc.FormulaModel("noise ~ a*x", waves(), factors=size).names) == 2 + 2 * 80
    assert error("y ~ a*x", waves(), "sign * wave", factors=size) < 0.1


def test_sizes_that_would_make_a_huge_interaction_are_cut():
    sizes = [cc.Continuous("x", size=200), cc.Continuous("z", size=200)]
    assert len(cc.FormulaModel("noise ~ x*z", waves(), factors=sizes).names) == 401 + 34**2


def test_a_size_that_is_too_small_is_kept_with_a_warning():
    with pytest.warns(cc.CvxcubeWarning, match="'x' .* size 20 .* raise the size"):
        assert error("y ~ x", waves(), "wave", factors=[cc.Continuous("x", size=20)]) > 0.5


def test_a_line_that_was_asked_for_is_left_alone():
    assert error("y ~ x", waves(), "wave", factors=[cc.Linear("x")]) > 0.5


def test_the_limit_gets_a_warning():
    x = np.arange(200)
    y = np.sin(0.7 * np.pi * x) + 0.1 * np.random.default_rng(0).normal(size=200)
    with pytest.warns(cc.CvxcubeWarning, match="size 100 .* no further"):
        cc.fit("y ~ x", {"x": x, "y": y})


def test_structure_that_the_set_leaves_is_not_blamed_on_the_basis():
    frame = waves(3).eval("y = wave + noise")
    fit = cc.fit("y ~ x + a", frame, over=cc.BlockPenalty() & cc.Bounds({"x": 0}))
    assert len(fit.coef) == 28


def test_a_basis_that_suffices_is_left_as_it_is():
    triggers = [bases.triggers(kind, seed) for kind in bases.SUFFICIENT for seed in range(5)]
    assert np.mean(triggers) <= 1 / 20


@pytest.mark.parametrize("seed", range(3))
def test_a_skewed_column_gets_advice_that_works(seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=500)
    sign = rng.choice([-1, 1], 500)
    frame = {"x": np.exp(2 * z), "a": sign.astype(str), "y": sign * z + 0.3 * rng.normal(size=500)}
    with pytest.warns(cc.CvxcubeWarning, match=r"skewed.* log\(x\)"):
        cc.fit("y ~ a*x", frame)
    errors = cc.fit("y ~ a*log(x)", frame).fitted - sign * z
    assert np.sqrt(np.mean(errors**2)) < 0.3 / 4
    cc.fit("y ~ a*x", frame | {"y": frame["x"] + rng.normal(size=500)})  # a line needs no advice


def test_the_command_and_the_regressor_grow_too(tmp_path, capsys):
    frame = waves().eval("y = wave + noise")
    frame.to_csv(tmp_path / "waves.csv", index=False)
    assert main(["fit", str(tmp_path / "waves.csv"), "--formula", "y ~ x"]) == 0
    assert " 51.72 " in capsys.readouterr().out
    regressor = HypercubeRegressor(formula="x").fit(frame[["x"]], frame["y"])
    assert regressor.score(frame[["x"]], frame["wave"]) > 0.99
