"""Among several continuous predictors, a prediction outside the data stays plausible."""

import numpy as np
import pytest

import cvxcube as cc
from tests import real

TABLES = [
    ("MASS", "Boston", "medv", ["lstat", "rm", "crim", "dis"]),
    ("datasets", "mtcars", "mpg", ["hp", "wt", "qsec"]),
    ("datasets", "swiss", "Fertility", ["Agriculture", "Education", "Catholic"]),
]


@pytest.mark.parametrize(("package", "name", "y", "predictors"), TABLES)
def test_the_outermost_rows_from_the_others(package, name, y, predictors):
    frame = real.table(package, name)[[y, *predictors]]
    for x in predictors:
        outside = frame[x] >= frame[x].quantile(0.9)
        inside = frame[~outside]
        errors = cc.fit(f"{y} ~ .**2", inside).predict(frame[outside]) - frame[y][outside]
        assert np.abs(errors).max() < 1.5 * np.ptp(frame[y]), x


def test_bands_widen_with_the_distance():
    frame = real.table("MASS", "Boston")
    fit = cc.fit("medv ~ lstat * rm", frame)
    rows = {"rm": [6.0] * 4, "lstat": frame["lstat"].max() + np.array([0, 5, 20, 80])}
    assert (np.diff(fit.bands(rows)["standard_error"]) > 0).all()
