"""Constraints on the shrinkage matrices of AffinePLS."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from tests import real
from tests.samples import Sample

RESPONSES = ["HeadWt", "VitC"]


def cabbages(responses=RESPONSES, rows=slice(None)):
    return cc.Layout.from_frame(real.table("MASS", "cabbages")[rows], responses, ["Cult", "Date"])


def diagonal(A):
    return [matrix == cp.diag(cp.diag(matrix)) for matrix in A.values()]


def shared_by_all_responses(A):
    return A["Date", "Cult"] == cp.Variable() * np.eye(2)


@pytest.mark.parametrize("rows", [slice(None), slice(7, 54)], ids=["balanced", "unbalanced"])
def test_diagonal_shrinkage_fits_independent_responses_one_at_a_time(rows):
    layout = cabbages(rows=rows)
    variances = layout.variance().value.diagonal()
    fit = cc.AffinePLS(layout, covariance=np.diag(variances), constraints=diagonal).solve()
    alone = [cc.Hypercube(cabbages(name, rows)).solve() for name in RESPONSES]
    assert fit.risk == approx(sum(each.risk / each.sigma2 for each in alone), abs=1e-7)
    assert fit.means == approx(np.stack([each.means for each in alone], axis=-1), rel=1e-4)
    assert fit.optimality == ("global" if layout.balanced else "local")


@pytest.mark.parametrize("options", [{}, {"shrink_mean": True, "ridge": 0.5}], ids=str)
@pytest.mark.parametrize(
    "constraints", [diagonal, shared_by_all_responses, lambda A: cp.trace(A["Date"]) <= 0.5]
)
def test_equals_the_sdp_as_written(constraints, options):
    problem = cc.AffinePLS(cabbages(), constraints=constraints, **options)
    fit, sdp = problem.solve(), problem.to_cvxpy()
    assert sdp.solve("CLARABEL") == approx(fit.risk, rel=1e-6)
    assert sdp.var_dict["Date"].value == approx(fit.shrinkage["Date"], abs=1e-3)
    assert fit.risk > cc.AffinePLS(cabbages(), **options).solve().risk + 1e-3
    assert problem.solvers() == ["clarabel", "scs"]
    assert cc.crosscheck(problem).agree


def test_the_cross_check_holds_a_candidate_to_the_constraints():
    problem = cc.AffinePLS(cabbages(), constraints=diagonal)
    assert cc.crosscheck(problem, candidate=problem.solve()).agree
    report = cc.crosscheck(problem, candidate=cc.AffinePLS(cabbages()).solve())
    assert "not feasible" in report.to_frame()["note"]["candidate"]


def test_beside_an_ordinal_factor():
    layout = Sample(0, "balanced", [None, 2], [3, 4], responses=2).layout
    wanted = np.array([[0.5, 0.2], [0.2, 0.3]])
    fit = cc.AffinePLS(layout, constraints=lambda A: A["a"] == wanted).solve()
    assert fit.shrinkage["a"] == approx(wanted, abs=1e-7)
    assert fit.shrinkage["b"] == approx(cc.AffinePLS(layout).solve().shrinkage["b"], abs=1e-4)
    with pytest.raises(cc.InputError, match="a:b has an ordinal factor"):
        cc.AffinePLS(layout, constraints=lambda A: A["a:b"] >> 0).solve()


@pytest.mark.parametrize("rows", [slice(None), slice(7, 54)], ids=["balanced", "unbalanced"])
@pytest.mark.parametrize("impossible", [lambda A: A["Date"][0, 0] >= 2, lambda A: A[()] == 0])
def test_contradictions(impossible, rows):
    with pytest.raises(cc.InfeasibleError, match="shrinkage matrices"):
        cc.AffinePLS(cabbages(rows=rows), constraints=impossible).solve()


def test_refusals():
    with pytest.raises(cc.InputError, match="must be a function"):
        cc.AffinePLS(cabbages(), constraints=[])
    with pytest.raises(cc.InputError, match="clarabel"):
        cc.AffinePLS(cabbages(), constraints=diagonal).solve("direct")
    with pytest.raises(cc.InputError, match="Cult"):
        cc.AffinePLS(cabbages(), constraints=lambda A: A["Cutl"] >> 0).solve()
