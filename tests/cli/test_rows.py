"""Every row of a text file is fitted, or counted under its true reason."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.cli.test_formats import FLAGS, STEPS, expected, table

TABLE = table()
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
HEAD, *LINES = CLEAN.splitlines()
RISK = approx(expected(TABLE).risk)


@pytest.fixture
def fit(run):
    def fit(content, *flags):
        content = "\n".join(content) if isinstance(content, list) else content
        Path("t").write_bytes(content if isinstance(content, bytes) else content.encode())
        return run(f"fit t {FLAGS}", *flags)

    return fit


def with_subtotals(label, statistic="sum", above=False):
    lines = [HEAD]
    for site, part in TABLE.groupby("site"):
        summary = [f"{label.format(site)},,{part['y'].agg(statistic):.2f}"]
        rows = [LINES[k] for k in part.index]
        lines += summary + rows if above else rows + summary
    return lines


TOTAL = f"Total,,{TABLE['y'].sum():.2f}"
MARGINS = [f"All sites,{t},{y:.3f}" for t, y in TABLE.groupby("t")["y"].mean().items()]


@pytest.mark.parametrize(
    ("lines", "count"),
    [
        ([HEAD, TOTAL, *LINES], 1),
        ([HEAD, *LINES, TOTAL, "Source: the ministry"], 1),
        ([*with_subtotals("{} Total"), TOTAL.replace("Total,", "Grand Total,Total")], 4),
        (with_subtotals("Subtotal", above=True), 3),
        (with_subtotals("Mean of {}", "mean"), 3),
        ([HEAD, *sorted(with_subtotals("{} total")[1:], key=lambda line: line[::-1])], 3),
        ([HEAD, *LINES[:9], *MARGINS, *LINES[9:]], 6),
        ([HEAD, *LINES, f"Mean,,{TABLE['y'].mean():.2f}", f"SD,,{TABLE['y'].std():.2f}"], 2),
    ],
)
def test_summary_rows(fit, lines, count):
    found = fit(lines)
    assert found.json["risk"] == RISK
    assert re.search(rf"left out {count} rows? .* as totals", found.err)


def test_a_summary_can_be_kept(fit):
    assert fit([HEAD, *LINES, *MARGINS], "--keep-totals").json["n"] == 60


@pytest.mark.parametrize("name", ["Average", "Total knee replacement", "All", "Total", "min"])
def test_a_level_that_only_sounds_like_a_summary(fit, name):
    found = fit(CLEAN.replace("south", name))
    assert found.json["risk"] == RISK
    assert bool(found.err) == (name == "Total")


def as_r_writes(names, separator=" "):
    text = TABLE.set_axis(names).to_csv(sep=separator, quoting=2)
    return text.removeprefix(f'""{separator}')


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (as_r_writes([f"plot {k}" for k in range(54)]), ""),
        (as_r_writes(np.arange(54) * 2 + 7, "\t"), ""),
        (as_r_writes([f"p{k}" for k in range(54)], ","), "taken as its name"),
        ([HEAD, ",mg/l,(kg)", *LINES], "1 row (line 2) that gives the units"),
        ([HEAD, *LINES, "Note: wet, cold, and windy, 2020", "* an estimate"], "of notes"),
        ([HEAD, *LINES, "The plots at the west site flooded, twice, in May, sadly"], "of notes"),
        ([HEAD, *LINES, "west,0.125"], "1 row (line 56) with fewer fields"),
        ([HEAD, *LINES[:5], HEAD, *LINES[5:]], "1 more of the header"),
        (
            [f"{HEAD},note", *(f"{line}," for line in LINES[:-1]), f"{LINES[-1]},{'x' * 140_000}"],
            "",
        ),
        ([f"{HEAD},note", *(f'{line},"one\ntwo"' for line in LINES)], ""),
        ([HEAD, *(f"{line}%" for line in LINES)], ""),
        (TABLE.assign(y=-TABLE["y"]).to_csv().replace("-", "–"), ""),
    ],
    ids=range(12),
)
def test_rows_that_are_no_data(fit, content, said):
    found = fit(content)
    assert found.json["risk"] == RISK
    assert said in found.err and bool(said) == bool(found.err)


def test_a_quotation_mark_in_a_file_with_spaces(fit):
    lines = [line.replace(",", " ") for line in [HEAD, *LINES]]
    lines[30] = f'"{lines[30]}'
    assert "quotation mark on line 31" in fit(lines).refusal
    lines[35] = lines[35].replace(" ", '" ', 1)
    assert "lines 31 to 36 were read as one row" in fit(lines).err


def test_a_zero_weight_is_counted(fit):
    text = TABLE.assign(w=np.arange(54) > 1).astype({"w": int}).to_csv()
    assert "left out 2 rows with a weight of zero" in fit(text, "--weights", "w").err


def pasted(message, flag):
    """Return the words of a suggestion, which runs to the end of its clause."""
    return shlex.split(re.search(rf"({flag}\b.*?)( if it| or --|$)", message.strip())[1])


def test_blank_repeats_are_named_and_can_be_filled(fit):
    text = TABLE.assign(t=TABLE["t"].mask(TABLE.duplicated(["site", "t"]))).to_csv()
    message = fit(text).err
    assert "left out 36 rows" in message and "missing values" not in message
    assert fit(text, *pasted(message.splitlines()[0], "--fill-down")).json["risk"] == RISK


def test_suggested_levels_work_when_pasted(run):
    words = ["it's", "b, c", 'say "d"', "$HOME", "-e", "f g", "h", "a"]
    frame = pd.DataFrame({"my dose": words * 2, "y": np.sin(np.arange(16))})
    frame.to_csv("t", index=False)
    line = ["fit t --response y --json --out cells.xlsx --ordinal", "my dose"]
    assert run(*line, *pasted(run(*line).refusal, "--levels")).json["n"] == 16
    assert pd.read_excel("cells.xlsx", engine="openpyxl")["my dose"].tolist() == words


@pytest.mark.parametrize("word", ["not done", "-none-", "don't know"])
def test_a_suggested_na_works_when_pasted(fit, word):
    lines = [HEAD, *LINES, f"west,0.125,{word}"]
    assert fit(lines, *pasted(fit(lines).refusal, "--na")).json["risk"] == RISK


@pytest.mark.parametrize("word", ["<0.5", "12 kg", "5%"])
def test_na_is_not_suggested_for_a_measurement(fit, word):
    assert "--na" not in fit([HEAD, *LINES, f"west,0.125,{word}"]).refusal


def with_levels(levels):
    return table(levels).to_csv(index=False)


@pytest.mark.parametrize(
    ("levels", "first"),
    [
        ([f"15/06/{66 + step}" for step in STEPS], "1966-06-15"),
        ([f"15/06/{(94 + step) % 100:02}" for step in STEPS], "1994-06-15"),
        ([f"{2005 + step}-{6 + step:02}" for step in STEPS], "2005-06"),
        ([(pd.Period("2020-10") + k).strftime("%b-%y") for k in STEPS], "Oct-20"),
        ([str(pd.Period("2020Q1") + k) for k in STEPS], "2020Q1"),
        ([f"{5 * k}-{5 * k + 4}" for k in STEPS[:-1]] + ["65+"], "0-4"),
        ([f"2024-03-31T{k:02}:00+02:00" for k in STEPS], "2024-03-31 00:00:00+02:00"),
        (
            [f"2024-03-31T{k + 1 + (k > 1):02}:00+0{1 + (k > 1)}:00" for k in STEPS],
            "2024-03-31 00:00:00+00:00",
        ),
    ],
)
def test_spellings_of_an_ordinal_factor(fit, levels, first):
    assert fit(with_levels(levels)).json["risk"] == RISK
    assert pd.read_csv("cells.csv")["t"][0] == first


@pytest.mark.parametrize(("start", "form"), [("2020-12-30", "%Y%m%d"), ("2020-11", "%Y%m")])
def test_compact_dates(fit, start, form):
    text = with_levels([(pd.Period(start) + k).strftime(form) for k in STEPS])
    assert fit(text, *pasted(fit(text).err, "--date-format")).json["risk"] == RISK


def test_a_wide_table(run):
    frame = table(2001 + STEPS).assign(plot=np.arange(54) % 3)
    wide = frame.pivot(index=["site", "plot"], columns="t", values="y")
    wide.to_csv("t")
    for line in ("--response y --ordinal year", f"--response {' '.join(map(str, wide))}"):
        hint = pasted(run(f"fit t --nominal site {line}").err.splitlines()[0], "--response")
        assert run("fit t --nominal site --json", *hint).json["risk"] == RISK
    found = run("anova t --nominal site --json --response 2001 2002 --wide year").json
    assert list(found["terms"]) == ["site", "year", "site:year"]


def damaged(rng):
    """Return a spoiled file, and how many of its lines hold something."""
    separator = rng.choice(list(",;\t| "))
    text = TABLE.to_csv(index=False, sep=separator, lineterminator="\n")
    start = text.index("\n") + 1
    for _ in range(rng.integers(1, 4)):
        at, harm = rng.integers(start, len(text) + 1), rng.integers(4)
        extra = ['"', separator, rng.choice(list("\n'é\\#"))][harm % 3]
        text = text[:at] if harm == 3 else text[:at] + extra + text[at:]
    lines = sum(bool(line.strip(f' "{separator}')) for line in text.splitlines()) - 1
    data = text.encode(rng.choice(["utf-8", "utf-16", "cp1252", "utf-8-sig"]))
    return data + b"\xe9" * (rng.random() < 0.1), lines


def test_no_damage_gives_a_traceback_or_loses_a_row(run):
    fitted = 0
    for seed in range(400):
        data, lines = damaged(np.random.default_rng(seed))
        Path("t").write_bytes(data)
        found = run("anova t --response y --nominal site --json --sigma2 1")
        if found.status:
            assert found.refusal
            continue
        fitted += 1
        counted = sum(map(int, re.findall(r"left out (\d+)", found.err)))
        counted += sum(int(b) - int(a) for a, b in re.findall(r"lines (\d+) to (\d+)", found.err))
        assert found.json["n"] + counted >= lines, (seed, found.err)
    assert fitted > 100
