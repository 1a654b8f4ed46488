"""The calls in docs/api.md and the flags in docs/cli.md are those of the code."""

import inspect
import re
import subprocess
import sys
import tomllib
from functools import reduce
from pathlib import Path

import dask.dataframe as dd
import narwhals.stable.v2 as nw
import numpy as np
import pytest

import cvxcube as cc
import cvxcube.sklearn
from cvxcube.cli.commands import COMMANDS
from cvxcube.cli.main import main
from cvxcube.core.errors import EXTRAS
from tests.samples import regression

DOCS = Path(__file__).parents[1] / "docs"
REFERENCE = (DOCS / "api.md").read_text(encoding="utf-8")
CALLS = re.findall(r"`((?!help|to_cvxpy)[\w.]+)(\([^`]*\))`", REFERENCE)
ATTRIBUTES = re.findall(r"^\| `(\w+)` \| ((?:`\w+` )+)\|$", REFERENCE, re.M)


def test_every_public_name_is_documented():
    assert all(re.search(rf"`{name}\b", REFERENCE) for name in cc.__all__)


@pytest.mark.parametrize(("name", "pinned"), CALLS, ids=[name for name, _ in CALLS])
def test_signatures(name, pinned):
    module = cvxcube.sklearn if name in cvxcube.sklearn.__all__ else cc
    call = reduce(getattr, name.split("."), module)
    parameters = inspect.signature(call).parameters.values()
    public = [each for each in parameters if each.name != "self" and each.name[0] != "_"]
    bare = [each.replace(annotation=each.empty) for each in public]
    assert str(inspect.Signature(bare)) == pinned


def test_attributes(rats):
    model = regression(np.random.default_rng(0))
    results = [
        cc.Hypercube(rats),
        cc.LeastSquares(rats),
        cc.AffinePLS(rats),
        cc.NMBE(model, np.eye(5)),
    ]
    formula = cc.FormulaModel("weight ~ mother", cc.rat_litter())
    objects = [
        rats,
        model,
        formula,
        *(each.solve() for each in results),
        cc.crosscheck(cc.PLS(rats, 1)),
    ]
    listed = {name: words.replace("`", "").split() for name, words in ATTRIBUTES}
    for each in objects:
        assert set(listed[type(each).__name__]) <= set(dir(each))


def test_flags(capsys):
    for command in COMMANDS:
        with pytest.raises(SystemExit):
            main([command, "--help"])
    texts = capsys.readouterr().out, (DOCS / "cli.md").read_text(encoding="utf-8")
    offered, documented = (set(re.findall(r"--[a-zA-Z][\w-]*", text)) for text in texts)
    assert offered == documented


def test_a_direct_fit_loads_no_solver_and_no_extra():
    code = "import sys, cvxcube.cli.main as m; m.main(['demo']); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "cvxcube.optimize.direct" in loaded
    assert not loaded & {"cvxpy", "matplotlib", "sklearn", "openpyxl", "duckdb", "dask"}


@pytest.mark.parametrize("flags", ["--help", "--version", "fit --help", "fit"])
def test_help_loads_no_numerical_library(flags):
    command = [sys.executable, "-X", "importtime", "-m", "cvxcube", *flags.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "cvxcube.cli.arguments" in done.stderr
    assert not re.search(r"\b(numpy|pandas|scipy|networkx|narwhals)\b", done.stderr)


def test_install_hints_name_the_packages_of_each_extra():
    project = tomllib.loads((DOCS.parent / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    assert {name: extras[name] for name in re.findall(r"\w+", extras["all"][0])[1:]} == EXTRAS


class TestMissingExtras:
    @pytest.fixture
    def without(self, monkeypatch):
        def hide(package):
            for name in [
                package,
                *(name for name in sys.modules if name.startswith(f"{package}.")),
            ]:
                monkeypatch.setitem(sys.modules, name, None)

        return hide

    @pytest.mark.parametrize(
        ("package", "extra", "file", "flags"),
        [
            ("matplotlib", "plot", "t.csv", ["--plot", "fit.png"]),
            ("openpyxl", "excel", "t.csv", ["--out", "cells.xlsx"]),
            ("openpyxl", "excel", "t.xlsx", []),
            ("duckdb", "parquet", "t.parquet", []),
        ],
    )
    def test_commands(self, without, tmp_path, monkeypatch, capsys, package, extra, file, flags):
        monkeypatch.chdir(tmp_path)
        rats = cc.rat_litter()
        {"t.csv": rats.to_csv, "t.xlsx": rats.to_excel, "t.parquet": rats.to_parquet}[file](file)
        without(package)
        assert main(["fit", file, "--response", "weight", "--nominal", "mother", *flags]) == 2
        assert re.search(f'{extra}. extra; run pip install .*"{package}>=', capsys.readouterr().err)

    def test_sklearn(self, without, monkeypatch):
        monkeypatch.delitem(sys.modules, "cvxcube.sklearn")
        without("sklearn")
        with pytest.raises(ImportError, match=re.escape('pip install "scikit-learn>=')):
            import cvxcube.sklearn  # noqa: F401

    def test_dask(self, monkeypatch):
        def unsupported(frame):
            raise TypeError

        monkeypatch.setattr(nw, "from_native", unsupported)  # as without its Dask plugin
        with pytest.raises(ImportError, match=re.escape('pip install "dask[')):
            cc.Layout.from_frame(dd.from_pandas(cc.rat_litter()), "weight", ["mother"])
