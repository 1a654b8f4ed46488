import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from tests import naive
from tests.samples import KINDS, Sample

FRAME = pd.DataFrame({"g": list("aabbcc"), "t": [1, 2, 1, 2, 1, 2], "y": np.arange(6.0), "w": 1.0})


@pytest.mark.parametrize("kind", KINDS)
def test_cells_are_the_grouped_rows(kind):
    sample = Sample(3, kind, [None, 2])
    frame = sample.frame if sample.weights else sample.frame.assign(w=1.0)
    groups = frame.assign(wy=frame.w * frame.y).groupby(["a", "b"])
    means = (groups.wy.sum() / groups.w.sum()).unstack().to_numpy()
    assert sample.layout.means == approx(means, nan_ok=True)
    assert sample.layout.counts == approx(groups.size().unstack(fill_value=0).to_numpy())
    assert sample.layout.empty.tolist() == np.isnan(means).tolist()
    assert (sample.layout.n, sample.layout.balanced) == (len(frame), kind == "balanced")


def test_the_graph_has_terms_ranks_and_edges(rats):
    both = ("mother", "litter")
    assert dict(rats.graph.nodes(data="rank")) == {(): 1, ("mother",): 3, ("litter",): 3, both: 9}
    assert set(rats.graph.predecessors(both)) == set(rats.graph.successors(()))
    assert rats.graph.number_of_edges() == 4


@pytest.mark.parametrize("kind", ["unbalanced", "incomplete"])
def test_arrays_and_summaries_give_the_fit_of_the_rows(kind):
    sample = Sample(6, kind, [None, 2])
    table = sample.frame.groupby(["a", "b"]).y.agg(["mean", "count", "var"]).reset_index()
    fit = cc.Hypercube(sample.layout).solve()
    summary = cc.Layout.from_summary(table, "mean", sample.factors, "count", "var")
    array = cc.Layout.from_array(sample.layout.means, sample.factors, sample.layout.counts)
    for other in (cc.Hypercube(summary).solve(), cc.Hypercube(array, sigma2=fit.sigma2).solve()):
        assert (other.risk, other.sigma2) == approx((fit.risk, fit.sigma2))
        assert other.means == approx(fit.means, abs=1e-6)


def test_summaries_of_one_cell_are_merged():
    frame = cc.rat_litter().assign(site=np.arange(61) % 2)
    table = frame.groupby(["site", "mother"]).weight.agg(["mean", "count", "var"]).reset_index()
    merged = cc.Layout.from_summary(table, "mean", ["mother"], "count", "var")
    whole = cc.Layout.from_frame(frame, "weight", ["mother"])
    assert merged.means == approx(whole.means)
    assert (merged.variance().value, merged.variance().df) == (approx(whole.variance().value), 57)


def test_rows_with_missing_values_are_counted():
    frame = FRAME.assign(y=[np.nan, 1, 2, 3, 4, 5], g=["a", "a", None, "b", "c", "c"])
    with pytest.warns(cc.CvxcubeWarning, match="left out 2 rows with missing values, of 6"):
        layout = cc.Layout.from_frame(frame, "y", ["g"])
    assert layout.means.tolist() == [1, 3, 4.5]


@pytest.mark.filterwarnings("error")
def test_a_zero_weight_drops_the_row():
    frame = FRAME.assign(w=[0, 1, 1, 3, 1, 1], y=[np.nan, 1, 2, 3, 4, 5])
    layout = cc.Layout.from_frame(frame, "y", ["g"], weights="w")
    assert (layout.n, layout.means.tolist()) == (5, [1, 2.75, 4.5])


@pytest.mark.parametrize(
    ("frame", "factors", "cause"),
    [
        (FRAME, ["G"], "unknown column 'G' .did you mean 'g'"),
        (FRAME.assign(y=list("12345x")), ["g"], "text such as 'x'"),
        (FRAME.assign(y=[np.inf, 1, 2, 3, 4, 5]), ["g"], "infinite in 1 row"),
        (FRAME.assign(y=1e200 * FRAME.y), ["g"], "too large"),
        (FRAME.assign(y=1j), ["g"], "real numbers"),
        (FRAME.assign(y=np.nan), ["g"], "no rows to fit"),
        (FRAME[:0], ["g"], "the table is empty"),
        (FRAME.assign(w=-1.0), ["g"], "negative in 6 rows"),
        (FRAME.assign(g="a"), ["g"], "only one level"),
        (FRAME, [cc.Ordinal("t", order=2)], "needs at least 3 levels"),
        (FRAME, [cc.Ordinal("g")], r"Ordinal\('g', levels=\['a', 'b', 'c'\]\)"),
        (FRAME, [cc.Ordinal("g", levels=["a", "b"])], "'c', not among its stated levels"),
        (FRAME, [cc.Ordinal("t", annihilator=[[1, -2, 1]])], "has 3 columns"),
        (FRAME, ["g", "g"], "listed twice"),
        (FRAME, ["y"], "more than one role"),
        (FRAME, [], "at least one factor"),
        (pd.concat([FRAME, FRAME.g], axis=1), ["g"], "more than one column"),
        (FRAME.to_numpy(), ["g"], "expected a dataframe"),
    ],
)
def test_bad_frames(frame, factors, cause):
    with pytest.raises(cc.InputError, match=cause):
        cc.Layout.from_frame(frame, "y", factors, weights="w")


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: cc.Ordinal("t", order=0), "at least 1"),
        (lambda: cc.Ordinal("t", levels="abc"), "must be a list"),
        (lambda: cc.Ordinal("t", annihilator=[[1, 1]]), "sum to zero"),
        (lambda: cc.Layout.from_array([1, 2], ["a", "b"]), "2 factors"),
        (lambda: cc.Layout.from_array([1, 2], ["a"], counts=[1, -1]), "negative"),
        (lambda: cc.Layout.from_array([1, 2], [cc.Ordinal("a", levels=[1, 2, 3])]), "3 levels"),
        (lambda: cc.Layout.from_summary(FRAME.assign(w=-1), "y", ["g"], "t", "w"), "negative"),
        (lambda: cc.LinearModel(np.eye(2), [1, 2], penalty=np.diag([1, -1])), "semidefinite"),
        (lambda: cc.LinearModel(np.eye(2), [1, 2], blocks={"a": [0]}), "cover all 2"),
        (lambda: cc.LinearModel(np.eye(2), [1, 2, 3]), "shape"),
    ],
)
def test_bad_declarations(build, cause):
    with pytest.raises(cc.InputError, match=cause):
        build()


DAYS = [0, 1, 2, 5, 9, 10]
WORDS = ["none", "low", "medium", "high", "higher", "extreme"]


@pytest.mark.parametrize(
    ("column", "stated", "positions"),
    [
        (pd.Timestamp("2024-02-25") + pd.to_timedelta(DAYS, "D"), None, DAYS),
        ([datetime.date(2024, 3, 1 + day) for day in DAYS], None, DAYS),
        (pd.to_timedelta(DAYS, "h"), None, DAYS),
        (pd.Categorical(WORDS, WORDS, ordered=True), None, range(6)),
        (WORDS, WORDS, range(6)),
    ],
)
def test_kinds_of_ordinal_level(column, stated, positions):
    y = np.array([1.0, 3, 2, 5, 4, 9])
    frame = pd.DataFrame({"t": column, "y": y}).iloc[[3, 0, 5, 1, 4, 2]]
    layout = cc.Layout.from_frame(frame, "y", [cc.Ordinal("t", levels=stated)])
    A = naive.annihilator(list(positions), 2)
    assert cc.PLS(layout, 2).solve().means == approx(np.linalg.solve(np.eye(6) + 2 * A.T @ A, y))


def test_levels_that_look_alike_are_reported_and_kept():
    frame = FRAME.assign(g=["North", "north", "South", "South ", "East", "East"])
    with pytest.warns(cc.CvxcubeWarning, match="'North', 'South', 'South ', 'north'"):
        assert cc.Layout.from_frame(frame, "y", ["g"]).shape == (5,)


class TestLimits:
    @pytest.mark.parametrize("kind", [cc.Nominal, cc.Ordinal])
    @pytest.mark.parametrize("rows", [100, 5000])
    def test_continuous_columns_are_refused_by_name(self, kind, rows):
        values = np.random.default_rng(0).normal(size=(rows, 4))
        frame = pd.DataFrame(values, columns=["u", "v", "w", "y"])
        with pytest.raises(cc.InputError, match="'u'.*'v'.*'w'.*continuous column"):
            cc.Hypercube(cc.Layout.from_frame(frame, "y", list(map(kind, "uvw")))).solve()

    def test_a_dense_system_names_its_factors(self):
        factors = [cc.Ordinal("row"), cc.Ordinal("column")]
        counts = np.random.default_rng(0).integers(1, 3, (120, 120))
        layout = cc.Layout.from_array(counts, factors, counts)
        with pytest.raises(cc.InputError, match="row .120.*14,400, over the limit of 10,000"):
            cc.Hypercube(layout, over=cc.Polytone(), sigma2=1).solve()

    def test_an_eigenbasis_names_its_factor(self):
        layout = cc.Layout.from_array(np.sin(np.arange(6000)), [cc.Ordinal("t")])
        with pytest.raises(cc.InputError, match="'t'.*over the limit of 5,000"):
            cc.Hypercube(layout, over=cc.Polytone(), sigma2=1).solve()

    def test_ten_factors_fit(self):
        means = np.random.default_rng(0).normal(size=(2,) * 10)
        means[0] += 5
        fit = cc.Hypercube(cc.Layout.from_array(means, list("abcdefghij")), sigma2=1).solve()
        energy = 256 * (means[0].mean() - means[1].mean()) ** 2
        assert fit.shrinkage["a"] == approx(1 - 1 / energy)
