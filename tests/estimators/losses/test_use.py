"""What a user does with a fit under a loss, and what bad input gets."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from tests import real
from tests.storage.examples import table

LOSSES = {
    "binomial": ("event", "binomial"),
    "poisson": ("count", "poisson"),
    "negative binomial": ("count", "negative_binomial"),
    "gamma": ("z", "gamma"),
    "huber": ("y", cc.Huber()),
    "quantile": ("y", cc.Quantile(0.3)),
}
each_loss = pytest.mark.parametrize(("response", "loss"), LOSSES.values(), ids=LOSSES)


@each_loss
def test_every_question_has_an_answer(response, loss):
    fit = cc.fit(f"{response} ~ a + increasing(x) + (1 | g)", table(), loss=loss)
    bands = fit.bands(table())
    assert bands["fit"].to_numpy() == approx(fit.fitted)
    assert (bands["low"] < bands["high"]).all()
    assert len(fit.effect("a")) == len(fit.differences("a")) == 3
    assert fit.slope("x")["estimate"].iloc[0] > -1e-9
    assert fit.diagnostics()["studentized"].abs().median() == approx(0.67, abs=0.3)
    assert "(1 | g)" in fit.variance_components().index
    assert cc.anova(fit).loc["a", "p_value"] <= 1
    assert "loss" in fit.summary()
    assert np.size(fit.plot("effects")) >= 2


@each_loss
def test_the_routes_agree(response, loss):
    model = cc.FormulaModel(f"{response} ~ a + x", table(), loss=loss)
    report = cc.crosscheck(cc.PLS(model, 0.1))
    assert report.agree, report.summary()
    assert report.compared


@pytest.mark.parametrize("over", [cc.Penalty(), cc.Cube(), cc.Submodels(), cc.Hierarchy()])
def test_every_set_finds_the_effect(over):
    fit = cc.fit("count ~ a * flag", table(), loss="poisson", over=over)
    means = fit.effect("a").set_index("a")["fit"]
    assert means["high"] > 2 * means["low"]


def test_squared_error_as_a_loss_of_your_own_is_least_squares():
    own = cc.Loss(lambda y, eta: cp.square(y - eta))
    found = cc.LeastSquares(cc.FormulaModel("y ~ a + x", table(), loss=own)).solve()
    expected = cc.LeastSquares(cc.FormulaModel("y ~ a + x", table())).solve()
    assert found.fitted == approx(expected.fitted, abs=1e-5)


def test_a_loss_that_is_not_convex_is_refused():
    with pytest.raises(cc.InputError, match="not convex"):
        cc.fit("y ~ x", table(), loss=cc.Loss(lambda y, eta: cp.sqrt(cp.abs(y - eta))))


@pytest.mark.parametrize(
    ("formula", "loss", "column", "value"),
    [
        ("count ~ a", "poisson", "count", -2),
        ("count ~ a", "negative_binomial", "count", 1.5),
        ("z ~ a", "gamma", "z", -3.5),
        ("event ~ a", "binomial", "event", "maybe"),
        ("count ~ a + offset(log(w))", "poisson", "w", 0),
    ],
)
def test_bad_input_names_the_column_and_the_value(formula, loss, column, value):
    frame = table().astype({"count": float})
    frame.loc[5, column] = value
    with pytest.raises(cc.InputError) as refusal:
        cc.fit(formula, frame, loss=loss)
    assert column in str(refusal.value)
    assert str(value) in str(refusal.value)


def test_two_labels_under_squared_loss_point_to_the_binomial():
    with pytest.raises(cc.InputError, match='loss="binomial"'):
        cc.fit("event ~ a", table())


def test_separated_data():
    frame = pd.DataFrame({"x": np.arange(40.0), "y": np.arange(40) >= 20})
    fit = cc.fit("y ~ x", frame, loss="binomial")
    assert np.isfinite(fit.coef).all()
    assert ((fit.fitted > 0.5) == frame["y"]).all()
    with pytest.warns(cc.CvxcubeWarning, match="separat"):
        cc.LeastSquares(cc.FormulaModel("y ~ x", frame, loss="binomial")).solve()


def test_overdispersion_is_announced():
    with pytest.warns(cc.CvxcubeWarning, match="negative_binomial"):
        cc.fit("count ~ flag", table(), loss="poisson")


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.risk,
        lambda fit: cc.compare(fit.model, [cc.Penalty()]),
        lambda fit: cc.effect_sizes(fit.model),
        lambda fit: cc.Hypercube(fit.model).solve(prove=True),
    ],
)
def test_what_needs_squared_loss_says_so(use):
    with pytest.raises(cc.InputError, match="needs? squared loss"):
        use(cc.fit("count ~ a", table(), loss="poisson"))


def test_rare_events_do_not_grow_the_basis():
    fit = cc.fit("default ~ balance", real.table("ISLR", "Default"), loss="binomial")
    assert len(fit.coef) == 27


def test_a_fast_wave_in_the_odds_does():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=8000)
    y = rng.logistic(size=8000) < 2 * np.sin(30 * np.pi * x)
    assert len(cc.fit("y ~ x", {"x": x, "y": y}, loss="binomial").coef) > 27


def test_a_test_of_medians_keeps_its_level_and_finds_an_effect():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": np.repeat(list("uvw"), 30), "b": np.tile(list("pq"), 45)})
    p_values = []
    for _ in range(300):
        frame["y"] = rng.standard_t(3, 90) + 1.5 * (frame["b"] == "p")
        model = cc.FormulaModel("y ~ a + b", frame, loss=cc.Quantile(0.5))
        p_values.append(cc.anova(model)["p_value"])
    of_a, of_b = np.mean(np.less(p_values, 0.05), axis=0)
    assert of_a <= 0.09
    assert of_b >= 0.9
