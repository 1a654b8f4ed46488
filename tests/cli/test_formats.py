"""One table gives one fit in every format, and a typed cell keeps its value."""

import bz2
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from pytest import approx

import cvxcube as cc
from cvxcube.cli.files import compiled, on_disk

FLAGS = "--response y --nominal site --ordinal t --json --out cells.csv"
STEPS = np.array([0, 1, 2, 4, 7, 13])
COLUMNS = {
    "fractions": (STEPS + 1) / 8,
    "whole": STEPS,
    "dates": pd.Timestamp("1968-02-20") + pd.to_timedelta(STEPS, "D"),
    "doses": [f"{step} mg" for step in STEPS],
}


def table(t=COLUMNS["fractions"], seed=0, rows=54):
    rng = np.random.default_rng(seed)
    at = np.arange(rows) // 3 % 6
    site = np.array(["north", "south", "west"])[np.arange(rows) * 3 // rows]
    y = (np.sin(STEPS[at] / 4) + rng.normal(6, 0.5, rows)).round(3)
    return pd.DataFrame({"site": site, "t": pd.Series(t).iloc[at].array, "y": y})


def expected(frame):
    return cc.Hypercube(cc.Layout.from_frame(frame, "y", ["site", cc.Ordinal("t")])).solve()


def old_workbook(frame, path):
    book = xlwt.Workbook()
    page, date = book.add_sheet("data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate([list(frame), *frame.itertuples(index=False)]):
        for j, cell in enumerate(row):
            page.write(i, j, cell, *[date] * isinstance(cell, pd.Timestamp))
    book.save(path)


def strict_workbook(frame, path):
    """Write Strict Open XML, which has namespaces of its own, and dates as ISO text."""
    book = openpyxl.Workbook(iso_dates=True)
    for row in [list(frame), *frame.itertuples(index=False)]:
        book.active.append(list(row))
    book.save(stream := io.BytesIO())
    with zipfile.ZipFile(stream) as usual, zipfile.ZipFile(path, "w") as strict:
        for name in usual.namelist():
            xml = usual.read(name).decode().replace("<workbook ", '<workbook conformance="strict" ')
            for part in ("spreadsheetml", "officeDocument", "drawingml"):
                xml = xml.replace(
                    f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}"
                )
            strict.writestr(name, xml)


def archive(frame, path):
    with zipfile.ZipFile(path, "w") as packed:
        packed.writestr("data/t.csv", frame.to_csv(index=False))
        packed.writestr("__MACOSX/._t.csv", "")
        packed.writestr("README.txt", "about")


def in_stream(write):
    def save(frame, path):
        write(frame, stream := io.BytesIO())
        Path(path).write_bytes(stream.getvalue())

    return save


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "bz2": lambda frame, path: Path(path).write_bytes(bz2.compress(frame.to_csv().encode())),
    "xz": lambda frame, path: Path(path).write_bytes(lzma.compress(frame.to_csv().encode())),
    "zip": archive,
    "xlsx": in_stream(lambda frame, stream: frame.to_excel(stream, engine="openpyxl")),
    "merged": in_stream(lambda f, s: f.set_index(["site", "t"]).to_excel(s, engine="openpyxl")),
    "merged ods": in_stream(lambda f, s: f.set_index(["site", "t"]).to_excel(s, engine="odf")),
    "strict xlsx": strict_workbook,
    "xls": old_workbook,
    "ods": in_stream(lambda frame, stream: frame.to_excel(stream, engine="odf", index=False)),
    "stata": lambda frame, path: frame.to_stata(path, write_index=False),
    "new stata": lambda frame, path: frame.to_stata(path, version=118),
    "spss": pyreadstat.write_sav,
    "sas": pyreadstat.write_xport,
    "feather": pd.DataFrame.to_feather,
    "parquet": pd.DataFrame.to_parquet,
    "folder": lambda frame, path: frame.to_parquet(path, partition_cols=["site"]),
    "json": lambda frame, path: frame.to_json(path, orient="records", date_format="iso"),
    "json lines": lambda f, path: f.to_json(path, orient="records", lines=True, date_format="iso"),
    "json columns": lambda frame, path: frame.to_json(path, date_format="iso"),
}


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("form", WRITERS)
def test_every_type_in_every_format(run, form, column):
    frame = table(COLUMNS[column], seed=len(form + column))
    WRITERS[form](frame, "t")
    found, fit = run(f"fit t {FLAGS}").json, expected(frame)
    assert (found["n"], found["risk"], found["warnings"]) == (54, approx(fit.risk), [])
    assert Path("cells.csv").read_text().count("\n") == 19
    cells = pd.read_csv("cells.csv")
    assert cells["t"].astype(str).tolist() == fit.to_frame()["t"].astype(str).tolist()
    assert fit.predict(cells) == approx(cells["fit"].to_numpy())


@pytest.fixture(params=["in memory", "on disk"])
def either_way(request, monkeypatch):
    if request.param == "on disk":
        monkeypatch.setattr(on_disk, "IN_MEMORY", 0)


@pytest.mark.usefixtures("either_way")
class TestParquet:
    @pytest.mark.parametrize("form", ["parquet", "folder"])
    def test_an_ordered_categorical(self, run, form):
        words = list("qwerty")
        WRITERS[form](table(pd.Categorical(words, words, ordered=True)), "t")
        assert run(f"fit t {FLAGS}").json["risk"] == approx(expected(table(range(6))).risk)

    def test_names_that_differ_in_case(self, run):
        table().assign(Y=table(seed=1)["y"]).to_parquet("t")
        found = run("fit t --response Y --nominal site --ordinal t --json").json
        assert found["risk"] == approx(expected(table(seed=1)).risk)

    @pytest.mark.parametrize("out", ["cells.csv", "cells.xlsx"])
    def test_the_zone_reaches_the_output(self, run, out):
        table(pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")).to_parquet("t")
        assert run(f"fit t {FLAGS} --out {out}").status == 0
        cells = pd.read_csv(out) if out.endswith("csv") else pd.read_excel(out, engine="openpyxl")
        assert [text[11:] for text in cells["t"][2:4]] == ["02:00:00+02:00", "02:00:00+01:00"]

    @pytest.mark.parametrize(
        "t", [pd.interval_range(0, 6), pd.period_range("2020", periods=6, freq="Q")]
    )
    def test_types_of_pandas(self, run, t):
        table(t).to_parquet("t")
        assert run(f"fit t {FLAGS}").json["risk"] == approx(expected(table(range(6))).risk)

    def test_partitions_are_text_and_lie_within_the_folder(self, run):
        frame = table()
        for name, folder in {"north": "007", "south": "7", "west": "a%2Fb"}.items():
            Path(f"h=1/t/site={folder}").mkdir(parents=True)
            part = frame[frame["site"] == name].drop(columns="site")
            part.to_parquet(f"h=1/t/site={folder}/part.parquet")
        assert run(f"fit h=1/t {FLAGS}").json["risk"] == approx(expected(frame).risk)
        assert set(pd.read_csv("cells.csv", dtype=str)["site"]) == {"007", "7", "a/b"}
        for path in ("h=1", "h=1/t", "h=1/t/site=7/part.parquet"):
            assert "unknown column 'h'" in run(f"fit {path} --response y --nominal h").refusal

    @pytest.mark.parametrize("path", ["t=1/data", "t=1/data/part.parquet"])
    def test_a_folder_above_does_not_hide_a_column(self, run, path):
        Path("t=1/data").mkdir(parents=True)
        table().to_parquet("t=1/data/part.parquet")
        assert run(f"fit {path} {FLAGS}").json["risk"] == approx(expected(table()).risk)

    def test_half_precision(self, run):
        half = table().astype({"t": "float16", "y": "float16"})
        half.to_parquet("t")
        exact = half.astype({"t": float, "y": float})
        assert run(f"fit t {FLAGS}").json["risk"] == approx(expected(exact).risk)

    def test_a_damaged_page(self, run):
        data = bytearray(table().to_parquet())
        data[4:200] = bytes(196 * [255])
        Path("t").write_bytes(data)
        assert "not readable Parquet" in run(f"fit t {FLAGS}").refusal

    def test_a_total_is_not_passed_over(self, run):
        frame = table()
        totals = frame.groupby("t", as_index=False)["y"].sum().assign(site="Total")
        pd.concat([frame, totals]).to_parquet("t")
        found = run(f"fit t {FLAGS}")
        assert found.json["risk"] == approx(expected(frame).risk)
        assert "as totals" in found.err


@pytest.mark.parametrize("flags", ["", "--decimal ,"])
def test_a_numeric_cell_is_never_parsed(run, flags):
    frame = table().assign(y=lambda f: f["y"].round(2) + 0.001, note="1,5")
    WRITERS["xlsx"](frame, "t")
    assert run(f"fit t {FLAGS} {flags}").json["risk"] == approx(expected(frame).risk)
    mixed = frame.astype({"y": object})
    mixed.loc[0, "y"] = f"{frame['y'][0]:.3f}".replace(".", ",")
    WRITERS["xlsx"](mixed, "t")
    assert run(f"fit t {FLAGS} {flags}").json["risk"] == approx(expected(frame).risk)


@pytest.mark.parametrize("count", [2, 54])
def test_formulas_without_saved_values(run, count):
    table().to_excel("t.xlsx", index=False)
    book = openpyxl.load_workbook("t.xlsx")
    for row in range(2, 2 + count):
        book.active.cell(row, 3, "=1+1")
    book.save("t.xlsx")
    found = run(f"fit t.xlsx {FLAGS}")
    assert f"left out {count} rows" in found.err and "formulas" in found.err
    assert found.status == 2 * (count == 54) and "missing values" not in found.err


def test_value_labels_give_the_levels_and_their_order(run):
    labels = {"t": dict(enumerate("qwerty")), "y": {99: "refused"}}
    pyreadstat.write_sav(table(range(6)), "t", variable_value_labels=labels)
    assert run(f"fit t {FLAGS}").json["risk"] == approx(expected(table(range(6))).risk)
    assert "".join(pd.read_csv("cells.csv")["t"][:6]) == "qwerty"


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
class TestValueLabels:
    @pytest.fixture(autouse=True)
    def saved(self, run, write):
        frame = table().assign(site=np.repeat([1, 2, 3], 18))
        labels = {"site": {1: "west", 2: "north", 3: "south"}, "t": {1: "whole"}}
        write(frame, "t", variable_value_labels=labels)
        write(frame[17:19], "new", variable_value_labels=labels)

    @pytest.mark.parametrize("model", ["--response y --nominal site", "--formula y~site"])
    def test_prediction(self, run, model):
        assert run(f"fit t {model} --out cells.csv").status == 0
        fits = pd.read_csv("cells.csv", index_col="site")["fit"]
        found = run(f"fit t {model} --predict new --json").json["predictions"]
        assert {row["site"]: row["fit"] for row in found} == approx(dict(fits[["west", "north"]]))

    def test_a_formula_takes_a_column_as_nominal_if_every_code_has_a_label(self, run):
        def df(formula, flags=""):
            terms = run(f"anova t --json --formula {formula} {flags}").json["terms"]
            return [term["df"] for term in terms.values()]

        assert df("y~site+t") == [2, 1]
        assert df("y~log(site)") == df("y~s(site)") == [1]
        assert df("y~site", "--na 3") == df("y~site", "--na south") == [1]


def test_the_encoding_of_a_package_file(run):
    table().replace("north", "QQQQQ").to_stata("t", write_index=False)
    Path("t").write_bytes(Path("t").read_bytes().replace(b"QQQQQ", "север".encode("cp1251")))
    assert run(f"fit t {FLAGS} --encoding cp1251").status == 0
    assert "север" in set(pd.read_csv("cells.csv")["site"])
    assert "unknown encoding" in run(f"fit t {FLAGS} --encoding none").refusal


@pytest.mark.parametrize("form", [name for name in WRITERS if name not in ("csv", "folder")])
def test_a_file_cut_short_is_refused(run, form):
    WRITERS[form](table(), "t")
    Path("t").write_bytes(Path("t").read_bytes()[:150])
    assert run(f"fit t {FLAGS}").refusal


CLEAN = table(rows=540).to_csv(index=False, lineterminator="\n")
LATE = CLEAN.index("\nwest")


@pytest.mark.parametrize(
    ("text", "quick"),
    [
        (CLEAN, True),
        (CLEAN.replace("\n", "\r\n") + "\r\n", True),
        (table(rows=540).to_csv(sep=";", decimal=","), True),
        (table(rows=540).to_csv(quoting=1), True),
        ("Trial\n" + CLEAN + "west,0.125,NA\n,0.125,4\n", True),
        (CLEAN + f"Total,,{table(rows=540)['y'].sum():.3f}\n", True),
        (CLEAN + "west ,0.125,4\n", True),
        (CLEAN + "Source: the ministry,,\n", True),
        (CLEAN + ",,\n", False),
        (CLEAN + "west,0.125\n", False),
        (CLEAN + "west,0.125,4,5\n", False),
        (CLEAN + "west,0.125,$4\n", False),
        (CLEAN + "Source: a, b, and c, 2020\n", False),
        (CLEAN + CLEAN, False),
        (CLEAN[:LATE] + CLEAN[LATE:].replace("west", '"west', 2), False),
        (CLEAN[:LATE] + CLEAN[LATE:].replace("west", '"west', 1), False),
    ],
    ids=range(16),
)
def test_the_compiled_reader_changes_nothing(run, monkeypatch, text, quick):
    Path("t").write_bytes(text.encode())
    careful, sheets, read = run(f"anova t {FLAGS}"), [], compiled.read
    monkeypatch.setattr(compiled, "TOP", 500)
    monkeypatch.setattr(compiled, "read", lambda *args: sheets.append(read(*args)) or sheets[0])
    assert run(f"anova t {FLAGS}") == careful
    assert (sheets[0] is not None) == quick
