"""The command's flags for losses, effects, differences and saved fits."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.cli.main import main
from tests.storage.examples import table


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table().to_csv("rows.csv", index=False)

    def run(*arguments, status=0):
        assert main(list(arguments)) == status, capsys.readouterr().err
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.mark.parametrize(
    ("formula", "flag", "loss"),
    [
        ("event ~ a + x", "binomial", "binomial"),
        ("flag ~ a + x", "binomial", "binomial"),
        ("count ~ a + offset(log(w))", "poisson", "poisson"),
        ("count ~ a + (1 | g)", "negative-binomial", "negative_binomial"),
        ("z ~ a + increasing(x)", "gamma", "gamma"),
        ("y ~ a + x", "huber=2", cc.Huber(2)),
        ("y ~ a + x", "quantile=0.9", cc.Quantile(0.9)),
    ],
)
def test_a_saved_fit_predicts_as_the_library_does(run, formula, flag, loss):
    expected = cc.fit(formula, table(), loss=loss)
    text = run("fit", "rows.csv", "--formula", formula, "--loss", flag, "--save", "kept", "--json")
    assert json.loads(text)["deviance"] == approx(expected.deviance, rel=1e-5)
    predicted = pd.read_csv(io.StringIO(run("predict", "kept", "rows.csv")))
    assert predicted["fit"].to_numpy() == approx(expected.fitted, rel=1e-4)


def test_new_rows_need_no_group_and_may_be_unknown(run):
    run("fit", "rows.csv", "--formula", "y ~ a + x + (1 | g)", "--save", "kept")
    new = pd.DataFrame({"a": ["low", "other", "mid"], "x": [300, 300, np.nan]})
    new.to_csv("new.csv", index=False)
    assert "--unseen" in run("predict", "kept", "new.csv", status=2)
    run("predict", "kept", "new.csv", "--unseen", "nan", "--out", "out.csv")
    expected = cc.load("kept").predict(new, unseen="nan")
    assert np.isnan(expected).tolist() == [False, True, True]
    assert pd.read_csv("out.csv")["fit"].to_numpy() == approx(expected, nan_ok=True)


def test_several_responses_are_saved_and_predicted(run):
    run("fit", "rows.csv", "--response", "y", "y2", "--nominal", "a", "--save", "kept")
    predicted = pd.read_csv(io.StringIO(run("predict", "kept", "rows.csv")))
    assert predicted[["y", "y2"]].to_numpy() == approx(cc.load("kept").predict(table()))


def test_effects_and_differences(run):
    command = ["fit", "rows.csv", "--formula", "y ~ a + x", "--effect", "a", "--differences", "a"]
    fit = cc.fit("y ~ a + x", table())
    fields = json.loads(run(*command, "--json"))
    assert [row["fit"] for row in fields["effects"]["a"]] == approx(list(fit.effect("a")["fit"]))
    found = [row["low"] for row in fields["differences"]["a"]]
    assert found == approx(list(fit.differences("a")["low"]))
    assert "Differences in a" in run(*command, "--plot", "a.png", "--plot-kind", "differences")


def test_the_differences_of_anova_are_unshrunk_and_tested(run):
    command = ["anova", "rows.csv", "--formula", "y ~ a + x", "--differences", "a"]
    expected = cc.LeastSquares(cc.FormulaModel("y ~ a + x", table())).solve().differences("a")
    found = pd.DataFrame(json.loads(run(*command, "--json"))["differences"]["a"])
    for column in ("estimate", "p_value"):
        assert found[column].tolist() == approx(expected[column].tolist())
    assert "Differences in a, unshrunk" in run(*command)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--formula", "event ~ a"], "--loss binomial"),
        (["--formula", "y ~ a", "--loss", "quantile"], "quantile=0.9"),
        (["--formula", "y ~ a", "--loss", "poison"], "poisson"),
        (["--formula", "y ~ a", "--loss", "poisson"], "'y'"),
        (["--formula", "y ~ a", "--effect", "b"], "unknown"),
        (["--formula", "y ~ a", "--plot-kind", "qq"], "--plot"),
        (["--formula", "y ~ a", "--save", "rows.csv"], "rows.csv"),
        (["--response", "y", "--nominal", "a", "--loss", "gamma"], "--formula"),
    ],
)
def test_bad_requests(run, arguments, message):
    assert message in run("fit", "rows.csv", *arguments, status=2)


def test_predict_refuses_another_kind_of_file(run):
    assert "saved fit" in run("predict", "rows.csv", "rows.csv", status=2)
