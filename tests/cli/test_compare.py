from pathlib import Path

import pandas as pd
from pytest import approx

import cvxcube as cc

RATS = "compare rats.csv --response weight --nominal mother litter --replicates 2"
MINE = """
def halfway(model, sigma2):
    print("chatter")
    return (model.means + model.means.mean()) / 2
def fixed(d, level=0.5): return [d.vector == level]
def broken(model, sigma2): return 1 / 0
number = 3
"""


def test_it_gives_the_table_of_the_library(run, rats):
    expected = cc.compare(
        rats, {"cube": cc.Cube(), "submodels": cc.Submodels()}, replicates=2, seed=4
    )
    found = run(f"{RATS} --over cube submodels --seed 4 --json --out ranks.csv").json
    assert list(found["estimators"]) == expected.index.tolist()
    assert pd.DataFrame(found["estimators"]).T.to_numpy() == approx(expected.to_numpy())
    assert pd.read_csv("ranks.csv", index_col="estimator").to_numpy() == approx(expected.to_numpy())
    assert "corrected_risk" in run(f"{RATS} --over submodels").out


def test_a_formula_under_another_criterion(run):
    flags = "--over block-penalty --criterion posterior --sigma2 50 --replicates 2 --json"
    found = run(f"compare rats.csv --formula weight~mother+litter {flags}").json
    fit = cc.fit("weight ~ mother + litter", cc.rat_litter(), sigma2=50)
    assert found["estimators"]["block-penalty"]["estimated_risk"] == approx(fit.risk)


def test_a_users_own_estimators(run):
    Path("mine.py").write_text(MINE)
    found = run(f"{RATS} --over mine.py:halfway mine.py:fixed --json").json["estimators"]
    assert found["mine.py:halfway"]["edf"] is None
    assert 0 < found["mine.py:fixed"]["edf"] < 16
    assert "mine.py raised ZeroDivisionError" in run(f"{RATS} --over mine.py:broken").refusal
    assert "must be a set" in run(f"{RATS} --over mine.py:number").refusal


def test_bad_flags(run):
    assert "--over" in run(RATS).refusal
    assert "did you mean 'cube'" in run(f"{RATS} --over penalty cub").refusal
    assert "--jobs must be" in run(f"{RATS} --over cube --jobs 0").refusal
