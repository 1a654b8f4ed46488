import itertools

import duckdb
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx
from scipy.interpolate import make_smoothing_spline

import cvxcube as cc
from cvxcube.objective.smoothers import eliminating
from tests import real
from tests.samples import KINDS, Sample

CRITERIA = ["risk", "gcv", "reml", "posterior"]


def mixed(seed=0, rows=120):
    rng = np.random.default_rng(seed)
    x, z, a = rng.uniform(1, 5, rows), rng.normal(size=rows), rng.integers(3, size=rows)
    y = np.sin(2 * x) + a * x / 3 + z + 0.5 * rng.normal(size=rows)
    return pd.DataFrame({"y": y, "a": np.array(list("pqr"))[a], "x": x, "z": z, "w": 1 + a})


def small(seed=0):
    sizes = [cc.Continuous("x", size=4), cc.Linear("z")]
    return cc.FormulaModel("y ~ a*x + z", mixed(seed, 60), factors=sizes, weights="w")


class TestPublished:
    def test_the_rat_litter_layout(self):
        model = cc.FormulaModel("weight ~ mother*litter", cc.rat_litter())
        assert cc.Hypercube(model, sigma2=54.240367).solve().risk == approx(16.147443)

    def test_digby_wheat_as_lme4(self, table):
        fit = cc.fit("yield ~ gen + env", table("digby_wheat"), criterion="reml")
        assert (fit.sigma2, fit.fitted[0]) == approx((0.09844091, 2.776341), rel=1e-6)

    def test_penicillin_as_lme4(self):
        fit = cc.fit(
            "diameter ~ plate + sample", real.table("lme4", "Penicillin"), criterion="reml"
        )
        assert (fit.sigma2, fit.objective) == approx((0.302415, 330.8606), rel=2e-6)
        assert fit.model.variance().value == approx(fit.sigma2)

    def test_insteval_as_lme4(self):
        fit = cc.fit("y ~ C(s) + C(d) + C(dept)", real.table("lme4", "InstEval"), criterion="reml")
        assert fit.sigma2 == approx(1.387071, rel=1e-6)
        assert len(fit.effect("C(dept)")) == 14

    @pytest.mark.parametrize(
        ("kind", "expected"), [(1, [4.74189, 0.39105]), (2, [4.76325, 0.39105])]
    )
    def test_types_of_anova(self, rats, kind, expected):
        for model in (rats, cc.FormulaModel("weight ~ mother*litter", cc.rat_litter())):
            assert cc.anova(model, type=kind)["F"][:2].tolist() == approx(expected, abs=1e-5)

    @pytest.mark.parametrize("inner", ["cask", "sample"])
    def test_nesting(self, inner):
        model = cc.FormulaModel(f"strength ~ batch/{inner}", real.table("lme4", "Pastes"))
        table = cc.anova(model, type=1)
        assert (table["df"].tolist(), table["F"].tolist()) == (
            [9, 20],
            approx([40.54452, 25.87807]),
        )
        assert (
            len(cc.Hypercube(model, criterion="posterior").solve().effect(model.design.terms[-1]))
            == 30
        )

    def test_real_tables_are_predicted_better_than_by_the_peers(self, table):
        from solvers.tables import cross_validate, problem

        rows = table("real_tables").fillna("").to_numpy()
        found = np.array([cross_validate(problem(*row[:6]))[:2] for row in rows])
        ratios = found[:, 0] / rows[:, 6].astype(float)
        assert np.exp(np.log(ratios).mean()) <= 0.96 and ratios.max() <= 1.10
        assert 0.92 < found[:, 1].mean() < 0.98


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_full_factorial_is_the_layout(kind, criterion):
    sample = Sample(1, kind, [None, None])
    model = cc.FormulaModel("y ~ C(a) * C(b)", sample.frame, weights=sample.weights)
    ours, theirs = (
        cc.Hypercube(m, sigma2=1.2, criterion=criterion).solve() for m in (model, sample.layout)
    )
    assert ours.d.vector == approx(theirs.d.vector, abs=1e-4)
    assert (ours.objective, ours.risk) == approx((theirs.objective, theirs.risk), rel=1e-5)
    cells = sample.layout.design.level_frame()
    assert ours.bands(cells).to_numpy() == approx(theirs.bands(cells).to_numpy(), abs=1e-3)
    assert ours.effect("b").to_numpy() == approx(theirs.effect("b").to_numpy(), abs=1e-3)
    assert ours.optimality == theirs.optimality


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ log(x)"])
def test_a_continuous_factor_is_a_smoothing_spline(formula):
    frame = mixed(rows=20).sort_values("x")
    t = frame["x"] if formula == "y ~ x" else np.log(frame["x"])
    spline = make_smoothing_spline(t, frame["y"], lam=0.01)
    residuals = frame["y"] - spline(t)
    model = cc.FormulaModel(formula, frame)
    curve = model.design_matrix(frame)[:, 2]  # at the optimum, x'r = nu * eigenvalue * coefficient
    coef = np.linalg.solve(model.design_matrix(frame), spline(t))[2]
    fit = cc.PLS(
        model, curve @ residuals / coef / model.statistics.spaces[0].eigenvalues[2]
    ).solve()
    between = np.linspace(frame["x"].min(), frame["x"].max(), 50)
    assert fit.predict({"x": between}) == approx(
        spline(between if formula == "y ~ x" else np.log(between))
    )
    with pytest.warns(cc.CvxcubeWarning, match="continues as a line"):
        beyond = fit.predict({"x": [6, 7, 8] if formula == "y ~ x" else [6, 12, 24]})
    assert np.diff(beyond, 2) == approx([0], abs=1e-9)


@pytest.mark.parametrize("kind", [1, 2, 3])
@pytest.mark.parametrize("right", ["a*x + z", "a + x*z", "a/x"])
def test_analysis_of_covariance(kind, right):
    frame = mixed()
    frame[["x", "z"]] -= np.average(frame[["x", "z"]], axis=0, weights=frame["w"])
    theirs = smf.wls(f"y ~ {right.replace('a', 'C(a, Sum)')}", frame, weights=frame["w"]).fit()
    model = cc.FormulaModel(f"y ~ {right}", frame, weights="w")
    assert cc.LeastSquares(model).solve().fitted == approx(theirs.fittedvalues.to_numpy())
    found = cc.anova(model, type=kind)["F"]
    if kind == 1:  # statsmodels' sequential table ignores weights
        none, first = (smf.wls(f, frame, weights=frame["w"]).fit() for f in ("y ~ 1", "y ~ a"))
        assert found["a"] == approx((none.ssr - first.ssr) / first.df_model / theirs.scale)
    else:
        table = sm.stats.anova_lm(theirs, typ=kind).rename(lambda n: n.replace("C(a, Sum)", "a"))
        assert found.tolist() == approx(table["F"][found.index].tolist())


def test_least_squares_has_the_classical_intervals_and_tests():
    frame = mixed()
    model, theirs = cc.FormulaModel("y ~ a + x + z", frame), smf.ols("y ~ a + x + z", frame).fit()
    expected = theirs.get_prediction(frame[:5]).summary_frame()
    assert cc.LeastSquares(model).solve().bands(frame[:5]).to_numpy() == approx(expected.to_numpy())
    test = cc.LeastSquares(model, terms=["a", "z"]).solve().f_test()
    assert (test.F, test.error_df) == approx((theirs.tvalues["x"] ** 2, 115))


def test_a_latin_square():
    frame = real.table("datasets", "OrchardSprays")
    right = "C(rowpos) + C(colpos) + treatment"
    found = cc.anova(cc.FormulaModel(f"decrease ~ {right}", frame))
    expected = sm.stats.anova_lm(smf.ols(f"decrease ~ {right}", frame).fit())
    assert found["F"].tolist() == approx(expected["F"][:3].tolist())


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("kind", ["formula", "layout", "curve", "matrix"])
def test_every_criterion_on_every_model_and_route(criterion, kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 4))
    model = {
        "formula": small,
        "layout": lambda: Sample(1, "incomplete", [None, 2], [3, 5]).layout,
        "curve": lambda: cc.Layout.from_frame(mixed(rows=90), "y", [cc.Ordinal("x")]),
        "matrix": lambda: cc.LinearModel(
            X, X[:, 0] + rng.normal(size=30), {"a": [0, 1], "b": [2, 3]}
        ),
    }[kind]()
    over = cc.BlockPenalty() if kind == "formula" else cc.Penalty()
    report = cc.crosscheck(cc.Hypercube(model, over=over, criterion=criterion))
    assert (report.to_frame()["verdict"] == "agrees").all(), report


@pytest.mark.parametrize("criterion", ["risk", "posterior"])
@pytest.mark.parametrize(
    "over",
    [
        cc.Penalty(),
        cc.Polytone(),
        cc.Hierarchy() & cc.Bounds({(): 1}),
        cc.Submodels(hierarchical=True),
        cc.BlockPenalty() & cc.Bounds({"a:x": 0}),
        cc.BlockPenalty(tie=[["x", "z"]]),
        cc.Curve(lambda t: {"a": t, "a:x": t**2}, (0.01, 0.99)),
        cc.Convex(lambda c: [c.vector[1:].sum() <= 4], on="shrinkage") & cc.Bounds({(): 1}),
    ],
    ids=repr,
)
def test_every_set_on_a_formula(over, criterion):
    report = cc.crosscheck(cc.Hypercube(small(), over=over, criterion=criterion))
    assert report.agree, report


def test_constraints_that_leave_a_likelihood_infinite_are_refused():
    over = cc.Convex(lambda c: [c[()] == 1], on="shrinkage")
    with pytest.raises(cc.InputError, match="hold d at 1 .* Bounds"):
        cc.Hypercube(small(), over=over, criterion="reml").solve()


def test_a_block_penalty_drops_terms_and_ties_weights():
    dropped = cc.fit("y ~ a*x + z", mixed(), over=cc.BlockPenalty() & cc.Bounds({"a:x": 0}))
    assert dropped.fitted == approx(cc.fit("y ~ a + x + z", mixed()).fitted, abs=1e-5)
    tied = cc.fit("y ~ a + x + z", mixed(), over=cc.BlockPenalty(tie=[["x", "z"]]))
    assert tied.penalty["x[curve]"] == tied.penalty["z[curve]"] != tied.penalty["z[line]"]
    assert cc.PLS(tied.model, tied.penalty).solve().fitted == approx(tied.fitted)


def test_a_monotone_smooth():
    fit = cc.fit("y ~ a + x", mixed())
    slopes = np.diff(fit.model.effect_matrix("x"), axis=0)
    problem = cc.PLS(fit.model, fit.penalty, constraints=lambda b: slopes @ b >= 0)
    assert (slopes @ fit.coef).min() < -0.01 < -1e-8 < (slopes @ problem.solve().coef).min()
    assert cc.crosscheck(problem).agree


def test_simulation_on_a_formula():
    model = small()
    truth = cc.Hypercube(model).solve().coef
    table = cc.simulate(model, truth, 0.25, cc.Points([{"a:x": 0}]), replicates=400).iloc[0]
    assert table["risk"] == approx(table["oracle_risk"], abs=3 * table["risk_se"])
    assert table["estimated_risk"] == approx(
        table["oracle_risk"], abs=3 * table["estimated_risk_se"]
    )


@pytest.mark.parametrize("criterion", ["reml", "posterior"])
def test_eliminating_the_largest_factor_changes_nothing(monkeypatch, criterion):
    rng = np.random.default_rng(0)
    frame = mixed(rows=900).assign(g=rng.integers(220, size=900), h=rng.integers(70, size=900))
    frame["y"] += rng.normal(size=220)[frame["g"]] + rng.normal(size=70)[frame["h"]]

    def solved():
        fit = cc.fit("y ~ x + C(g) + a + C(h)", frame, weights="w", criterion=criterion)
        return fit.record.smoother, np.append(
            fit.bands(frame[:9]), [fit.objective, fit.edf, fit.risk]
        )

    name, quick = solved()
    monkeypatch.setattr(eliminating, "_LEAST_ELIMINATED", 10**6)
    other, plain = solved()
    assert name != other and quick == approx(plain, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_units_origins_orders_and_labels_do_not_matter(seed):
    rng, frame = np.random.default_rng(seed), mixed(seed)
    fit, (u, v, k) = cc.fit("y ~ (a + x + z)**2", frame, weights="w"), 10 ** rng.uniform(-8, 8, 3)
    other = frame.assign(y=u * (frame["y"] + 1e6), x=-v * (frame["x"] + 1e4), w=k * frame["w"])
    other = other.replace({"p": "z", "r": "b"}).sample(frac=1, random_state=seed)
    moved = cc.fit("y ~ .**2", other[["z", "w", "y", "x", "a"]], weights="w")
    bands = moved.bands(other).sort_index().iloc[:, :2] / u - [1e6, 0]
    assert bands.to_numpy() == approx(fit.bands(frame).iloc[:, :2].to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda f: pl.from_pandas(f).lazy(), duckdb.from_df]
)
def test_any_frame(convert):
    frame = mixed().assign(y=lambda f: np.exp(f["y"]), x=lambda f: f["x"].round(1))
    frame["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(120) % 7, "D")
    fits = [cc.fit("log(y) ~ a*sqrt(x) + t", each, weights="w") for each in (frame, convert(frame))]
    assert fits[1].predict(convert(frame)) == approx(fits[0].fitted, abs=1e-6)
    assert fits[0].fitted + fits[0].residuals == approx(np.log(frame["y"]).to_numpy())


def test_bands_cover():
    """``z`` has no effect, and neither has its interaction with ``a``."""
    covered = []
    for seed in range(60):
        frame = mixed(seed, 200)
        truth = np.sin(2 * frame["x"]) + (frame["a"] == "p")
        fit = cc.fit(
            "y ~ a*z + x", frame.assign(y=truth + np.random.default_rng(seed).normal(size=200))
        )
        bands, null = fit.bands(), fit.effect("z")
        mean = np.sin(2 * frame["x"]).mean() + 1 / 3
        covered.append(
            [
                truth.between(bands["low"], bands["high"]).mean(),
                ((null["low"] < mean) & (mean < null["high"])).mean(),
            ]
        )
    assert np.mean(covered, axis=0) == approx([0.95, 0.95], abs=0.03)


def test_an_interval_is_the_posterior_s():
    fit, frame = cc.fit("y ~ a + x", mixed()), mixed()
    X, V = fit.model.design_matrix(frame), np.diag(fit.d.vector[fit.d.space.owner])
    covariance = fit.sigma2 * V @ np.linalg.inv(V @ X.T @ X @ V + np.eye(len(V)) - V @ V) @ V
    found = fit.interval(X[0] - X[1])
    assert found.standard_error == approx(np.sqrt((X[0] - X[1]) @ covariance @ (X[0] - X[1])))
    with pytest.warns(cc.CvxcubeWarning, match="take d as known"):
        cc.fit("y ~ a + x", frame, criterion="gcv").bands()


def test_an_unseen_level_widens_the_band():
    fit, new = (
        cc.fit("y ~ a*x", mixed()),
        pd.DataFrame({"a": ["p", "new"], "x": 3.0}, ["one", "two"]),
    )
    with pytest.raises(cc.InputError, match="'new'"):
        fit.bands(new)
    errors = fit.bands(new, unseen="ignore")["standard_error"]
    assert errors["two"] > 2 * errors["one"]


@pytest.mark.parametrize("build", ["layout", "formula"])
class TestOtherFactors:
    def fit(self, build, frame, factor):
        if build == "formula":
            return cc.fit("y ~ t", frame, factors=[factor])
        return cc.Hypercube(cc.Layout.from_frame(frame, "y", [factor]), criterion="reml").solve()

    def test_a_circle_has_no_ends(self, build):
        rng, t = np.random.default_rng(0), np.arange(60) % 12 + 1
        frame = pd.DataFrame({"t": t, "y": np.cos(t * np.pi / 6) + 0.3 * rng.normal(size=60)})
        fit = self.fit(build, frame, cc.Periodic("t", 12))
        turned = self.fit(
            build, frame.assign(t=t + 5 + 12 * (np.arange(60) // 12)), cc.Periodic("t", 12)
        )
        at = np.array([0.5, 1, 12, 12.5, 30.25])
        assert turned.predict({"t": at + 5}) == approx(fit.predict({"t": at}), abs=1e-5)
        assert fit.predict({"t": at}) == approx(np.cos(at * np.pi / 6), abs=0.25)
        hours = frame.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(2 * t, "h"))
        timed = self.fit(build, hours, cc.Periodic("t", pd.Timedelta("1D")))
        assert timed.fitted == approx(fit.fitted, abs=1e-5)

    def test_a_node_without_data_borrows_from_its_neighbours(self, build):
        graph = nx.relabel_nodes(nx.grid_2d_graph(4, 4), "{0[0]}-{0[1]}".format)
        rows = [
            (f"{i}-{j}", i + j + e)
            for i, j, e in itertools.product(range(4), range(4), (-0.3, 0.3))
        ]
        frame = pd.DataFrame([row for row in rows if row[0] != "2-2"], columns=["t", "y"])
        fit = self.fit(build, frame, cc.Neighbours("t", graph))
        assert fit.predict({"t": ["2-2"]}) == approx(
            [fit.predict({"t": list(graph["2-2"])}).mean()]
        )


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ a + missing", "unknown column 'missing'"),
        ("y ~ . - missing", "unknown column 'missing'"),
        ("y ~ I(x**2)", "only calls"),
        ("y ~ {__import__('os').abort()}", "only calls"),
        ("y ~ log(exit())", "only calls"),
        ("y ~ s(x, k=3)", "only calls"),
        ("y ~ x - 1", "grand mean"),
        ("y ~ 1", "at least one term"),
        ("a + x", "needs a response"),
        ("y + z ~ x", "one column"),
        ("y ~ y + x", "both sides"),
        ("y ~ (a + x", "cannot read"),
        ("y ~ log(z)", "undefined at"),
        ("log(z) ~ x", "undefined at"),
        ("y ~ s(a)", "no evident order"),
        ("y ~ x + k", "only one level"),
        ("k ~ x", "constant"),
        ("y ~ C(x) * C(z)", "coefficients"),
    ],
)
def test_bad_formulas(formula, cause):
    with pytest.raises(cc.InputError, match=cause):
        cc.fit(formula, mixed().assign(k=1))


def test_too_many_terms_are_refused_at_once():
    frame = pd.DataFrame(np.eye(41), columns=["y", *(f"x{k}" for k in range(40))])
    for right in (".**20", "*".join(frame.columns[1:])):
        with pytest.raises(cc.InputError, match="number of terms"):
            cc.fit(f"y ~ {right}", frame)


def test_awkward_designs_get_a_sound_fit():
    frame = mixed().assign(twin=lambda f: 2 * f["x"])
    assert cc.fit("y ~ x + twin", frame).fitted == approx(cc.fit("y ~ x", frame).fitted, abs=0.15)
    few = cc.fit("y ~ (a + x + z)**2", frame[:12])
    assert few.model.design.size > 12 > few.edf and np.isfinite(few.bands()).all(axis=None)
    exact = cc.fit("y ~ a + x", frame.assign(y=3 * frame["x"]))
    assert exact.residuals == approx(np.zeros(120), abs=1e-5)


def test_a_layout_points_to_the_formula():
    air = real.table("datasets", "airquality")
    layout = cc.Layout.from_frame(air, "Ozone", [cc.Ordinal("Temp"), cc.Ordinal("Wind"), "Month"])
    call = r'cc.fit\("Ozone ~ \(Temp \+ Wind \+ C\(Month\)\)\*\*2", frame\)'
    with pytest.warns(cc.CvxcubeWarning, match=call):
        cc.Hypercube(layout).solve()
    with pytest.raises(cc.InputError, match=r'cc.fit\("y ~ \(x \+ z \+ twin\)'):
        cc.Layout.from_frame(mixed(rows=300).eval("twin = x"), "y", ["x", "z", "twin"])


@pytest.mark.parametrize("term", ["class", "C(class)", "C(`class`)", "log(in)", "s(log(`in`))"])
def test_a_column_may_be_named_like_a_keyword(term):
    frame = {"class": [1, 2, 3] * 4, "in": np.arange(1.0, 13), "y": np.sin(np.arange(12))}
    assert cc.FormulaModel(f"y ~ {term}", frame).factors[0] in ("class", "log(in)")
