"""`LeastSquares` under each loss gives the figures of R's glm, MASS, quantreg and lme4."""

import cvxpy as cp
import numpy as np
import pytest

import cvxcube as cc
from tests.real import table


def unshrunk(formula, frame, loss, **options):
    return cc.LeastSquares(cc.FormulaModel(formula, frame, loss=loss, **options)).solve()


def slopes(fit, names):
    return [fit.slope(name)["estimate"].item() for name in names]


def test_binomial():
    fit = unshrunk("low ~ lwt + C(smoke) + C(race)", table("MASS", "birthwt"), "binomial")
    assert fit.fitted[:3] == pytest.approx([0.2257709, 0.2325584, 0.3913937], rel=1e-6)
    slope = fit.slope("lwt").iloc[0]
    assert slope["estimate"] == pytest.approx(-0.01325945, rel=1e-5)
    assert slope["standard_error"] == pytest.approx(0.00631018, rel=1e-4)
    ratios = cc.anova(fit.model)["likelihood_ratio"]
    assert list(ratios) == pytest.approx([4.9601, 8.2444, 9.3260], abs=1e-4)


def test_poisson_with_an_offset():
    claims = table("MASS", "Insurance")
    fit = unshrunk("Claims ~ C(District) + Group + Age + offset(log(Holders))", claims, "poisson")
    expected = [31.86358, 35.27587, 28.18080]
    assert fit.fitted[:3] == pytest.approx(expected, rel=1e-6)
    assert fit.predict(claims[:3]) == pytest.approx(expected, rel=1e-6)
    assert list(fit.bands(claims[:3])["fit"]) == pytest.approx(expected, rel=1e-6)
    assert fit.deviance == pytest.approx(51.42003, rel=1e-6)


def test_negative_binomial():
    fit = unshrunk("Days ~ Eth + Sex + Age + Lrn", table("MASS", "quine"), "negative_binomial")
    assert 1 / fit.dispersion == pytest.approx(1.274893, rel=1e-5)
    assert fit.fitted[0] == pytest.approx(26.28529, rel=1e-5)


def test_gamma():
    fit = unshrunk("Volume ~ log(Girth) + log(Height)", table("datasets", "trees"), "gamma")
    assert fit.fitted[0] == pytest.approx(10.10445, rel=1e-6)


def test_binomial_with_groups():
    herds = table("lme4", "cbpp").eval("share = incidence / size")
    fit = unshrunk("share ~ C(period) + (1 | herd)", herds, "binomial", weights="size")
    assert fit.variance_components()["variance"].item() == pytest.approx(0.412, abs=0.005)


STACK = "stack.loss ~ Air.Flow + Water.Temp + Acid.Conc."
PLANT = ["Air.Flow", "Water.Temp", "Acid.Conc."]


def test_huber():
    fit = unshrunk(STACK, table("datasets", "stackloss"), cc.Huber())
    assert slopes(fit, PLANT) == pytest.approx([0.82939, 0.92606, -0.12785], abs=1e-4)
    assert fit.model.loss._scale == pytest.approx(2.4405, abs=1e-3)


@pytest.mark.parametrize("loss", [cc.Quantile(0.5), cc.Loss(lambda y, eta: cp.abs(y - eta) / 2)])
def test_the_median(loss):
    fit = unshrunk(STACK, table("datasets", "stackloss"), loss)
    assert slopes(fit, PLANT) == pytest.approx([0.831884, 0.573913, -0.060870], abs=1e-5)
    assert fit.deviance == pytest.approx(21.04058, rel=1e-6)


def test_an_offset_under_squared_loss_is_taken_from_the_response():
    cars = table("datasets", "mtcars")
    with_offset = cc.fit("mpg ~ wt + offset(qsec)", cars)
    moved = cc.fit("rest ~ wt", cars.eval("rest = mpg - qsec"))
    assert with_offset.predict(cars) == pytest.approx(moved.fitted + cars["qsec"])
    assert with_offset.residuals == pytest.approx(moved.residuals)
    assert np.allclose(with_offset.bands()["high"], moved.bands()["high"] + cars["qsec"])
