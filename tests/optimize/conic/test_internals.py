"""A test for each thing that we use of cvxpy beyond its documented interface."""

import re
from dataclasses import astuple
from pathlib import Path

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import partial_optimize
from pytest import approx

import cvxcube
from cvxcube.optimize.conic import internals


def compiled(problem):
    return problem.get_problem_data(cp.SCS, solver_opts={})


def test_cvxpy_still_describes_cones_as_we_read_them():
    x, M = cp.Variable(3), cp.Variable((2, 2), symmetric=True)
    constraints = [
        x[0] == 1,
        x >= 0,
        cp.SOC(x[0], x),
        M >> 0,
        cp.ExpCone(*x),
        cp.PowCone3D(*x, 0.25),
    ]
    data = compiled(cp.Problem(cp.Minimize(0), constraints))[0]
    assert astuple(internals.cones_of(data)) == (1, 3, [4], [2], 1, [0.25])
    assert len(data["b"]) == 17


def test_cvxpy_still_lists_a_semidefinite_cone_by_rows_of_its_upper_triangle():
    matrix = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]])
    data = compiled(cp.Problem(cp.Minimize(0), [cp.Variable() * np.eye(3) + matrix >> 0]))[0]
    assert data["b"] == approx([1, 2 * 2**0.5, 3 * 2**0.5, 4, 5 * 2**0.5, 6])


def test_cvxpy_still_maps_a_result_of_scs_back_to_its_variables():
    M = cp.Variable((2, 2), symmetric=True)
    data, chain, inverse = compiled(cp.Problem(cp.Minimize(cp.trace(M) + 7), [M >= 0]))
    found = internals.solution(chain, inverse, np.array([1.0, 2, 3]), len(data["b"]))
    assert (found.primal_vars[M.id].tolist(), found.opt_val) == ([[1, 2], [2, 3]], 7)


def test_cvxpy_still_copies_a_tree_with_new_arguments():
    x, y = cp.Variable(2), cp.Variable(2)
    constraint = internals.substituted(cp.norm(x[::-1] + 1, 3) <= 1, {x.id: 2 * y})
    y.value = np.array([-0.5, 2.0])
    assert (constraint.variables(), constraint.violation()) == ([y], approx(4))


def test_cvxpy_still_evaluates_an_atom_from_its_arguments():
    x = cp.Variable(2)
    expression = cp.sum(cp.power(x, 1.5)) + cp.max(x) / 2
    with np.errstate(invalid="ignore"):
        assert internals.evaluate(expression, {x.id: np.array([4.0, -1e-20])}) == approx(10)
    assert x.value is None


def test_cvxpy_still_names_its_sums_and_negations():
    x = cp.Variable()
    assert [sign for sign, _ in internals.summands((x - (1 + cp.abs(x)) <= 2).expr)] == [
        1,
        -1,
        -1,
        -1,
    ]


def test_cvxpy_still_keeps_an_inner_problem_among_the_arguments():
    x, y = cp.Variable(name="x"), cp.Variable()
    objective, constraints = internals.inner_problem(cp.transforms.indicator([x <= 1]))
    assert (objective.value, str(constraints[0])) == (0, "x <= 1.0")
    least = partial_optimize(cp.Problem(cp.Minimize(y + 1), [y >= x]), opt_vars=[y])
    objective, constraints = internals.inner_problem(least)
    assert cp.Problem(cp.Minimize(objective), [*constraints, x == 2]).solve() == approx(3)
    assert internals.inner_problem(cp.abs(x)) is None


def test_cvxpy_still_names_the_functions_that_we_cannot_evaluate():
    x, y, s = cp.Variable(2), cp.Variable(2), cp.Variable(nonneg=True)
    assert internals.opaque_function(1 + cp.suppfunc(y, [y <= 1])(x) <= 2) == "suppfunc"
    assert internals.opaque_function(cp.perspective(cp.sum_squares(x), s)) == "perspective"
    assert internals.opaque_function(cp.norm(x) <= 2) is None


def test_no_other_file_imports_from_inside_cvxpy():
    sources = Path(cvxcube.__file__).parent.rglob("*.py")
    inside = re.compile(r"(from|import) cvxpy\.")
    assert [path.name for path in sources if inside.search(path.read_text("utf-8"))] == []


def test_renamed():
    x = cp.Variable(3, name="x")
    assert str(cp.abs(internals.renamed(x[1], "mine")) <= 1) == "abs(mine) <= 1.0"
