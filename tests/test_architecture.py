"""What the import contracts cannot hold."""

import ast
from pathlib import Path

import cvxcube

ROOT = Path(cvxcube.__file__).parent
TREES = {path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in ROOT.rglob("*.py")}
MODELS = {"Layout", "LinearModel", "FormulaModel", "TermModel", "Grid", "CellTable"}


def nodes(kind, keep=lambda path: True):
    for path, tree in TREES.items():
        if keep(path):
            yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def test_few_places_ask_which_model_they_have():
    places = [
        (str(path), call.lineno)
        for path, call in nodes(ast.Call, lambda path: "models" not in path.parts)
        if ast.unparse(call.func) == "isinstance"
        and MODELS & set(ast.unparse(call.args[1]).replace("cc.", "").split(" | "))
    ]
    assert 0 < len(places) <= 10, places


def test_no_tolerance_stands_bare_in_a_function():
    bare = [
        (str(path), node.lineno)
        for path, function in nodes(ast.FunctionDef, lambda path: path.name != "ordered_text.py")
        for node in ast.walk(function)
        if isinstance(node, ast.Constant)
        and isinstance(node.value, float)
        and 0 < node.value < 5e-3
    ]
    assert not bare


def test_reports_and_studies_read_nothing_private():
    private = [
        (str(path), ast.unparse(node))
        for path, node in nodes(ast.Attribute, lambda path: {"report", "studies"} & set(path.parts))
        if node.attr.startswith("_") and not node.attr.endswith("_")
        if ast.unparse(node.value) not in ("self", "summary")
    ]
    assert not private
