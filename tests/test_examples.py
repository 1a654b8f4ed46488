"""The examples in the manual and the scripts in problems/ run, and print what is shown."""

import doctest
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:```text\n(.*?)^```\n)?", re.M | re.S)
SET_UP = re.compile(r"^(make|pip) ", re.M)  # .ci/run does these


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    yield
    plt.close("all")


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if not SET_UP.search(block[1])]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_in_the_manual(page, capsys):
    names, checker = {}, doctest.OutputChecker()
    for language, code, shown in examples(page):
        if language == "sh":
            done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        else:
            exec(code, names)
            printed = capsys.readouterr().out
            assert checker.check_output(shown, printed, doctest.NORMALIZE_WHITESPACE), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_file_names_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", text):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*?)\??$", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                heading.lower().replace(",", "").replace(" ", "-") for heading in headings
            ]
    for path in re.findall(r"`(\w+/[\w/]+\.py)`", text):
        assert (ROOT / path).exists() or (ROOT / "cvxcube" / path).exists()


PRINTS = {
    "canadian_earnings": "-0.02955",
    "closed_form": "agree with the candidate",
    "dental_gold": "1877.98",
    "monotone_pls": "Constrained PLS fit",
    "multivariate": "the routes agree",
    "new_class": "the routes agree",
    "new_criterion": "the routes agree",
    "new_factor": "the routes agree",
    "nmbe_sdp": "the routes agree",
    "plasma_citrate": "order 2 in hour",
    "polytone_grid": "true loss",
    "rat_litter": "16.12",
    "variable_selection": "(intercept, x1, x2)",
    "vineyard": "0.311",
}


@pytest.mark.parametrize("script", sorted(ROOT.glob("problems/*.py")), ids=lambda path: path.stem)
def test_worked_problems(script, request, monkeypatch, capsys):
    arguments = [str(script)]
    if "Pass a CSV file" in " ".join(script.read_text(encoding="utf-8").split()):
        arguments.append(str(request.getfixturevalue("data_dir") / f"{script.stem}.csv"))
    monkeypatch.setattr(sys, "argv", arguments)
    runpy.run_path(str(script), run_name="__main__")
    assert PRINTS[script.stem] in capsys.readouterr().out
    assert Path(f"{script.stem}.png").read_bytes().startswith(b"\x89PNG")
