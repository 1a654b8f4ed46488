"""The advice that a command prints is in terms of flags, and works when it is followed."""

import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cvxcube.core import limits

PYTHON = re.compile(r"\w\(\)|\bcc\.|[a-z]=['T]|(?<!-)\b(sigma2|tol|time_limit)\b|Ordinal\(|Model\b")
GRID = "grid.csv --response y --nominal a b"
RATS = "rats.csv --response weight --nominal mother litter"


@pytest.fixture(autouse=True)
def files(run):
    rng = np.random.default_rng(0)
    grid = pd.DataFrame({"a": np.repeat(list("pqrs"), 6), "b": np.tile(list("uvwxyz"), 4)})
    grid = grid.assign(t=np.arange(24), x=rng.normal(size=24), z=rng.normal(size=24))
    grid["y"] = 50 + np.sin(grid["t"] / 4) + rng.normal(0, 0.2, 24)
    grid.to_csv("grid.csv", index=False)
    pd.concat([grid[1:], grid[1:].assign(y=grid["y"] + grid["x"])]).to_csv("holes.csv", index=False)
    Path("new.csv").write_text("mother,litter\nZ,A\n")
    Path("mine.py").write_text("def budget(d): return [d.vector.sum() <= 1.5]")


def suggested(message, flag):
    """Return the flag with the value that follows it in a message."""
    assert not PYTHON.search(message), message
    advice = message.partition("; ")[2] or message
    return shlex.split(re.search(rf"{flag} ('[^']*'|[\w-]+)", advice)[0])


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        (f"fit {RATS} --predict new.csv", "--unseen"),
        (f"fit {RATS} --predict rats.csv", "--criterion"),
        (f"fit {RATS} --criterion gcv --prove", "--criterion"),
        (f"fit {RATS} --over mine.py:budget --solver direct", "--solver"),
        ("fit grid.csv --response y --ordinal t --sigma2 0.04 --over cube", "--over"),
    ],
)
def test_a_suggested_flag_ends_the_complaint(run, line, flag):
    complaint = next(each for each in run(line).err.splitlines() if flag in each)
    done = run(line, *suggested(complaint, flag))
    assert done.status == 0
    assert complaint not in done.err


@pytest.mark.parametrize(
    "line", ["anova grid.csv --response y --nominal t", f"nmbe {GRID}", f"nmbe {GRID} --effects"]
)
def test_a_variance_that_cannot_be_estimated(run, line):
    done = run(line)
    assert not PYTHON.search(done.err)
    if done.status:
        assert "--sigma2" in done.refusal
        assert run(line, "--sigma2", "1").status == 0


def test_several_responses_are_not_told_to_give_a_variance(run):
    refusal = run("fit grid.csv --response y x --nominal t").refusal
    assert "sigma2" not in refusal


def test_keep_points_to_pool(run):
    assert "use --pool in its place" in run(f"fit {GRID} --keep 3").refusal
    assert run(f"fit {GRID} --pool a:b").status == 0


def test_a_suggested_formula(run):
    refusal = run("fit grid.csv --response y --nominal a --ordinal x").refusal
    assert "in place of --response, --nominal and --ordinal" in refusal
    assert run("fit grid.csv", *suggested(refusal, "--formula")).status == 0


def test_effects_with_an_empty_cell_point_to_a_formula(run):
    refusal = run("nmbe holes.csv --response y --nominal a b --effects").refusal
    assert "--formula with fewer terms, in place of --response" in refusal
    assert run("nmbe holes.csv --formula y~a+b --nominal a b --effects").status == 0


def test_too_many_submodels(run, monkeypatch):
    monkeypatch.setattr(limits, "SUBMODELS", 4)
    line = f"fit {RATS} --over submodels"
    assert run(line, *suggested(run(line).refusal, "--over")).status == 0


def test_levels_are_suggested_as_a_flag_alone(run):
    refusal = run("fit rats.csv --response weight --ordinal mother").refusal
    assert refusal.endswith("rearranging them in --levels mother=A,B,I,J\n")


@pytest.mark.parametrize("line", ["fit t --formula y~x", "nmbe t --response y --predictors x"])
def test_wide_is_suggested_only_where_it_is_taken(run, line):
    Path("t").write_text("site,2001,2002,2003\na,1,2,3\nb,2,3,5\n")
    assert "--wide" in run("fit t --response y --nominal site").refusal
    assert "--wide" not in run(line).refusal


def test_sheet_is_suggested_only_for_the_file_that_it_applies_to(run):
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ("one", "two"):
            pd.read_csv("rats.csv").to_excel(book, sheet_name=name)
    assert "save one as a file of its own" in run(f"fit {RATS} --predict book.xlsx").refusal

    pd.read_csv("rats.csv").to_excel("rats.xlsx")
    with zipfile.ZipFile("both.zip", "w") as archive:
        archive.write("rats.xlsx")
        archive.write("grid.csv")
    line = "fit both.zip --response weight --nominal mother"
    assert "--sheet rats.xlsx" in run(line).refusal
    assert run(line, "--sheet", "rats.xlsx").status == 0


def test_json_has_the_same_advice(run):
    done = run(f"fit {RATS} --predict rats.csv --json")
    assert "--criterion posterior" in done.json["warnings"][0]
