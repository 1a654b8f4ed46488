"""One level is one level, whichever type or library holds it."""

import datetime
from decimal import Decimal

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.sklearn import HypercubeRegressor

LIBRARIES = {
    "pandas": lambda frame: frame,
    "arrow-backed": lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "polars-lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "pyarrow": pa.Table.from_pandas,
    "duckdb": duckdb.from_df,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=2),
}
STEPS = np.array([0, 1, 2, 4, 7, 8, 13])
TENTHS = (STEPS + 1) / 10
DAYS = pd.Timestamp("2024-03-25") + pd.to_timedelta(STEPS, "D")
HOURS = pd.Timestamp("2024-10-26 23:00", tz="Europe/Berlin") + pd.to_timedelta(STEPS, "h")
TYPES = {
    "fractions": [
        TENTHS,
        (STEPS + 1) * 0.1,
        TENTHS.astype("float32"),
        [Decimal(str(x)) for x in TENTHS],
        pd.array(TENTHS, "Float64"),
        pd.Categorical(TENTHS),
    ],
    "whole": [STEPS, 1.0 * STEPS, STEPS.astype("uint8"), pd.array(STEPS, "UInt64")],
    "days": [DAYS, DAYS.as_unit("s"), DAYS.as_unit("ns"), DAYS.date, DAYS.strftime("%Y-%m-%d")],
    "hours": [HOURS, HOURS.as_unit("ns"), HOURS.tz_convert("UTC"), HOURS.tz_convert("Asia/Tokyo")],
}


def curve(x, y=None, kind=cc.Ordinal):
    y = np.sin(np.arange(len(x))) if y is None else y
    return cc.Layout.from_frame({"x": x, "y": y}, "y", [kind("x")])


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("library", LIBRARIES)
def test_fit_on_one_type_and_predict_on_any_other(kind, library):
    rng = np.random.default_rng(len(kind + library))
    rows, y = rng.permutation(np.arange(21) % 7), rng.normal(size=21)
    frames = [pd.DataFrame({"x": pd.Series(x).iloc[rows].array, "y": y}) for x in TYPES[kind]]
    expected = cc.PLS(curve(STEPS[rows], y), 2).solve()
    for frame in frames:
        layout = cc.Layout.from_frame(LIBRARIES[library](frame), "y", [cc.Ordinal("x")])
        fit = cc.PLS(layout, 2).solve()
        levels = list(TYPES[kind][0])
        if kind == "fractions":  # Dask holds decimals as text
            assert list(map(float, layout.levels["x"])) == approx(levels, rel=1e-15)
        else:
            assert layout.levels["x"] == levels
        assert fit.means == approx(expected.means)
        labels = cc.PLS(cc.Layout.from_frame(LIBRARIES[library](frame), "y", ["x"]), 0).solve()
        for other in frames:
            query = LIBRARIES[rng.choice(list(LIBRARIES))](other)
            assert fit.predict(query) == approx(expected.fitted)
            assert labels.predict(query) == approx(expected.model.means[rows])


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    "x",
    [
        [0.3, 0.1 + 0.2, 0.7, 0.7],
        [0.0, 0.1 + 0.2 - 0.3, 1.0, 1.0],
        [100.0, sum([0.1] * 1000), 200.0, 200.0],
        [0.1, float(np.float32(0.1)), 0.2, 0.2],
    ],
)
def test_rounding_makes_no_new_level(library, x):
    frame = LIBRARIES[library](pd.DataFrame({"x": x, "y": [1.0, 3, 5, 9]}))
    layout = cc.Layout.from_frame(frame, "y", ["x"])
    assert (layout.levels["x"], layout.variance().value) == ([x[0], x[2]], approx(5))


@pytest.mark.parametrize(
    "x",
    [
        [1e-20, 1e-18, 1e-16, 1e-12, 1e-6, 1],
        2.0**52 + np.arange(3),
        2**62 + np.arange(3),
        [0, 1, 1 + 1e-9],
    ],
)
def test_small_differences_that_are_meant_stay(x):
    fit = cc.PLS(curve(x), 0).solve()
    assert fit.predict({"x": x}) == approx(np.sin(np.arange(len(x))))


def slow_sine(x, seed=0):
    y = np.sin(3 * x / x.max()) + 0.3 * np.random.default_rng(seed).normal(size=len(x))
    return cc.Hypercube(curve(x, y)).solve()


def test_rounding_does_not_roughen_a_curve():
    x = np.r_[np.arange(201) * 0.1, np.arange(201) / 10]
    assert slow_sine(x).edf == approx(slow_sine(x.round(9)).edf)
    assert slow_sine(x).edf < 8


@pytest.mark.parametrize("library", ["polars", "pyarrow", "polars-lazy"])
def test_a_zone_survives(library):
    frame = LIBRARIES[library](pd.DataFrame({"x": HOURS, "y": 1.0 * STEPS}))
    table = cc.PLS(cc.Layout.from_frame(frame, "y", [cc.Ordinal("x")]), 1).solve().to_frame()
    assert str(table["x"].dt.tz) == "Europe/Berlin"


def test_mixed_offsets_and_spans_of_centuries():
    offsets = [datetime.datetime.fromisoformat(each.isoformat()) for each in HOURS]
    assert cc.PLS(curve(offsets, STEPS), np.inf).solve().predict({"x": HOURS}) == approx(STEPS)
    dates = [datetime.date(1200 + 100 * k, 3, 1) for k in STEPS]
    line = cc.PLS(curve(dates, STEPS), np.inf).solve()
    assert line.predict({"x": pd.to_datetime(["2000-03-01"]).as_unit("ns")}) == approx([8])
    wide = pd.to_datetime(["1700-01-02", "1950-03-01", "2200-06-07"]).as_unit("ns")
    assert curve(wide).levels["x"] == list(wide)
    with pytest.raises(cc.InputError, match="some have none"):
        curve([*offsets[:3], datetime.datetime(2024, 1, 1)])


MONTHS = pd.period_range("2020-01", periods=30, freq="M")


@pytest.mark.parametrize("query", [pd.Timestamp("2020-03-17"), pd.Period("2020-03-02"), "2020-03"])
def test_a_date_lies_in_its_period(query):
    fit = cc.PLS(curve(MONTHS), 0).solve()
    assert fit.predict({"x": [query]}, unseen="ignore") == approx([np.sin(2)])


@pytest.mark.parametrize(
    "x",
    [
        MONTHS.to_timestamp(),
        MONTHS.to_timestamp(how="end").normalize(),
        pd.date_range("2024-03-20", periods=30, tz="Europe/Berlin"),
    ],
)
def test_calendar_steps_are_equal(x):
    y = 100 * np.arange(30) + np.sin(np.arange(30))
    assert curve(x, y).variance().value == approx(curve(MONTHS, y).variance().value)
    midway = x[0] + (x[1] - x[0]) / 2
    assert cc.PLS(curve(x, y), 0).solve().predict({"x": [midway]}) == approx([y[:2].mean()])


@pytest.mark.parametrize("unseen", ["error", "ignore"])
@pytest.mark.parametrize("kind", [cc.Nominal, cc.Ordinal])
@pytest.mark.parametrize(
    ("x", "query"),
    [
        (STEPS, "seven"),
        (STEPS, DAYS[0]),
        (DAYS, 3),
        (DAYS, HOURS[0]),
        (HOURS, DAYS[0]),
        (MONTHS, 601),
        (MONTHS, pd.Period("2020")),
        (["Jan", "Feb", "Mar"], 2),
    ],
)
def test_a_query_of_another_kind_is_an_error(x, query, kind, unseen):
    with pytest.raises(cc.InputError, match="cannot be placed"):
        cc.PLS(curve(x, kind=kind), 1).solve().predict({"x": [query]}, unseen=unseen)


@pytest.mark.parametrize(
    "x",
    [DAYS.date, TYPES["fractions"][3], DAYS.to_period("D"), pd.array(DAYS.date, "date32[pyarrow]")],
)
def test_scikit_learn_takes_quantities_as_ordinal(x):
    X, y = pd.DataFrame({"x": x}), np.sin(STEPS / 4)
    regressor = HypercubeRegressor(sigma2=0.1).fit(X, y)
    assert regressor.predict(X) == approx(cc.Hypercube(curve(STEPS, y), sigma2=0.1).solve().fitted)


def test_duckdb_gives_an_unordered_categorical_an_order():
    frame = pd.DataFrame({"x": pd.Categorical(["low", "mid", "high"]), "y": [1.0, 2, 3]})
    with pytest.warns(cc.CvxcubeWarning, match="alphabetical"):
        cc.Layout.from_frame(duckdb.from_df(frame), "y", [cc.Ordinal("x")])
    months = frame.assign(x=pd.Categorical(["Jan", "Feb", "Mar"]))
    layout = cc.Layout.from_frame(duckdb.from_df(months), "y", [cc.Ordinal("x")])
    assert layout.levels["x"] == ["Jan", "Feb", "Mar"]


def test_an_unused_level_confounds_nothing():
    rats = cc.rat_litter()
    spare = rats.assign(litter=pd.Categorical(rats["litter"], list("ABCIJ"), ordered=True))
    tables = [
        cc.anova(cc.Layout.from_frame(frame, "weight", ["mother", litter]))
        for frame, litter in [(rats, "litter"), (spare, cc.Ordinal("litter"))]
    ]
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize("kind", [cc.Nominal, cc.Ordinal])
def test_unusual_columns(kind):
    y = np.array([1.0, 2, 4, 8])
    overlapping = pd.IntervalIndex.from_tuples([(0, 2), (1, 3), (2, 4), (0, 9)])
    bands = pd.cut([1, 2, 3, 4], [0, 1, 2, 3, 4])
    huge = pd.array([2**63 + k for k in range(4)] + [None], "UInt64")
    for x, convert in [
        (overlapping, pd.DataFrame),
        (bands, pa.Table.from_pandas),
        (huge, pa.Table.from_pandas),
        (huge, pl.from_pandas),
    ]:
        frame = pd.DataFrame({"x": x, "y": np.resize(y, len(x))})
        fit = cc.PLS(cc.Layout.from_frame(convert(frame), "y", [kind("x")]), 0).solve()
        assert fit.predict(convert(frame[:4])) == approx(y)
    assert cc.PLS(curve(bands, y, kind), 0).solve().predict({"x": [2.5]}) == approx([4])


def test_a_colon_in_the_name_of_a_factor():
    rats = cc.rat_litter().rename(columns={"mother": "N:P"})
    fit = cc.Hypercube(cc.Layout.from_frame(rats, "weight", ["N:P", "litter"])).solve()
    assert [fit.d[name] for name in fit.summary().table.index] == list(fit.d.values())
    assert fit.d["litter:N:P"] == fit.d["N:P", "litter"]


class TestLabelledArrays:
    @pytest.mark.parametrize("x", [[4, 0, 9, 1, 6], [9, 6, 4, 1, 0], [4, 0, 9, 4, 6]])
    def test_labels_place_the_points(self, x):
        layout = cc.Layout.from_array(pd.Series(x, x, dtype=float), [cc.Ordinal("x")])
        fit = cc.PLS(layout, 10).solve()
        assert fit.means == approx(layout.levels["x"])
        assert fit.fitted == approx(x)

    @pytest.mark.parametrize(
        ("given", "used"),
        [
            ("Apr Feb Jan Mar", "Jan Feb Mar Apr"),
            ("Sun Mon Tue Wed Thu Fri Sat",) * 2,
            ("z a m",) * 2,
        ],
    )
    def test_text_keeps_its_order_unless_that_is_an_accident(self, given, used):
        means = pd.Series(1.0, given.split())
        assert cc.Layout.from_array(means, [cc.Ordinal("x")]).levels["x"] == used.split()

    def test_axes_go_by_their_names(self, rats):
        groups = cc.rat_litter().groupby(["litter", "mother"])["weight"]
        means, counts = groups.mean().unstack(), groups.size().unstack()
        layout = cc.Layout.from_array(means, ["mother", "litter"], counts)
        assert (layout.means, layout.counts) == (approx(rats.means), approx(rats.counts))
        with pytest.raises(cc.InputError, match="transpose"):
            cc.LeastSquares(rats).solve().interval(means)


WITH_NAN = pa.array([1.0, 2.0, np.nan, 1.0, 2.0, None])


@pytest.mark.parametrize(
    "column",
    [
        pd.arrays.ArrowExtensionArray(WITH_NAN),
        pd.arrays.ArrowExtensionArray(WITH_NAN.cast(pa.float32())),
        pd.arrays.ArrowExtensionArray(WITH_NAN.dictionary_encode()),
        pd.arrays.FloatingArray(np.array([1, 2, np.nan, 1, 2, 0]), np.arange(6) == 5),
        np.array([1, 2, np.nan, 1, 2, np.nan], dtype=np.float16),
    ],
    ids=["arrow", "single", "dictionary", "masked", "half"],
)
@pytest.mark.parametrize("convert", [pd.DataFrame, pa.table])
def test_nan_is_missing_however_a_factor_is_stored(column, convert):
    frame = convert({"t": column, "y": np.arange(6.0)})
    with pytest.warns(cc.CvxcubeWarning, match="left out 2 rows"):
        layout = cc.Layout.from_frame(frame, "y", ["t"])
    assert list(layout.levels["t"]) == [1, 2]
    assert cc.LeastSquares(layout).solve().means == approx([1.5, 2.5])
    assert cc.FormulaModel("y ~ t", frame).n == 4
