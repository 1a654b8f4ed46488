"""Every kind of dataframe gives the layout that pandas gives."""

import dask.dataframe as dd
import duckdb
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dask.distributed import Client, LocalCluster, get_task_stream
from pytest import approx

import cvxcube as cc
from cvxcube.design.grids import lazy
from cvxcube.design.tables import frames
from tests.samples import KINDS, Sample


def to_polars(frame):
    """Only an Enum has an order in Polars."""
    ordered = {name: c for name, c in frame.select_dtypes("category").items() if c.cat.ordered}
    enums = {name: pl.Enum(list(column.cat.categories)) for name, column in ordered.items()}
    return pl.from_pandas(frame).cast(enums)


EAGER = {"polars": to_polars, "pyarrow": pa.Table.from_pandas}
LAZY = {
    "polars-lazy": lambda frame: to_polars(frame).lazy(),
    "duckdb": duckdb.from_df,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3),
}


@pytest.fixture(params=EAGER | LAZY)
def convert(request):
    return (EAGER | LAZY)[request.param]


def assert_same(layout, expected):
    assert layout.levels == expected.levels
    assert layout.counts.tolist() == expected.counts.tolist()
    assert layout.means == approx(expected.means, nan_ok=True, rel=1e-12)
    assert layout.variance().value == approx(expected.variance().value, rel=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_fit(convert, kind):
    sample = Sample(2, kind, [None, 2])
    frame = sample.frame.assign(a="level " + sample.frame["a"].astype(str))
    layout, expected = sample.build(convert(frame)), sample.build(frame)
    assert_same(layout, expected)
    fit, reference = cc.Hypercube(layout).solve(), cc.Hypercube(expected).solve()
    assert fit.predict(convert(frame)) == approx(reference.fitted, abs=1e-6)


def test_several_responses(convert):
    sample = Sample(1, "weighted", [None, 1], responses=3)
    assert_same(sample.build(convert(sample.frame)), sample.layout)


def test_missing_values_and_zero_weights(convert):
    sample = Sample(3, "weighted", [None, 2])
    frame = sample.frame.assign(a=sample.frame["a"].astype(str))
    frame.loc[0, "y"] = frame.loc[5, "a"] = frame.loc[7, "b"] = frame.loc[9, "w"] = None
    frame.loc[11, "w"] = 0
    with pytest.warns(cc.CvxcubeWarning, match="left out 4 rows"):
        layout = sample.build(convert(frame))
    assert_same(layout, sample.build(frame.drop([0, 5, 7, 9, 11])))


@pytest.mark.parametrize("kind", ["dates", "ordered", "unordered"])
def test_kinds_of_level(convert, kind):
    words, codes = ["low", "medium", "high", "extreme"], np.tile([3, 1, 0, 2], 5)
    column = pd.Categorical.from_codes(codes, words, ordered=kind == "ordered")
    if kind == "dates":
        column = pd.Timestamp("2024-01-01") + pd.to_timedelta(codes**2, "D")
    frame = pd.DataFrame({"t": column, "y": np.sin(np.arange(20))})
    factor = "t" if kind == "unordered" else cc.Ordinal("t")
    layout, expected = (cc.Layout.from_frame(f, "y", [factor]) for f in (convert(frame), frame))
    if kind != "unordered":
        assert_same(layout, expected)
    fits = [cc.PLS(each, 1).solve().predict(frame) for each in (layout, expected)]
    assert fits[0] == approx(fits[1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": "text"}, "must hold numbers"),
        ({"y": np.inf}, "infinite"),
        ({"w": -1.0}, "negative"),
        ({"w": 0.0}, "no rows to fit"),
    ],
)
def test_bad_columns(convert, change, cause):
    sample = Sample(0, "weighted", [None])
    with pytest.raises(cc.InputError, match=cause):
        sample.build(convert(sample.frame.assign(**change)))


def test_unknown_column_and_no_rows(convert):
    frame = cc.rat_litter()
    with pytest.raises(cc.InputError, match="did you mean 'mother'"):
        cc.Layout.from_frame(convert(frame), "weight", ["mohter"])
    with pytest.raises(cc.InputError, match="no rows"):
        cc.Layout.from_frame(convert(frame.assign(mother=1)[:0]), "weight", ["mother"])


@pytest.mark.parametrize(("offset", "effect"), [(1e9, 0.0), (0.0, 1e7)])
def test_no_digits_are_lost_to_a_large_mean_or_a_large_effect(convert, offset, effect):
    group = np.arange(600) % 3
    noise = np.random.default_rng(0).integers(-8, 9, 600) / 8
    frame = pd.DataFrame({"g": group, "y": offset + effect * group + noise})
    exact = sum(np.var(noise[group == g], ddof=1) for g in range(3)) / 3
    layout = cc.Layout.from_frame(convert(frame), "y", ["g"])
    assert layout.variance().value == approx(exact, rel=1e-8)


def test_nist_smls06(convert, nist):
    frame = pd.DataFrame(nist("SmLs06")[1], columns=["group", "y"])
    layout = cc.Layout.from_frame(convert(frame), "y", ["group"])
    assert cc.anova(layout)["F"].item() == approx(2001, rel=1e-8)


@pytest.mark.parametrize("engine", LAZY)
def test_only_the_cell_table_comes_back(engine, monkeypatch):
    sizes, collect = [], frames.nw.LazyFrame.collect

    def counted(self, *args, **options):
        table = collect(self, *args, **options)
        sizes.append(len(table))
        return table

    monkeypatch.setattr(frames.nw.LazyFrame, "collect", counted)
    layout = cc.Layout.from_frame(LAZY[engine](cc.rat_litter()), "weight", ["mother", "litter"])
    assert (layout.n, max(sizes)) == (61, 16)


@pytest.mark.parametrize("engine", LAZY)
def test_a_grid_over_the_limit_is_refused_before_it_is_collected(engine, monkeypatch):
    monkeypatch.setattr(lazy, "_FEW_ROWS", 0)
    monkeypatch.delattr(frames, "columns")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 4)), columns=list("uvwy"))
    with pytest.raises(cc.InputError, match=r"'u' \(300 levels\)"):
        cc.Layout.from_frame(LAZY[engine](frame), "y", list("uvw"))


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


class TestCluster:
    def test_a_layout_is_aggregated_on_the_workers(self, client):
        sample = Sample(1, "weighted", [None, 2])
        with get_task_stream(client) as stream:
            layout = sample.build(dd.from_pandas(sample.frame, npartitions=4))
        assert_same(layout, sample.layout)
        assert stream.data

    def test_simulate_gives_the_numbers_of_one_process(self, client, rats):
        arguments = rats, rats.means, 50.0, [cc.Penalty(), cc.Submodels()]
        with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
            table = cc.simulate(*arguments, replicates=20, n_jobs=2)
        assert stream.data
        pd.testing.assert_frame_equal(table, cc.simulate(*arguments, replicates=20, n_jobs=1))
