"""A stated shape holds between the data and beyond them, and the fit keeps its intervals."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from tests import real

# The order of a difference, and the sign that each shape asks of it.
SIGNS = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
TABLES = [
    ("datasets", "cars", "dist", "speed", ["increasing", "convex"]),
    ("datasets", "mtcars", "mpg", "hp", ["decreasing"]),
    ("datasets", "faithful", "waiting", "eruptions", ["increasing"]),
    ("datasets", "airquality", "Ozone", "Wind", ["convex"]),
    ("datasets", "pressure", "pressure", "temperature", ["increasing", "convex"]),
    ("datasets", "Orange", "circumference", "age", ["increasing"]),
    ("datasets", "trees", "Volume", "Girth", ["convex"]),
    ("datasets", "Puromycin", "rate", "conc", ["increasing", "concave"]),
    ("MASS", "Boston", "medv", "lstat", ["decreasing", "convex"]),
    ("MASS", "mammals", "brain", "body", ["increasing", "concave"]),
    ("MASS", "GAGurine", "GAG", "Age", ["decreasing"]),
    ("MASS", "mcycle", "accel", "times", ["increasing"]),  # which the data contradict
]


def assert_shape(values, shapes):
    for shape in shapes:
        order, sign = SIGNS[shape]
        assert (sign * np.diff(values, order)).min() >= -1e-7 * max(np.ptp(values), 1e-3)


def wide_grid(column):
    span = column.max() - column.min()
    return np.linspace(column.min() - span / 2, column.max() + span / 2, 2001)


@pytest.mark.parametrize(("package", "name", "y", "x", "shapes"), TABLES)
def test_on_real_tables(package, name, y, x, shapes):
    frame = real.table(package, name)
    term = x
    for shape in shapes:
        term = f"{shape}({term})"
    fit = cc.fit(f"{y} ~ {term}", frame)
    bands = fit.bands({x: wide_grid(frame[x])})
    assert_shape(bands["fit"].to_numpy(), shapes)
    assert (bands["low"] <= bands["fit"]).all()
    assert (bands["fit"] <= bands["high"]).all()
    assert (bands["low"] < bands["high"]).all()


def test_it_holds_at_each_level_of_a_partner():
    enzyme = real.table("datasets", "Puromycin")
    fit = cc.fit("rate ~ state * concave(increasing(conc))", enzyme)
    grid = wide_grid(enzyme["conc"])
    for level in enzyme["state"].unique():
        assert_shape(fit.predict(pd.DataFrame({"state": level, "conc": grid})), ["concave"])
    assert fit.differences("state")["standard_error"].iloc[0] > 0
    assert_shape(fit.effect("conc")["fit"].to_numpy(), ["increasing", "concave"])


def test_it_holds_under_a_loss():
    births = real.table("MASS", "birthwt")
    fit = cc.fit("low ~ smoke + decreasing(age)", births, loss="binomial")
    rows = pd.DataFrame({"smoke": 1, "age": wide_grid(births["age"])})
    assert_shape(fit.predict(rows), ["decreasing"])


def test_a_shape_that_already_holds_changes_nothing():
    women = real.table("datasets", "women")
    free = cc.fit("weight ~ height", women)
    assert cc.fit("weight ~ increasing(height)", women).fitted == approx(free.fitted)


def test_a_contradiction_is_announced():
    with pytest.warns(cc.CvxcubeWarning, match="decreasing"):
        cc.fit("dist ~ decreasing(speed)", real.table("datasets", "cars"))


def test_the_routes_agree():
    model = cc.FormulaModel("mpg ~ convex(hp)", real.table("datasets", "mtcars"))
    problem = cc.PLS(model, 0.01)
    direct = problem.solve("direct")
    assert problem.solve("clarabel").fitted == approx(direct.fitted, abs=1e-4)
    assert cc.crosscheck(problem).agree


@pytest.mark.parametrize("term", ["increasing(decreasing(wt))", "convex(concave(wt))"])
def test_opposite_shapes_are_refused(term):
    with pytest.raises(cc.InputError, match="wt"):
        cc.fit(f"mpg ~ {term}", real.table("datasets", "mtcars"))


def test_the_summary_names_the_shape():
    rows = {"x": np.arange(20.0), "y": np.arange(20.0) ** 2 + np.sin(np.arange(20))}
    assert "to 19, increasing, convex" in str(cc.fit("y ~ convex(increasing(x))", rows).summary())
