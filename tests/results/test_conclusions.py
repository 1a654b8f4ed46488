"""Differences, slopes, diagnostics and tests of curves, against SciPy and dense formulas."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cvxcube as cc
from tests.real import table

CHICKS = table("datasets", "chickwts")
BY_FEED = {feed: rows["weight"] for feed, rows in CHICKS.groupby("feed")}
TEETH = table("datasets", "ToothGrowth")
OATS = table("MASS", "oats")
ORTHODONT = table("nlme", "Orthodont")
SLEEP = table("lme4", "sleepstudy")


def least_squares(formula, frame, **options):
    return cc.LeastSquares(cc.FormulaModel(formula, frame, **options)).solve()


@pytest.fixture(params=["formula", "layout"])
def feeds(request):
    if request.param == "formula":
        return least_squares("weight ~ feed", CHICKS)
    return cc.LeastSquares(cc.Layout.from_frame(CHICKS, "weight", ["feed"])).solve()


def test_all_pairs_are_tukeys(feeds):
    found = feeds.differences("feed", level=0.9)
    tukey = stats.tukey_hsd(*BY_FEED.values())
    pairs = np.triu_indices(len(BY_FEED), 1)
    assert found["estimate"].tolist() == approx(tukey.statistic[pairs])
    assert found["p_value"].tolist() == approx(tukey.pvalue[pairs], rel=1e-4)
    assert found["low"].tolist() == approx(tukey.confidence_interval(0.9).low[pairs], rel=1e-5)


def test_differences_from_a_control_are_dunnetts(feeds):
    found = feeds.differences("feed", against="soybean")
    others = [feed for feed in BY_FEED if feed != "soybean"]
    assert found["first"].tolist() == others and set(found["second"]) == {"soybean"}
    dunnett = stats.dunnett(*map(BY_FEED.get, others), control=BY_FEED["soybean"], rng=0)
    assert found["p_value"].tolist() == approx(dunnett.pvalue, abs=1e-3)  # SciPy's is random
    assert found["high"].tolist() == approx(dunnett.confidence_interval().high, abs=0.3)


def test_unadjusted_differences_are_t_intervals(feeds):
    found = feeds.differences("feed", adjust=False)
    t = stats.t(len(CHICKS) - len(BY_FEED))
    assert (found["high"] - found["estimate"]).tolist() == approx(
        t.ppf(0.975) * found["standard_error"]
    )
    statistics = found["estimate"].abs() / found["standard_error"]
    assert found["p_value"].tolist() == approx(2 * t.sf(statistics))


def test_each_level_of_by_is_a_family():
    found = least_squares("len ~ supp * C(dose)", TEETH).differences("dose", by="supp")
    means = TEETH.groupby(["supp", "dose"])["len"].mean()
    expected = [means[r.supp, r.first] - means[r.supp, r.second] for r in found.itertuples()]
    assert len(found) == 6 and found["estimate"].tolist() == approx(expected)
    multiples = (found["high"] - found["estimate"]) / found["standard_error"]
    assert multiples.tolist() == approx([stats.studentized_range.ppf(0.95, 3, 54) / 2**0.5] * 6)


def test_a_shrunk_fit_has_differences_of_its_effects_and_no_p_values():
    fit = cc.fit("weight ~ feed", CHICKS)
    found = fit.differences("feed", against="casein")
    means = fit.effect("feed")["fit"]
    assert found["estimate"].tolist() == approx(means[1:] - means[0]) and "p_value" not in found


def test_an_empty_cell_leaves_its_differences_open():
    rows = OATS[(OATS["V"] != "Victory") | (OATS["N"] != "0.0cwt")]
    with pytest.warns(cc.CvxcubeWarning, match="2 of these differences involve an empty cell"):
        found = least_squares("Y ~ V*N + (1 | B)", rows).differences("V")
    assert found["estimate"].isna().tolist() == [False, True, True]


def test_slopes_by_level_are_those_of_separate_lines():
    found = least_squares("len ~ supp * dose", TEETH).slope("dose", by="supp")
    lines = [stats.linregress(rows["dose"], rows["len"]) for _, rows in TEETH.groupby("supp")]
    assert found["estimate"].tolist() == approx([line.slope for line in lines])
    pooled = np.sqrt(np.mean([line.stderr**2 for line in lines]))
    assert found["standard_error"].tolist() == approx([pooled] * 2)


def test_a_slope_is_in_the_units_that_are_asked_for():
    fit = least_squares("len ~ log(dose)", TEETH)
    per_log = stats.linregress(np.log(TEETH["dose"]), TEETH["len"]).slope
    assert fit.slope("log(dose)")["estimate"][0] == approx(per_log)
    assert fit.slope("dose")["estimate"][0] == approx(per_log * np.mean(1 / TEETH["dose"]), 1e-4)
    dated = TEETH.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(TEETH["dose"], "D"))
    per_day = stats.linregress(TEETH["dose"], TEETH["len"]).slope
    assert least_squares("len ~ day", dated).slope("day")["estimate"][0] == approx(per_day)


def test_the_slope_of_a_curve_is_its_mean_derivative():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=400)
    fit = cc.fit("y ~ x", {"x": x, "y": np.sin(x) + 0.05 * rng.normal(size=400)})
    found = fit.slope("x").iloc[0]
    assert found["low"] < np.cos(x).mean() < found["high"] < found["low"] + 0.1


def test_a_layout_has_a_slope_along_an_ordinal_factor():
    layout = cc.Layout.from_frame(TEETH, "len", ["supp", cc.Ordinal("dose")])
    found = cc.LeastSquares(layout, degree=1).solve().slope("dose")
    expected = least_squares("len ~ supp * dose", TEETH).slope("dose")
    assert found.to_numpy() == approx(expected.to_numpy())


def test_a_slope_by_group_is_that_groups_own():
    fit = least_squares("Reaction ~ Days + (Days | Subject)", SLEEP)
    rises = pd.Series(fit.fitted).groupby(SLEEP["Subject"]).agg(lambda y: y.iloc[1] - y.iloc[0])
    assert fit.slope("Days", by="Subject")["estimate"].tolist() == approx(rises.tolist())


@pytest.mark.parametrize("kind", ["formula", "layout", "matrix"])
def test_diagnostics_and_r_squared_follow_the_hat_matrix(kind):
    rows = CHICKS.set_axis(CHICKS.index[::-1] * 2)
    X = pd.get_dummies(rows["feed"]).to_numpy(float)
    y = rows["weight"].to_numpy(float)
    weights = np.ones(len(y)) if kind == "matrix" else 1.0 + np.arange(len(y)) % 3
    model = {
        "formula": lambda: cc.FormulaModel("weight ~ feed", rows, weights=weights),
        "layout": lambda: cc.Layout.from_frame(rows, "weight", ["feed"], weights),
        "matrix": lambda: cc.LinearModel(pd.DataFrame(X, rows.index), rows["weight"]),
    }[kind]()
    fit = cc.LeastSquares(model).solve()

    hat = X @ np.linalg.solve(X.T * weights @ X, X.T * weights)
    residuals = y - hat @ y
    squares = weights @ residuals**2
    spread = np.sqrt(squares / (len(y) - 6) * (1 - hat.diagonal()) / weights)
    found = fit.diagnostics()
    assert found.index.equals(rows.index)
    expected = np.column_stack([hat @ y, residuals, hat.diagonal(), residuals / spread])
    assert found.to_numpy() == approx(expected)
    total = weights @ (y - np.average(y, weights=weights)) ** 2
    assert fit.r_squared == approx(1 - squares / total)
    assert fit.variance_components()["variance"].to_dict() == approx({"residual": squares / 65})


def test_diagnostics_of_a_shrunk_fit_skip_missing_rows_and_add_up_to_its_edf():
    air = table("datasets", "airquality")
    with pytest.warns(cc.CvxcubeWarning, match="left out 37 rows"):
        fit = cc.fit("Ozone ~ Temp + (1 | Month)", air)
    found = fit.diagnostics()
    used = air["Ozone"].dropna()
    assert found.index.equals(used.index) and found["leverage"].sum() == approx(fit.edf)
    assert fit.r_squared == approx(1 - np.mean(found["residual"] ** 2) / used.var(ddof=0))


def test_only_the_test_of_a_fit_finds_a_curve_without_a_trend():
    temperatures = table("datasets", "nottem")
    rows = temperatures.assign(month=temperatures.index % 12 + 1).query("month > 1")
    fit = cc.fit("value ~ s(month)", rows)
    line = cc.anova(fit.model).loc["month"]
    assert line["p_value"] == approx(stats.linregress(rows["month"], rows["value"]).pvalue)
    assert "anova(fit)" in line["note"]
    curve = cc.anova(fit).loc["month"]
    assert curve["p_value"] < 1e-50 and not curve["note"]


@pytest.mark.parametrize("waves", [1, 6, 20])
def test_a_curve_is_found_however_rough_and_its_neighbour_is_not(waves):
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 1500))
    y = 0.5 * np.cos(2 * np.pi * waves * x) + rng.normal(size=1500)
    p_values = cc.anova(cc.fit("y ~ x + z", {"x": x, "z": z, "y": y}))["p_value"]
    assert p_values["x"] < 1e-10 and p_values["z"] > 0.05


def test_without_curves_a_fit_is_tested_as_its_model():
    fit = cc.fit("Y ~ V*N + (1 | B/V)", OATS)
    pd.testing.assert_frame_equal(cc.anova(fit), cc.anova(fit.model))


def test_a_layout_at_an_unknown_level_has_the_bands_of_a_formula():
    layout = cc.Layout.from_frame(CHICKS, "weight", ["feed"])
    fit = cc.Hypercube(layout, criterion="posterior").solve()
    new = {"feed": ["casein", "gravel"]}
    bands = fit.bands(new, unseen="ignore")
    expected = cc.fit("weight ~ feed", CHICKS).bands(new, unseen="ignore")
    assert bands.to_numpy() == approx(expected.to_numpy(), rel=1e-4)
    between_feeds = CHICKS.groupby("feed")["weight"].mean().std()
    assert bands["standard_error"][1] == approx(between_feeds, rel=0.25)


@pytest.mark.parametrize("kind", ["formula", "groups", "layout", "matrix", "several"])
def test_unseen_rows_can_be_nan(kind):
    new = {"supp": ["OJ", "tea", "VC"], "dose": [1.0, 1.0, np.nan]}
    factors = ["supp", cc.Ordinal("dose")]
    rows = TEETH.assign(cage=TEETH.index % 5, root=np.sqrt(TEETH["len"]))
    if kind == "matrix":
        fit = cc.LeastSquares(cc.LinearModel(rows[["dose", "cage"]], rows["len"])).solve()
        new = {"dose": [1.0, np.nan, 1.0], "cage": [1.0, 1.0, np.nan]}
    elif kind == "several":
        fit = cc.AffinePLS(cc.Layout.from_frame(rows, ["len", "root"], factors)).solve()
    elif kind == "layout":
        fit = cc.LeastSquares(cc.Layout.from_frame(rows, "len", factors)).solve()
    else:
        fit = cc.fit("len ~ supp + dose" + (" + (1 | cage)" if kind == "groups" else ""), rows)
    new = pd.DataFrame(new)
    with pytest.raises(cc.InputError):
        fit.predict(new)
    predicted = fit.predict(new, unseen="nan")
    assert predicted[:1] == approx(fit.predict(new[:1])) and np.isnan(predicted[1:]).all()
    if kind != "several":
        bands = fit.bands(new, unseen="nan")
        assert bands[:1].to_numpy() == approx(fit.bands(new[:1]).to_numpy())
        assert bands[1:].isna().all(axis=None)


@pytest.mark.parametrize("column", ["supp", "dose"])
def test_a_missing_value_is_called_missing_and_counted(column):
    new = TEETH.assign(**{column: TEETH[column].where(TEETH.index >= 7)})
    with pytest.raises(cc.InputError, match=f"'{column}' is missing, as it is in 7 of these rows"):
        cc.fit("len ~ supp + dose", TEETH).predict(new)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda fit: fit.differences("dose"), r"continuous.*slope\('dose'\)"),
        (lambda fit: fit.differences(()), "grand mean has no differences"),
        (lambda fit: fit.differences("diet"), "unknown factor 'diet'.*'supp'"),
        (lambda fit: fit.differences("supp", by="supp"), "both compared and in by"),
        (lambda fit: fit.differences("supp", against="tea"), "unknown level.*'OJ', 'VC'"),
        (lambda fit: fit.differences("supp", against=("OJ", "VC")), "one level of each"),
        (lambda fit: fit.differences("supp", adjust="tukey"), "True or False"),
        (lambda fit: fit.differences("supp", level=95), "such as 0.95"),
        (lambda fit: fit.slope("supp"), r"no slope; use differences\('supp'\)"),
        (lambda fit: fit.slope("dose:supp"), "put the others in by"),
        (lambda fit: fit.slope("dose", by="dose"), "cannot be in by"),
    ],
)
def test_bad_questions(ask, cause):
    with pytest.raises(cc.InputError, match=cause):
        ask(least_squares("len ~ supp * dose", TEETH))


def test_a_question_without_a_meaning_says_why():
    line = cc.LeastSquares(cc.LinearModel(TEETH[["dose"]], TEETH["len"])).solve()
    with pytest.raises(cc.InputError, match="no levels to compare.*interval"):
        line.differences("dose")
    with pytest.raises(cc.InputError, match="slopes are its coefficients"):
        line.slope("dose")
    means = cc.Layout.from_array([1.0, 2.0, 6.0], ["group"], counts=[3, 3, 3])
    summarised = cc.LeastSquares(means, sigma2=1.0).solve()
    with pytest.raises(cc.InputError, match="no rows"):
        summarised.diagnostics()
    with pytest.raises(cc.InputError, match="variation within cells"):
        _ = summarised.r_squared
    with pytest.raises(cc.InputError, match="only a random slope.*add Days"):
        least_squares("Reaction ~ (Days || Subject)", SLEEP).slope("Days")


def contrast_of(fit, term):
    means = fit.model.effect_matrix(term)
    return means[0] - means[1]


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.effect("V"),
        lambda fit: fit.effect("V:N"),
        lambda fit: fit.differences("V"),
        lambda fit: fit.differences("V", by="N"),
        lambda fit: fit.differences("V:N"),
        lambda fit: fit.interval(contrast_of(fit, "V")),
        lambda fit: cc.anova(fit),
        lambda fit: cc.LeastSquares(fit.model, terms=["B", "N"]).solve().f_test(),
    ],
)
def test_whatever_judges_whole_plots_by_subplots_warns(ask):
    with pytest.warns(cc.CvxcubeWarning, match=r"'B:V' is nested within.*'V'.*\(1 \| B:V\)"):
        ask(least_squares("Y ~ B/V + V*N", OATS))


def test_what_is_rightly_judged_within_units_does_not_warn():
    fit = least_squares("Y ~ B/V + V*N", OATS)
    with warnings.catch_warnings(action="error"):
        fit.differences("N", by="V")
        fit.effect("B:V")
        fit.interval(contrast_of(fit, "V:N"))
        least_squares("distance ~ age*Sex + Sex/Subject", ORTHODONT).slope("age", by="Sex")


def test_slopes_and_confounded_tests_warn_of_fixed_units():
    with pytest.warns(cc.CvxcubeWarning, match=r"\(age \| Sex:Subject\)"):
        least_squares("distance ~ age * (Sex/Subject)", ORTHODONT).slope("age", by="Sex")
    with pytest.warns(cc.CvxcubeWarning, match=r"\(1 \| Subject\)"):
        cc.anova(cc.FormulaModel("distance ~ Sex + Subject", ORTHODONT))
    pups = table("nlme", "RatPupWeight")
    with pytest.warns(cc.CvxcubeWarning, match=r"within 'Lsize'.*\(1 \| Litter\)"):
        cc.fit("weight ~ Lsize + C(Litter)", pups).slope("Lsize")
