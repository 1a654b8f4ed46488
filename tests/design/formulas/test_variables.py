"""Variables that share a column, and weights that are not a column."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import cvxcube as cc


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 20, 200)
    columns = {"x": x, "a": rng.choice(["p", "q"], 200), "w": rng.uniform(0.2, 5, 200)}
    y = 3 * np.log(x) + 0.1 * rng.normal(size=200)
    return pd.DataFrame({**columns, "y": y}, index=rng.permutation(200))


@pytest.mark.parametrize("right", ["x + log(x)", "sqrt(x) + log(x)", "x*log(x)"])
def test_the_terms_of_one_column_move_together(frame, right):
    fit = cc.fit(f"y ~ {right}", frame)
    for term in ["x", *list(fit.model.graph)[1:]]:
        effect = fit.effect(term)
        assert len(effect) == 100
        assert effect["fit"].to_numpy() == approx(fit.predict(effect))
        assert effect["fit"].to_numpy() == approx(3 * np.log(effect["x"].to_numpy()), abs=0.2)


BUILDERS = {
    "formula": lambda frame, weights: cc.fit("y ~ a + x", frame, weights=weights),
    "layout": lambda frame, weights: cc.Hypercube(
        cc.Layout.from_frame(frame, "y", ["a"], weights)
    ).solve(),
}


@pytest.mark.parametrize("fit", BUILDERS.values(), ids=BUILDERS)
class TestWeights:
    @pytest.mark.parametrize("convert", [pd.Series, np.array, list, pl.Series])
    def test_an_array_is_as_good_as_a_column(self, frame, fit, convert):
        frame.loc[frame.index[:2], "w"] = [0, np.nan]
        expected = fit(frame, "w").fitted
        assert fit(frame, convert(frame["w"])).fitted == approx(expected)
        assert fit(pl.from_pandas(frame), convert(frame["w"].to_numpy())).fitted == approx(expected)

    def test_bad_arrays(self, frame, fit):
        for weights, cause in [
            (frame["w"].sort_index(), "the order must be"),
            (np.ones(7), "each of 200 rows"),
            (-frame["w"], "negative"),
        ]:
            with pytest.raises(cc.InputError, match=cause):
                fit(frame, weights)
        with pytest.raises(cc.InputError, match="must name a column"):
            fit(pl.from_pandas(frame).lazy(), frame["w"])
