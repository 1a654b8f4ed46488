"""A program written against a release keeps working. Each release has a record in this folder."""

import argparse
import hashlib
import inspect
import json
import tomllib
from functools import reduce
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import cvxcube as cc
import cvxcube.sklearn
from cvxcube.cli.arguments import parser
from cvxcube.cli.main import main
from cvxcube.sklearn import HypercubeClassifier, HypercubeRegressor

FOLDER = Path(__file__).parent
DIGESTS = {
    "0.1.0": "1bfff10d26465ab9614e4e8de8fac188fc335bf7d91af9dbc4deff8a68398017",
    "0.2.0": "1dc3121f5e71f713da4fe5e4defcd47a905e8f159dcf0fbc1c63ebf3ccee9bd2",
    "0.3.0": "9c31d80c85c7ea8237bacc22feddaf868f6e79d401557bd7dd1ccee4eb4d9772",
}
RECORDS = {path.stem: tomllib.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.toml")}
RATS = "rats.csv --response weight --nominal mother litter"
LINE = "line.csv --response y --predictors x"


def entries(section):
    return [
        pytest.param(key, value, id=f"{version} {key}")
        for version, record in RECORDS.items()
        for key, value in record[section].items()
    ]


def breaks(released, current):
    """Say why a call that fits the released signature might not fit the current one."""
    old = inspect.signature(eval(f"lambda {released[1:-1]}: None")).parameters
    new = {name: p for name, p in inspect.signature(current).parameters.items() if name != "self"}
    for place, (name, was) in enumerate(old.items()):
        if name not in new or new[name].kind not in (was.kind, was.POSITIONAL_OR_KEYWORD):
            return f"{name} cannot be passed as it was"
        if was.kind is was.POSITIONAL_OR_KEYWORD and list(new).index(name) != place:
            return f"{name} has moved"
        if was.default is not was.empty and new[name].default != was.default:
            return f"the default of {name} has changed"
    required = [name for name, p in new.items() if name not in old and p.default is p.empty]
    return f"{required[0]} is new, and has no default" if required else None


def test_no_record_is_edited_or_lost():
    found = {
        path.stem: hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
        for path in FOLDER.glob("*.toml")
    }
    assert found == DIGESTS


@pytest.mark.parametrize(
    ("current", "broken"),
    [
        (lambda a, b=1, more=0, *, c=2, extra=3: None, False),
        (lambda a=0, b=1, c=2: None, False),
        (lambda a, b=1: None, True),
        (lambda a, b=2, *, c=2: None, True),
        (lambda a, more=0, b=1, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=1, *, c=2, extra: None, True),
        (lambda a, /, b=1, *, c=2: None, True),
    ],
)
def test_a_break_is_seen(current, broken):
    assert bool(breaks("(a, b=1, *, c=2)", current)) == broken


@pytest.mark.parametrize("version", RECORDS)
def test_names(version):
    assert set(RECORDS[version]["names"].split()) <= {n for n in cc.__all__ if hasattr(cc, n)}


@pytest.mark.parametrize(("name", "bases"), entries("bases"))
def test_bases(name, bases):
    assert set(bases) <= {base.__name__ for base in getattr(cc, name).__mro__}


@pytest.mark.parametrize(("name", "released"), entries("calls"))
def test_calls(name, released):
    module = cvxcube.sklearn if name in cvxcube.sklearn.__all__ else cc
    current = reduce(getattr, name.split("."), module)
    assert breaks(released, current) is None


@pytest.fixture(scope="module")
def objects():
    frame, spaces = cc.rat_litter(), []

    class Spy(cc.ClosedSet):
        def pieces(self, space):
            spaces.append(space)
            return cc.Curve(lambda a: {"litter": a}, (0, 1)).pieces(space)

    layout = cc.Layout.from_frame(frame, "weight", ["mother", "litter"])
    model = cc.LinearModel([[1, 0], [1, 1], [1, 2], [1, 3]], [0.4, -0.6, 0.7, -0.1])
    fit, affine = cc.Hypercube(layout, over=Spy()).solve(), cc.AffinePLS(layout).solve()
    additive = cc.LeastSquares(layout, terms=["mother"]).solve()
    found = [layout, model, fit, affine, additive, layout.variance(), additive.f_test()]
    found += [cc.NMBE(model, np.eye(2)).solve(), cc.crosscheck(cc.PLS(layout, 1))]
    found += [cc.FormulaModel("weight ~ mother", frame)]
    found += [HypercubeRegressor().fit(frame[["mother"]], frame["weight"])]
    heavy = frame.assign(heavy=frame["weight"] > 55)
    found += [cc.fit("heavy ~ mother", heavy, loss="binomial")]
    found += [HypercubeClassifier().fit(heavy[["mother"]], heavy["heavy"])]
    return {type(each).__name__: each for each in found} | {
        "Interval": additive.interval(np.ones((4, 4))),
        "Weight": affine.penalty["mother"],
        "Summary": fit.summary(),
        "d": fit.d,
        "space": spaces[0],
    }


@pytest.mark.parametrize(("kind", "names"), entries("attributes"))
def test_attributes(kind, names, objects):
    for name in names.split():
        if name == "lower_bound":  # it is None without a proof
            assert hasattr(objects[kind], name)
        elif (kind, name) != ("LeastSquaresFit", "parameters"):  # only a Curve's optimum has them
            assert getattr(objects[kind], name) is not None


@pytest.mark.parametrize(("command", "flags"), entries("flags"))
def test_flags(command, flags):
    commands = next(a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    actions = commands.choices[command]._actions
    current = {flag: a for a in actions for flag in a.option_strings or [a.dest]}
    for flag, released in flags.items():
        count = current[flag].nargs
        assert [str(1 if count is None else count), repr(current[flag].default)] == released
    assert {flag for flag, action in current.items() if action.required} <= set(flags)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cc.rat_litter().to_csv("rats.csv", index=False)
    Path("line.csv").write_text("x,y\n0,1\n1,0\n2,4\n3,5\n")


@pytest.mark.parametrize(("command", "keys"), entries("json"))
def test_json(command, keys, files, capsys):
    rest = "" if command == "demo" else LINE if command.startswith("nmbe") else RATS
    assert main(f"{command} {rest} --json".split()) == 0
    assert set(keys.split()) <= set(json.loads(capsys.readouterr().out))


@pytest.mark.parametrize("version", RECORDS)
def test_choices(version, objects, files):
    choices = {key: words.split() for key, words in RECORDS[version]["choices"].items()}
    assert not any(main(f"fit {RATS} --over {over}".split()) for over in choices["over"])
    assert set(choices["nmbe_solvers"]) <= set(cc.NMBE(objects["LinearModel"], np.eye(2)).solvers())
    for kind in choices["plot"]:
        assert np.ravel(objects["Fit"].plot(kind))[0].has_data()
        plt.close("all")
