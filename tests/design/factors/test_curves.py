import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc


@pytest.mark.parametrize("start", [pd.Timestamp("2020-01-01 00:00:00.25"), pd.Timedelta(0)])
@pytest.mark.parametrize("step", ["2ns", "2us", "2ms", "2s", "2h"])
def test_the_grid_of_an_effect_is_full_at_any_resolution(start, step):
    times = start + pd.to_timedelta(np.arange(200) * pd.Timedelta(step))
    y = np.linspace(0, 1, 200) + 0.01 * np.random.default_rng(0).normal(size=200)
    effect = cc.fit("y ~ t", {"t": times, "y": y}).effect("t")
    assert effect["t"].nunique() == 100
    assert effect["fit"].to_numpy() == approx(np.linspace(0, 1, 100), abs=0.01)


def test_the_grid_follows_levels_that_fall():
    x = np.arange(30.0, 0, -1)
    frame = {"x": pd.Categorical(x, x, ordered=True), "y": np.sin(x / 5)}
    grid = cc.fit("y ~ s(x)", frame).effect("x")["x"]
    assert grid.to_numpy() == approx(np.linspace(30, 1, 100))
