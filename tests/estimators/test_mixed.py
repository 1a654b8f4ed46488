"""Random terms. The figures are those of lme4 1.1, lmerTest 3.1 and emmeans, by REML."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.dense import DenseSmoother
from cvxcube.objective.smoothers.eliminating import EliminatingSmoother
from cvxcube.objective.smoothers.solution import Partials
from tests.real import table

OATS = table("MASS", "oats")
GAPPED_OATS = OATS.drop([0, 1, 6, 19, 32, 49, 50, 69])
ORTHODONT = table("nlme", "Orthodont")
SLEEP = table("lme4", "sleepstudy")
SPLIT_PLOT = "Y ~ V*N + (1 | B/V)"


def figures(*values, rel=1e-4):
    return approx(list(values), rel=rel)


def least_squares(formula, frame, **options):
    return cc.LeastSquares(cc.FormulaModel(formula, frame), **options).solve()


def variances(fit):
    return fit.variance_components()["variance"].tolist()


def f_of(model, term, **options):
    return cc.anova(model, **options).loc[term, ["F", "df", "error_df"]].tolist()


def slope_interval(fit, name):
    return fit.slope(name).loc[0, ["estimate", "standard_error"]].tolist()


def test_a_split_plot():
    fit = least_squares(SPLIT_PLOT, OATS)
    assert variances(fit) == figures(214.481, 106.062, 177.083)
    assert f_of(fit.model, "V") == figures(1.48534, 2, 10)
    assert f_of(fit.model, "N") == figures(37.6857, 3, 45)
    row = fit.differences("V").iloc[0]
    assert (row["first"], row["second"]) == ("Golden.rain", "Marvellous")
    found = row[["estimate", "standard_error", "p_value"]].tolist()
    assert found == figures(-5.29167, 7.07890, 0.74187)


def test_a_split_plot_with_gaps():
    fit = least_squares(SPLIT_PLOT, GAPPED_OATS)
    assert variances(fit) == figures(177.813, 111.439, 186.385)
    assert f_of(fit.model, "V") == figures(1.60519, 2, 9.357)
    row = fit.differences("V").iloc[0]
    assert row[["estimate", "standard_error", "df"]].tolist() == figures(-8.01080, 7.38491, 9.041)


def test_a_factor_between_subjects():
    fit = least_squares("distance ~ age + Sex + (1 | Subject)", ORTHODONT)
    assert variances(fit) == figures(3.26678, 2.04946)
    assert f_of(fit.model, "Sex") == figures(9.29210, 1, 25)
    assert fit.differences("Sex")["standard_error"].tolist() == figures(0.761417)
    assert slope_interval(fit, "age") == figures(0.660185, 0.0616059)


def test_a_correlated_slope():
    fit = least_squares("Reaction ~ Days + (Days | Subject)", SLEEP)
    components = fit.variance_components()
    assert variances(fit) == figures(612.10, 35.072, 654.94)
    covariance = components["correlation"].iloc[1] * components["standard_deviation"][:2].prod()
    assert covariance == approx(9.604, rel=2e-4)
    assert slope_interval(fit, "Days") == figures(10.46729, 1.54579)
    assert f_of(fit.model, "Days")[2] == approx(17, rel=1e-4)


@pytest.mark.parametrize("bars", ["(Days || Subject)", "(1 | Subject) + (0 + Days | Subject)"])
def test_an_uncorrelated_slope(bars):
    fit = least_squares(f"Reaction ~ Days + {bars}", SLEEP)
    assert variances(fit) == figures(627.57, 35.858, 653.58)
    assert slope_interval(fit, "Days")[1] == approx(1.55957, rel=1e-4)
    assert f_of(fit.model, "Days")[2] == approx(18.16, rel=5e-4)


def test_crossed_groups():
    fit = least_squares("diameter ~ (1 | plate) + (1 | sample)", table("lme4", "Penicillin"))
    assert variances(fit) == figures(0.716905, 3.73113, 0.302415)
    assert fit.effect(()).loc[0, ["fit", "standard_error"]].tolist() == figures(22.9722, 0.80860)


def test_a_variance_of_zero():
    fit = least_squares("Yield ~ (1 | Batch)", table("lme4", "Dyestuff2"))
    assert variances(fit) == [0, approx(13.8063, rel=1e-5)]
    assert fit.interval(fit.model.effect_matrix(())[0]).df == approx(29)


def test_tukey_without_groups():
    fit = least_squares("breaks ~ wool*tension", table("datasets", "warpbreaks"))
    row = fit.differences("tension").set_index(["first", "second"]).loc["L", "M"]
    found = row[["estimate", "standard_error", "low", "high", "p_value"]].tolist()
    assert found == figures(10, 3.64676, 1.18035, 18.81965, 0.022855)


def test_dropped_terms_are_tested_in_the_full_model():
    test = least_squares(SPLIT_PLOT, OATS, terms=["V", "N"]).f_test()
    assert [test.F, test.df, test.error_df] == approx(
        f_of(cc.FormulaModel(SPLIT_PLOT, OATS), "V:N")
    )
    model = cc.FormulaModel("Reaction ~ Days + (1 | Subject)", SLEEP, factors=[cc.Linear("Days")])
    flat = cc.LeastSquares(model, terms=[]).solve()
    assert flat.fitted == approx(least_squares("Reaction ~ (1 | Subject)", SLEEP).fitted)


@pytest.mark.parametrize("type", [1, 2])
def test_every_type_agrees_on_balanced_data(type):
    model = cc.FormulaModel(SPLIT_PLOT, OATS)
    assert f_of(model, "V", type=type) == approx(f_of(model, "V"), rel=1e-4)


def test_the_origin_and_unit_of_a_correlated_slope_decide_nothing():
    formula = "Reaction ~ Days + (Days | Subject)"
    moved = least_squares(formula, SLEEP.assign(Days=2000 + SLEEP["Days"] / 100))
    assert moved.fitted == approx(least_squares(formula, SLEEP).fitted, rel=1e-6)


@pytest.mark.parametrize("shrunk", [False, True])
def test_a_new_group_gets_the_population_and_wider_bands(shrunk):
    formula = "Reaction ~ Days + (Days | Subject)"
    fit = cc.fit(formula, SLEEP) if shrunk else least_squares(formula, SLEEP)
    known, unknown = fit.bands({"Days": [9, 9], "Subject": [308, 1]}).to_dict("records")
    (absent,) = fit.bands({"Days": [9]}).to_dict("records")
    population = fit.effect("Days").iloc[-1]
    assert unknown == approx(absent)
    assert known["fit"] == approx(fit.fitted[9]) and unknown["fit"] == approx(population["fit"])
    components = fit.variance_components()
    intercept, slope = components["standard_deviation"][:2] * [1, 9]
    between = intercept**2 + slope**2 + 2 * intercept * slope * components["correlation"].iloc[1]
    assert unknown["standard_error"] ** 2 == approx(population["standard_error"] ** 2 + between)


def test_a_shrunk_fit_counts_whole_plots():
    df = cc.fit(SPLIT_PLOT, OATS).differences("V")["df"]
    assert df.between(8, 40).all()
    between = cc.fit("distance ~ age + Sex + (1 | Subject)", ORTHODONT).differences("Sex")
    assert 22 < between["df"][0] < 32


def test_both_routes_agree():
    model = cc.FormulaModel(SPLIT_PLOT, GAPPED_OATS)
    assert cc.crosscheck(cc.LeastSquares(model)).agree
    assert cc.crosscheck(cc.Hypercube(model, over=cc.BlockPenalty(), criterion="posterior")).agree


@pytest.mark.parametrize("bars", ["(1 | g) + (1 | h)", "(x | g) + (1 | h)", "(x || g) + k"])
def test_eliminated_groups_equal_the_dense_system(bars):
    rng = np.random.default_rng(0)
    sizes = {"g": 210, "h": 9, "k": 70}
    frame = pd.DataFrame({name: rng.integers(size, size=700) for name, size in sizes.items()})
    frame = frame.astype(str).assign(x=rng.uniform(3, 9, 700), y=rng.normal(size=700))
    model = cc.FormulaModel(f"y ~ x + {bars}", frame, factors=[cc.Linear("x")])
    statistics, space = model.statistics, model.eigenspaces
    blocks = Blocks(space)
    point = CubePoint(
        space, nu=rng.uniform(0.5, 20, blocks.count) * blocks.penalised, grouped=blocks
    )
    vectors = rng.normal(size=(statistics.size, 2))

    def results(kind):
        found = kind(statistics, space).at(point)
        totals = [found.rss, found.trace, found.penalised_rss, found.log_determinant]
        slopes = found.log_weight_gradient(Partials(1.0, 2.0, 3.0, 4.0))
        return totals, slopes, *found.fit(), found.solve(vectors), *found.log_weight_hessians()

    for ours, dense in zip(results(EliminatingSmoother), results(DenseSmoother), strict=True):
        assert ours == approx(dense, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("Y ~ N + (1 | one)", "only one level.*leave it out"),
        ("Y ~ N + (1 | row)", "a level for each of the 72 rows.*leave that term out"),
        ("Y ~ V + (1 | B:V:N)", "a level for each of the 72 rows"),
        ("Y ~ N + (x + row | B)", r"one slope.*\(0 \+ z \| g\)"),
        ("Y ~ N + (N | B)", r"needs a number or two labels.*\(1 \| g/N\)"),
        ("Y ~ N + (x | pair)", r"too few rows.*\(1 \| pair\)"),
        ("Y ~ B + (1 | B)", "both a fixed term and a random one"),
        ("Y ~ V + (1 | V/B)", r"both a fixed term.*\(1 \| a:g\)"),
        ("Y ~ V*N + Error(B/V)", r"Error\(B/V\).*random term"),
        ("Y ~ (1 | B) + (x | B)", r"twice.*\(0 \+ x \| g\)"),
        ("Y ~ N * (1 | B)", "a term of its own"),
        ("Y ~ N + (0 | B)", "an intercept or a slope"),
        ("Y ~ N + (x | x)", "both sides of a bar"),
        ("Y ~ N + (1 | Y)", "both sides of the formula"),
        ("Y ~ N + (1 | block)", "block"),
    ],
)
def test_bad_requests(formula, cause):
    rows = np.arange(len(OATS))
    frame = OATS.assign(one="a", row=rows, x=rows % 4, pair=rows // 2)
    with pytest.raises(cc.InputError, match=cause):
        cc.FormulaModel(formula, frame)


def test_a_dot_leaves_out_the_groups():
    assert cc.anova(cc.FormulaModel("Y ~ . + (1 | B)", OATS)).index.tolist() == ["V", "N"]


@pytest.mark.parametrize(
    ("formula", "frame", "factor", "error_df"),
    [
        ("Y ~ B/V + V*N", OATS, "V", 10),
        ("distance ~ age + Sex/Subject", ORTHODONT, "Sex", 25),
        ("distance ~ age + Sex + Subject", ORTHODONT, "Sex", 25),
        ("distance ~ age * (Sex + Subject)", ORTHODONT, "Sex", 25),
    ],
)
def test_fixed_units_are_warned_of_with_advice_that_works(formula, frame, factor, error_df):
    fit = cc.fit(formula, frame)
    contrast = np.diff(fit.model.effect_matrix(factor)[:2], axis=0)[0]
    for ask in (fit.effect, fit.differences, lambda _: fit.interval(contrast)):
        with pytest.warns(cc.CvxcubeWarning, match="nested within") as caught:
            ask(factor)
    advised = cc.FormulaModel(str(caught[0].message).split('"')[-2], frame)
    with warnings.catch_warnings(action="error"):
        assert f_of(advised, factor)[2] == approx(error_df, rel=1e-3)


def test_tests_warn_of_fixed_units_and_a_factorial_does_not():
    model = cc.FormulaModel("Y ~ B/V + V*N", OATS)
    with pytest.warns(cc.CvxcubeWarning, match=r"\(1 \| B:V\)"):
        cc.anova(model)
    layout = cc.Layout.from_frame(ORTHODONT, "distance", ["Sex", "Subject"])
    with pytest.warns(cc.CvxcubeWarning, match=r"distance ~ Sex \+ \(1 \| Subject\)"):
        cc.LeastSquares(layout, terms=["Sex", "Subject"]).solve().effect("Sex")
    with warnings.catch_warnings(action="error"):
        cc.LeastSquares(model).solve().differences("N")
        cc.anova(cc.FormulaModel("Y ~ V*N + B", OATS))


def test_nmbe_says_how_to_size_a_treatment_of_whole_groups():
    oats = table("MASS", "oats")
    with pytest.warns(cc.CvxcubeWarning, match="'V'.*table of the groups' means"):
        cc.effect_sizes(cc.FormulaModel("Y ~ V*N + (1 | B/V)", oats))
    means = oats.groupby(["B", "V"], as_index=False)["Y"].mean()
    assert cc.effect_sizes(cc.FormulaModel("Y ~ V + B", means))["nmbe"]["V"] > 0
