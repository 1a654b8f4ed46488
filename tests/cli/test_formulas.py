import io
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from tests.design.formulas.test_formula_model import mixed

FRAME = mixed().round(4)


@pytest.fixture(autouse=True)
def saved(run):
    FRAME.to_csv("t.csv")
    FRAME.to_parquet("t.parquet")


@pytest.mark.parametrize("file", ["t.csv", "t.parquet"])
@pytest.mark.parametrize("formula", ["y ~ a*log(x) + C(w)", "y ~ . - z"])
def test_a_formula(run, file, formula):
    found, fit = run(f"fit {file} --json --formula", formula).json, cc.fit(formula, FRAME)
    assert (found["criterion"], found["objective"]) == ("posterior", approx(fit.objective))


def test_other_commands_and_criteria(run, rats):
    model = cc.FormulaModel("y ~ a*x", FRAME)
    terms = run("anova t.csv --json --type 1 --formula y~a*x").json["terms"]
    assert terms["a"]["F"] == approx(cc.anova(model, type=1)["F"]["a"])
    assert run("crosscheck t.csv --json --formula y~a+w --criterion reml").json["agree"]
    assert run("nmbe t.csv --json --formula y~a+x").json["estimate"] > 0
    found = run(
        "fit rats.csv --json --response weight --nominal mother litter --criterion gcv"
    ).json
    assert found["objective"] == approx(cc.Hypercube(rats, criterion="gcv").solve().objective)
    over = run("fit t.csv --json --formula y~a*x --over penalty").json
    assert over["objective"] == approx(cc.fit("y ~ a*x", FRAME, over=cc.Penalty()).objective)


def test_predictions(run):
    Path("new.csv").write_text("x;a\n2,5;q\n4;p\n")
    expected = cc.fit("y ~ a*log(x)", FRAME).bands({"a": ["q", "p"], "x": [2.5, 4]})
    line = "fit t.csv --formula y~a*log(x) --predict new.csv"
    assert run(line, "--out", "bands.csv").status == 0
    for table in (
        pd.read_csv("bands.csv"),
        pd.read_csv(io.StringIO(run(line).out)),
        pd.DataFrame(run(line, "--json").json["predictions"]),
    ):
        assert table[list(expected)].to_numpy() == approx(expected.to_numpy())
    assert "is an input" in run(line, "--out", "new.csv").refusal


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("", "--formula"), ("--formula y~a --response y", "own response"), ("--formula y~q", "'q'")],
)
def test_refusals(run, flags, cause):
    assert cause in run(f"fit t.csv {flags}").refusal


def test_effect_sizes(run):
    found = run("nmbe rats.csv --response weight --nominal mother litter --effects --json").json
    assert found["terms"]["litter"]["nmbe"] == approx(0.370384, 1e-5)
    text = run("nmbe rats.csv --formula weight~mother+litter --effects --plot sizes.png").out
    assert "unbiased" in text
    assert Path("sizes.png").read_bytes().startswith(b"\x89PNG")


def test_a_candidate_from_a_file(run):
    Path("mine.py").write_text(
        "import cvxcube as cc\n"
        "def right(model): return cc.Hypercube(model).solve().d\n"
        "def wrong(model): return {'litter': 0}\n"
    )
    command = "crosscheck rats.csv --response weight --nominal mother litter --candidate mine.py:"
    assert "agree with the candidate" in run(command + "right").out
    assert "above the optimum" in run(command + "wrong").out
    assert run(command + "wrong").status == 1
    assert "did you mean 'right'" in run(command + "rihgt").refusal


def test_the_flag_that_an_unseen_level_suggests(run):
    Path("new.csv").write_text("mother\nZ\n")
    command = "fit rats.csv --formula weight~mother --predict new.csv"
    assert "--unseen ignore" in run(command).refusal
    assert run(command + " --unseen ignore --json").json["predictions"][0]["fit"] == approx(
        54, abs=1
    )
