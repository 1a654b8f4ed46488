import os
from functools import partial
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc

FIT = "fit rats.csv --response weight --nominal mother litter"


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("cells.csv", pd.read_csv),
        ("cells.tsv", pd.read_table),
        ("cells.xlsx", partial(pd.read_excel, engine="openpyxl")),
    ],
)
def test_the_table_of_cells(run, rats, name, read):
    assert run(FIT, "--out", name).status == 0
    table = read(name)
    assert list(table) == ["mother", "litter", "count", "mean", "fit", "empty"]
    assert table["fit"].to_numpy() == approx(cc.Hypercube(rats).solve().means.ravel())


@pytest.mark.parametrize(("name", "start"), [("fit.png", b"\x89PNG"), ("fit.pdf", b"%PDF")])
def test_the_picture(run, name, start):
    assert run("demo --plot", name).status == 0
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize("flag", ["--out", "--plot"])
@pytest.mark.parametrize("name", ["rats.csv", "./rats.csv", "soft.csv", "hard.csv"])
def test_the_input_is_never_overwritten(run, flag, name):
    os.symlink("rats.csv", "soft.csv")
    os.link("rats.csv", "hard.csv")
    before = Path("rats.csv").read_bytes()
    assert "is an input" in run(FIT, flag, name).refusal
    assert Path("rats.csv").read_bytes() == before


def test_a_failure_leaves_the_old_file_and_no_litter(run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("cells.csv").write_text("old")
    assert "picture format" in run(FIT, "--out", "cells.csv", "--plot", "fit.doc").refusal
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in run(FIT, "--out", "cells.csv").refusal
    assert (Path("cells.csv").read_text(), len(os.listdir())) == ("old", 2)


def test_a_missing_folder(run):
    assert "folder does not exist" in run(FIT, "--out", "none/cells.csv").refusal


def test_formulas_stay_text(run):
    frame = cc.rat_litter().replace({"A": "=1+1", "B": "@x", "I": "-3"})
    frame.to_csv("rats.csv", index=False)
    assert run(FIT, "--out", "cells.csv").status == run(FIT, "--out", "cells.xlsx").status == 0
    assert set(pd.read_csv("cells.csv")["mother"]) == {"'=1+1", "'@x", "-3", "J"}
    cells = openpyxl.load_workbook("cells.xlsx").active["A"][1:]
    assert {(c.value, c.data_type) for c in cells} == {(v, "s") for v in frame["mother"]}


def test_names_cannot_command_the_terminal(run):
    name = "\x1b[31m[bold]mother"
    cc.rat_litter().rename(columns={"mother": name}).to_csv("rats.csv", index=False)
    shown = run("fit rats.csv --response weight --nominal", name).out
    assert "\\x1b[31m[bold]mother" in shown
    assert "\x1b" not in shown + run(FIT).refusal
