"""A table saved in any ordinary way gives the result of the clean file."""

import gzip
import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc

SITES = ["Zürich", "Genève", "São Paulo"]
TABLE = pd.DataFrame(
    {
        "site": np.repeat(SITES, 10),
        "dose": np.tile([0.5, 1, 2.5, 4, 8], 6),
        "crop size": (np.random.default_rng(0).normal(900, 150, 30) + 9 * np.arange(30)).round(2),
    }
)
FLAGS = ["--response", "crop size", "--nominal", "site", "--ordinal", "dose", "--json"]
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")


def risk(frame):
    layout = cc.Layout.from_frame(frame, "crop size", ["site", cc.Ordinal("dose")])
    return approx(cc.Hypercube(layout).solve().risk)


@pytest.fixture
def fit(run):
    def fit(content, *flags):
        Path("t").write_bytes(content.encode() if isinstance(content, str) else content)
        return run("fit t", *FLAGS, *flags)

    return fit


def saved(response=None, **options):
    frame = TABLE.assign(**{"crop size": TABLE["crop size"].map(response)}) if response else TABLE
    return frame.to_csv(lineterminator="\n", **{"index": False} | options)


def workbook(**sheets):
    with pd.ExcelWriter(stream := io.BytesIO()) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    return stream.getvalue()


FORMS = {
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"]},
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": saved(sep="\t"),
    "quoted": saved(quoting=1),
    "spaces": saved(sep=" "),
    "row numbers": saved(index=True),
    "decimal commas": saved(sep=";", decimal=","),
    "sep line": "sep=;\n" + saved(sep=";"),
    "thousands": saved("{:,.2f}".format),
    "german thousands": saved(
        lambda x: f"{x:_.2f}".replace(".", ",").replace("_", "."), sep=";", decimal=","
    ),
    "spaced thousands": saved(lambda x: f"{x:_.2f}".replace("_", "\u202f")),
    "currency": saved("${:,.2f}".format),
    "title": "Field trial, 2024\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\nGenève", "\n,,\n\nGenève"),
    "stray spaces": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "letter case": CLEAN.replace("site,dose,crop size", "SITE,Dose,Crop_Size"),
    "total": CLEAN + f"Total,,{TABLE['crop size'].sum():.2f}\n",
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 3),
    "workbook": workbook(notes=pd.DataFrame({"note": ["none"]}), data=TABLE),
    "parquet": TABLE.rename(columns=str.upper).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(fit, form):
    assert fit(FORMS[form], "--out", "cells.csv").json["risk"] == risk(TABLE)
    assert set(pd.read_csv("cells.csv")["site"]) == set(SITES)


@pytest.mark.parametrize("form", ["utf-16", "workbook", "parquet"])
def test_standard_input(run, monkeypatch, form):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS[form])))
    assert run("fit -", *FLAGS).json["risk"] == risk(TABLE)


@pytest.mark.parametrize("word", ["", "NA", "n/a", "NaN", "null", ".", "-", "#N/A", "-999"])
def test_spellings_of_a_missing_value(fit, word):
    found = fit(CLEAN + f"Genève,4,{word}\n", *["--na=-999"] * (word == "-999"))
    assert found.json["risk"] == risk(TABLE)
    assert "left out 1 row with missing values" in found.err


def test_levels_stay_as_written(fit):
    text = CLEAN.replace("Zürich", "NA").replace("Genève", "007").replace("São Paulo", "7")
    found = fit(text, "--out", "cells.csv")
    assert found.json["risk"] == risk(TABLE)
    cells = pd.read_csv("cells.csv", dtype=str, keep_default_na=False)
    assert set(cells["site"]) == {"NA", "007", "7"}
    assert "keeps 'NA' as a level" in found.err


def test_levels_that_differ_in_case_are_reported(fit):
    assert "'Genève', 'genève'" in fit(CLEAN.replace("Genève", "genève", 1)).err


def with_doses(doses):
    return TABLE.assign(dose=np.tile(doses, 6)).to_csv(index=False)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y"])
def test_dates(fit, form):
    dates = pd.Timestamp("2024-02-20") + pd.to_timedelta([1, 2, 5, 8, 16], "D")
    assert fit(with_doses(dates.strftime(form))).json["risk"] == risk(TABLE)


def test_text_with_a_stated_order(fit):
    text = with_doses(["none", "low", "mid", "high", "very, very high"])
    found = fit(text, "--levels", 'dose=none,low,mid,high,"very, very high"')
    assert found.json["risk"] == risk(TABLE.assign(dose=np.tile(range(5), 6)))


DAYS = TABLE.assign(dose=np.tile([1, 2, 5, 8, 9], 6))
WHOLE = DAYS.assign(**{"crop size": np.arange(30) ** 2 + 1100})


@pytest.mark.parametrize(
    ("content", "flag", "value", "meant"),
    [
        (with_doses([f"0{k}/03/2024" for k in DAYS.dose[:5]]), "--date-format", "%d/%m/%Y", DAYS),
        (WHOLE.map(lambda x: x if x in SITES else f"{x:,}").to_csv(), "--decimal", ".", WHOLE),
        (workbook(first=TABLE[1:], second=TABLE), "--sheet", "second", TABLE),
    ],
    ids=["dates", "marks", "sheets"],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(fit, content, flag, value, meant):
    assert flag in fit(content).refusal
    assert fit(content, flag, value).json["risk"] == risk(meant)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("site,dose,crop size\n", "no rows"),
        (CLEAN + "Genève,4,12,5\n", "line 32 has more fields"),
        (CLEAN + "Genève,4,about 12\n", "'about 12' in 'crop size' (line 32)"),
        (CLEAN + "Genève,4,$12\nGenève,4,€12\n", "mixes '$', '€'"),
        (CLEAN.replace("Genève", '"Genève', 1), "quotation mark on line 12"),
        (CLEAN.encode() + b"Gen\xe8ve,4,12\n", "UTF-8 except on line 32"),
        (CLEAN.replace("site", "dose,site", 1), "more than one column"),
        (FORMS["workbook"][:500], "not a readable"),
        (FORMS["parquet"][:500], "not readable Parquet"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "save it as .xlsx"),
    ],
    ids=lambda value: value if len(value) < 40 else "file",
)
def test_damaged_files_are_refused_with_the_cause(fit, content, cause):
    assert cause in fit(content).refusal


def test_parquet_keeps_the_order_of_a_categorical(fit):
    codes, words = np.tile(range(5), 6), ["none", "low", "mid", "high", "it's extreme"]
    frame = TABLE.assign(dose=pd.Categorical.from_codes(codes, words, ordered=True))
    found = fit(frame[::-1].to_parquet(row_group_size=3))
    assert found.json["risk"] == risk(TABLE.assign(dose=codes))


def test_a_code_page_that_is_partly_valid_as_utf8(fit):
    text = (
        CLEAN.replace("Zürich", "苏黎世").replace("Genève", "日内瓦").replace("São Paulo", "圣保罗")
    )
    assert fit(text.encode("gbk")).json["risk"] == risk(TABLE)
