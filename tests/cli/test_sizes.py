"""A file's size and format decide nothing: each reader gives the same levels and means."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cvxcube.cli.files import arrow, compiled, delimited, on_disk

ROWS = 48
# The cells of a nominal factor; of an ordinal one, with the flags that they need.
NOMINAL = [
    ["1.1", "1.10", "007", "7"],
    ["1", "2", "10", ""],
    ["True", "TRUE", "NA", "1e3"],
    ["north", "north ", " ", "Zürich"],
    ["2020-01-01", "2020-1-1", "0.5", "-99"],
]
ORDINAL = [
    (["0.5", "1", "2.50", "4e0"], []),
    (["1", "2", "NA", "-99.0", "5"], []),
    (["2020.09", "2020.10", "2020.11", "2021.01"], ["--date-format", "%Y.%m"]),
    (["20201230", "20201231", "20210101", "20210105"], ["--date-format", "%Y%m%d"]),
    (["01/02/2020", "02/02/2020", "05/02/2020", ""], ["--date-format", "%d/%m/%Y"]),
    (["5 mg", "10 mg", "0.1 g", ""], []),
    (["02", "1", "3"], ["--levels", "t=3,02,1"]),
]
FLAGS = [[], ["--na=-99"], ["--na", "NA", "007"], ["--fill-down"], ["--keep-totals"]]


def seeded_table(seed):
    """Return a table of text, and the flags to read it with."""
    rng = np.random.default_rng(seed)
    times, flags = ORDINAL[seed % len(ORDINAL)]
    nominal = NOMINAL[seed % len(NOMINAL)]
    y = [f"{value:.2f}" for value in rng.normal(50, 10, ROWS)]
    y[5], y[9] = "-99.00", "NA"
    frame = pd.DataFrame({"g": rng.choice(nominal, ROWS), "t": rng.choice(times, ROWS), "y": y})
    frame.iloc[0] = [nominal[0], times[0], y[0]]  # so that every blank has a level above it
    return frame, [*flags, *FLAGS[seed // 3]]


@pytest.fixture
def cells(run):
    """Fit a file, and return its table of cells with the levels as they are written."""

    def cells(path, *flags):
        model = "--response y --nominal g --ordinal t --order 1 --sigma2 1 --over submodels"
        done = run(f"fit {path} {model} --out o.csv", *flags)
        assert done.status == 0, done.err
        table = pd.read_csv("o.csv", dtype=str, keep_default_na=False)
        return table[table["count"].astype(float) > 0]

    return cells


def assert_same_cells(found, expected, repeats=1):
    assert found[["g", "t"]].to_numpy().tolist() == expected[["g", "t"]].to_numpy().tolist()
    assert list(found["mean"].astype(float)) == approx(list(expected["mean"].astype(float)))
    assert list(found["count"].astype(float)) == list(repeats * expected["count"].astype(float))


@pytest.mark.parametrize("seed", range(15))
def test_every_reader_gives_the_same_cells(cells, monkeypatch, seed):
    frame, flags = seeded_table(seed)
    frame.to_csv("small.csv", index=False)
    expected = cells("small.csv", *flags)

    monkeypatch.setattr(compiled, "TOP", 2 * Path("small.csv").stat().st_size)
    repeats = 5
    encoding = ["utf-8", "utf-16", "cp1252"][seed % 3]
    large = pd.concat([frame] * repeats)
    large.to_csv("large.csv", index=False, sep=",;\t|"[seed % 4], encoding=encoding)
    assert_same_cells(cells("large.csv", *flags), expected, repeats)

    typed = frame.assign(y=pd.to_numeric(frame["y"], errors="coerce"))
    typed.to_parquet("t.parquet", row_group_size=10)
    assert_same_cells(cells("t.parquet", *flags), expected)
    monkeypatch.setattr(on_disk, "IN_MEMORY", 0)
    assert_same_cells(cells("t.parquet", *flags), expected)


@pytest.fixture
def no_reading_by_rows(monkeypatch):
    """Fail if more than the top of a text file is read row by row."""
    read = delimited.read

    def read_top(text, *more):
        assert len(text) < 1.1 * compiled.TOP
        return read(text, *more)

    monkeypatch.setattr(delimited, "read", read_top)


@pytest.mark.usefixtures("no_reading_by_rows")
@pytest.mark.parametrize("repeats", [1, 4000])
class TestText:
    def test_levels_that_are_equal_as_numbers(self, cells, repeats):
        rows = "1.1,1,1\n1.10,2,2\n007,1,3\n7,2,4\n"
        Path("t").write_text("g,t,y\n" + rows * repeats)
        assert list(cells("t")["g"]) == ["007", "1.1", "1.10", "7"]

    @pytest.mark.parametrize("flags", ["--na=-99,9", "--na=-99.9", "--na=-99,90 --decimal ,"])
    def test_a_missing_code_with_a_decimal_comma(self, cells, repeats, flags):
        rows = "a;1;1,5\na;1;-99,9\na;2;2,5\nb;2;4\n"
        Path("t").write_text("g;t;y\n" + rows * repeats)
        assert list(cells("t", *flags.split())["mean"].astype(float)) == approx([1.5, 2.5, 4])

    def test_the_response_shows_the_decimal_mark_of_a_factor(self, cells, repeats):
        rows = "a\t1.000\t1,5\na\t2.000\t2,5\nb\t2.000\t4\n"
        Path("t").write_text("g\tt\ty\n" + rows * repeats)
        assert list(cells("t")["t"]) == ["1000", "2000", "2000"]

    @pytest.mark.parametrize("formula", ["y~t", "y~.-g"])
    def test_months_in_a_formula(self, run, repeats, formula):
        rows = "a,2020.09,1\na,2020.10,2\nb,2020.11,4\n"
        Path("t").write_text("g,t,y\n" + rows * repeats)
        run(f"fit t --formula {formula} --date-format %Y.%m --sigma2 1 --out o.csv")
        assert list(pd.read_csv("o.csv")["t"]) == ["2020-09-01", "2020-10-01", "2020-11-01"]

    def test_a_closing_note(self, run, repeats):
        rows = "1,a,1.25\n2,a,2.25\n2,b,4.25\n"
        Path("t").write_text("t,g,y\n" + rows * repeats + "Source: the ministry,,\n")
        done = run("fit t --response y --ordinal t --order 1 --sigma2 1 --json")
        assert done.json["n"] == 3 * repeats
        assert "of notes" in done.err


@pytest.mark.parametrize("repeats", [1, 70_000])
def test_a_total_that_is_labelled_in_a_column_that_is_not_fitted(run, repeats):
    rows = "a,,1\na,,2\nb,,4\n"
    Path("t").write_text("g,kind,y\n" + rows * repeats + f"a,Total,{3 * repeats}\n")
    assert run("anova t --response y --nominal g --json").json["n"] == 3 * repeats


def test_months_that_are_stored_as_numbers(cells):
    frame = pd.DataFrame({"g": list("aab"), "t": [2020.09, 2020.1, 2020.11], "y": [1, 2, 4]})
    frame.to_parquet("t")
    months = cells("t", "--date-format", "%Y.%m")["t"]
    assert list(months) == ["2020-09-01", "2020-10-01", "2020-11-01"]


def test_parquet_of_over_a_million_rows_stays_on_disk(cells, monkeypatch):
    frame = pd.DataFrame({"g": ["a", "a ", "", "b"], "t": [1.0, 2, 1, 2], "y": [1.0, 2, 9, 4]})
    frame.to_parquet("small")
    expected = cells("small")
    repeats = on_disk.IN_MEMORY // len(frame) + 1
    frame.iloc[np.tile(range(4), repeats)].to_parquet("large", index=False)
    monkeypatch.delattr(arrow.ParquetFiles, "sheet")
    assert_same_cells(cells("large"), expected, repeats)
    assert list(expected["g"]) == ["a", "a", "b"]
