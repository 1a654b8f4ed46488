import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import cvxcube as cc
from cvxcube.sklearn import HypercubeClassifier, HypercubeRegressor
from tests import real
from tests.samples import Sample

CONTINUOUS = "ten continuous columns make a grid that is over the limit"
NOT_APPLICABLE = {
    "check_sample_weight_equivalence_on_dense_data": "weights are precisions, not frequencies",
    "check_regressors_train": CONTINUOUS,
    "check_regressors_int": CONTINUOUS,
    "check_regressor_data_not_an_array": CONTINUOUS,
}


# The checks' data have no noise to estimate a variance from, and predict at new values.
@parametrize_with_checks(
    [HypercubeRegressor(sigma2=1.0, unseen="ignore")],
    expected_failed_checks=lambda _: NOT_APPLICABLE,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@parametrize_with_checks(
    [HypercubeRegressor(interactions=1)],
    expected_failed_checks=lambda _: dict([next(iter(NOT_APPLICABLE.items()))]),
)
def test_estimator_checks_on_continuous_data(estimator, check):
    check(estimator)


@parametrize_with_checks([HypercubeClassifier()])
def test_estimator_checks_of_the_classifier(estimator, check):
    check(estimator)


def test_the_classifier_fits_as_the_binomial_loss_does():
    births = real.table("MASS", "birthwt")
    X = births[["smoke", "lwt"]]
    classifier = HypercubeClassifier().fit(X, births["low"].map({0: "normal", 1: "small"}))
    expected = cc.fit("low ~ smoke + lwt", births, loss="binomial").fitted
    assert classifier.predict_proba(X)[:, 1] == pytest.approx(expected)
    assert list(classifier.predict(X) == "small") == list(expected > 0.5)


def test_a_constant_column_leaves_groups_and_offsets_in_place():
    ships = real.table("MASS", "ships").query("service > 0").assign(k=1)
    right = "year + (1 | type) + offset(log(service))"
    regressor = HypercubeRegressor(formula=f"k + {right}", loss="poisson")
    regressor.fit(ships[["k", "year", "type", "service"]], ships["incidents"])
    expected = cc.fit(f"incidents ~ {right}", ships, loss="poisson").fitted
    assert regressor.fit_.fitted == pytest.approx(expected)


@pytest.mark.parametrize("options", [{"interactions": 2}, {"formula": "a * b"}])
def test_it_fits_as_a_formula_does(sample, options):
    frame = sample.frame.assign(a=sample.X["a"])
    regressor = HypercubeRegressor(**options).fit(sample.X.assign(k=1), frame["y"], frame["w"])
    expected = cc.fit("y ~ a * b", frame, weights="w").fitted
    assert regressor.predict(sample.X.assign(k=2)) == approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "formula", ["a * b * k", "a * b + log(k) + `my label`", "`my label` / (a * b)", ".**2"]
)
def test_a_formula_passes_over_a_constant_column(sample, formula):
    X = sample.X.assign(**{"k": 1.0, "my label": "one"})
    regressor = HypercubeRegressor(formula=formula).fit(X, sample.frame["y"])
    expected = HypercubeRegressor(interactions=2).fit(X, sample.frame["y"]).predict(X)
    assert regressor.predict(X.assign(k=2.0)) == approx(expected, abs=1e-5)


def test_a_new_label_in_a_column_that_was_constant(sample):
    X = sample.X.assign(used="one", unused="one")
    regressor = HypercubeRegressor(formula="a + used").fit(X, sample.frame["y"])
    expected = regressor.predict(X.assign(unused="two"))
    with pytest.raises(cc.InputError, match="constant in the training data"):
        regressor.predict(X.assign(used="two"))
    assert regressor.set_params(unseen="ignore").predict(X.assign(used="two")) == approx(expected)
    with pytest.raises(cc.InputError, match="no column of the formula varies"):
        HypercubeRegressor(formula="used").fit(X, sample.frame["y"])


@pytest.fixture
def sample():
    sample = Sample(2, "weighted", [None, 2], [4, 6])
    sample.X = sample.frame[["a", "b"]].assign(a=sample.frame["a"].astype(str))
    return sample


@pytest.mark.parametrize(
    "convert",
    [pd.DataFrame, pl.from_pandas, pd.DataFrame.to_numpy, lambda X: X.astype({"a": "category"})],
)
def test_text_is_nominal_and_numbers_are_ordinal(sample, convert):
    X, frame = convert(sample.X), sample.frame
    regressor = HypercubeRegressor().fit(X, frame["y"], sample_weight=frame["w"])
    expected = cc.Hypercube(sample.layout).solve().fitted
    assert regressor.predict(X) == approx(expected, abs=1e-6)
    assert pickle.loads(pickle.dumps(regressor)).predict(X) == approx(expected, abs=1e-6)


def test_new_levels(sample):
    regressor = HypercubeRegressor().fit(sample.X, sample.frame["y"])
    levels, means = regressor.fit_.model.levels, regressor.fit_.means
    between = pd.DataFrame({"a": levels["a"][:1], "b": np.mean(levels["b"][:2])})
    assert regressor.predict(between) == approx([means[0, :2].mean()])
    with pytest.raises(cc.InputError, match="'new'"):
        regressor.predict(between.assign(a="new"))
    lenient = regressor.set_params(unseen="ignore").predict(between.assign(a="new"))
    assert lenient == approx([means[:, :2].mean()])


def test_pipelines_and_cross_validation():
    rats = cc.rat_litter()
    X, y, folds = rats[["mother", "litter"]], rats["weight"], KFold(5, shuffle=True, random_state=0)
    lower = FunctionTransformer(lambda frame: frame.map(str.lower))
    regressor = HypercubeRegressor(unseen="ignore")
    scores = cross_val_score(make_pipeline(lower, clone(regressor)), X, y, cv=folds)
    train, test = next(folds.split(X))
    assert scores[0] == approx(regressor.fit(X.iloc[train], y[train]).score(X.iloc[test], y[test]))
    sets = {"over": [cc.Penalty(), cc.Bounds({(): 0})]}
    assert GridSearchCV(regressor, sets, cv=folds).fit(X, y).best_index_ == 0
