from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.nmbe import closed_form as nmbe
from cvxcube.nmbe.discrepancy import Reduction
from cvxcube.objective.criteria.estimated_risk import EstimatedRisk
from cvxcube.objective.smoothers.base import Partials
from cvxcube.objective.smoothers.dense import DenseSolution, HypercubeSystem
from cvxcube.optimize.conic import gateway, penalized, violations
from cvxcube.optimize.direct import hypercube, isotonic, search
from cvxcube.studies import reference
from tests.samples import KINDS, Sample, regression, semidefinite


def verdicts(problem):
    report = cc.crosscheck(problem)
    return report.agree, report.to_frame()["verdict"].to_dict()


def layout_problems(kind):
    layout = Sample(1, kind, [None, 2], [3, 4]).layout
    yield from (cc.Hypercube(layout, over=s) for s in (cc.Penalty(), cc.Polytone(), cc.Submodels()))
    yield cc.Hypercube(
        layout, over=cc.Convex(lambda d: [cp.sum(d.vector) <= 3]) | cc.Points([{"a": 0}])
    )
    yield cc.Hypercube(layout, over=cc.Curve(lambda a: {"b": a, "a:b": a**2}, (0, 1)))
    yield cc.PLS(layout, {"b": 2.0, "a:b": np.inf})
    yield cc.PLS(layout, 1.0, constraints=lambda m: [cp.diff(m, axis=1) >= 0])
    yield cc.LeastSquares(layout, terms=["a", "b"], degree=1)
    yield cc.AffinePLS(Sample(1, kind, [None, None], [3, 3], responses=2).layout)


@pytest.mark.parametrize("kind", KINDS)
def test_sound_layout_problems_agree(kind):
    for problem in layout_problems(kind):
        report = cc.crosscheck(problem)
        assert report.agree, report
        assert (report.to_frame()["verdict"] == "agrees").all(), report


def test_sound_quadratic_problems_agree():
    rng = np.random.default_rng(0)
    model, H = regression(rng), semidefinite(rng, 5)
    for problem in (
        cc.NMBE(model, np.eye(5)),
        cc.NMBE(model, H, 0.1, D=semidefinite(rng, 5, 3), weight=3),
        cc.NMBE(model, H, 1e3),
        cc.NMBE(model, H, constraints=lambda C, c: [C[0, 1] == 0]),
        cc.BayesQuadratic(model, H, 1, (rng.normal(size=(30, 5)), 1.0)),
    ):
        report = cc.crosscheck(problem)
        assert report.agree, report
        assert report.to_frame().index.tolist() == problem.solvers()


def test_a_wrong_closed_form_is_caught(monkeypatch):
    solve = isotonic.minimise
    monkeypatch.setattr(isotonic, "minimise", lambda a, b, *rest: solve(a, 1.2 * b, *rest))
    problem = cc.Hypercube(Sample(0, "balanced", [2]).layout, over=cc.Polytone())
    assert verdicts(problem) == (
        False,
        {"direct": "disagrees", "clarabel": "agrees", "scs": "agrees"},
    )


def test_an_answer_outside_the_set_is_caught(monkeypatch, rats):
    solve = hypercube.minimise
    monkeypatch.setattr(
        hypercube, "minimise", lambda piece, *rest: solve(replace(piece, orderings=()), *rest)
    )
    report = cc.crosscheck(cc.Hypercube(rats, over=cc.Hierarchy()))
    assert report.to_frame()["verdict"].tolist() == ["disagrees", "agrees", "agrees"]
    assert report.to_frame()["violation"]["direct"] == approx(0.415, abs=1e-3)


def test_a_wrong_shared_risk_is_caught(monkeypatch, rats):
    edf = HypercubeSystem.edf.fget
    monkeypatch.setattr(HypercubeSystem, "edf", property(lambda self: edf(self) + 0.01))
    report = cc.crosscheck(cc.Hypercube(rats))
    assert not report.agree
    assert report.to_frame()["note"].str.contains("dense formula gives").all()


def test_wrong_shared_coefficients_are_caught(monkeypatch, rats):
    fit = DenseSolution.fit
    monkeypatch.setattr(DenseSolution, "fit", lambda self: (fit(self)[0] + 0.1, fit(self)[1]))
    notes = cc.crosscheck(cc.Hypercube(rats)).to_frame()["note"]
    assert notes.str.contains("from that of the dense formula").all()


def test_unique_answers_are_compared_where_the_objective_hardly_tells(monkeypatch):
    """The risk is so flat in the first shrinkage that an error of 5e-4 costs it 1e-7."""
    ratio = isotonic.clipped_ratio
    monkeypatch.setattr(isotonic, "clipped_ratio", lambda *args: ratio(*args) + np.array([5e-4, 0]))
    model = cc.LinearModel(np.eye(2), [1.1, 3], blocks={"a": [0], "b": [1]})
    notes = cc.crosscheck(cc.Hypercube(model, sigma2=1)).to_frame()["note"]
    assert notes.str.contains("from the reference").any()


def test_a_wrong_shared_gradient_is_caught(monkeypatch, rats):
    monkeypatch.setattr(
        EstimatedRisk, "partials", lambda self, _: Partials(1 / 1.3 / self.sigma2, 2)
    )
    report = cc.crosscheck(cc.Hypercube(rats))
    assert report.to_frame()["note"].str.contains("not a minimum").all()


def test_another_local_optimum_is_a_verdict_of_its_own(monkeypatch):
    best = search.best_minimum
    monkeypatch.setattr(
        search,
        "best_minimum",
        lambda domain, _, run: best(domain, domain.point(np.array([0.1])), run),
    )
    model = cc.LinearModel(np.eye(2), np.sqrt([2, 1.5]), penalty=np.diag([1, 1e-4]))
    agree, found = verdicts(cc.Hypercube(model, sigma2=1))
    assert (agree, found["direct"], found["scs"]) == (False, "another local optimum", "agrees")


def test_not_converging_is_no_disagreement(monkeypatch, rats):
    monkeypatch.setitem(gateway.TOLERANCE, "scs", (1e-1,))
    agree, found = verdicts(cc.Hypercube(rats))
    assert (agree, found["scs"]) == (True, "did not converge")
    assert not cc.crosscheck(cc.Hypercube(rats), time_limit=1e-9).agree


def test_wrong_nmbe_is_caught(monkeypatch):
    problem = cc.NMBE(regression(np.random.default_rng(0)), np.eye(5))
    with monkeypatch.context() as patch:
        explicit = nmbe._explicit
        patch.setattr(nmbe, "_explicit", lambda reduced: 0.99 * explicit(reduced))
        agree, found = verdicts(problem)
        assert (agree, found["explicit"], found["brent"]) == (False, "disagrees", "agrees")
    reduce = Reduction.reduce
    monkeypatch.setattr(Reduction, "reduce", lambda self, H, h: reduce(self, 1.01 * H, h))
    agree, found = verdicts(problem)
    assert not agree
    assert [found[name] for name in ("direct", "brent", "clarabel", "scs")] == ["disagrees"] * 4


def rising_means(y):
    layout = cc.Layout.from_array(y, [cc.Ordinal("t")])
    return cc.PLS(layout, 0, constraints=lambda m: [cp.diff(m) >= 0])


def test_objectives_are_compared_relative_to_themselves(monkeypatch):
    """The second route is feasible, and off by 1e-14 of the data's sum of squares."""
    solve = penalized.constrained

    def pooled(model, point, constraints, gateway):
        stricter = lambda m: [*constraints(m), m[0] == m[1]]  # noqa: E731
        return solve(model, point, stricter if gateway.solver == "scs" else constraints, gateway)

    problem = rising_means([1, 3, 2, 4, 3.5, 5, 1e7])
    assert verdicts(problem) == (True, {"clarabel": "agrees", "scs": "agrees"})
    monkeypatch.setattr(penalized, "constrained", pooled)
    assert verdicts(problem) == (False, {"clarabel": "agrees", "scs": "disagrees"})


@pytest.mark.parametrize("unit", [1e-8, 1, 1e5])
@pytest.mark.parametrize(
    "constraints",
    [
        lambda m, u: [cp.sum(cp.inv_pos(m)) <= 1.5 / u],
        lambda m, u: [m[0] == 0],
        lambda m, u: [cp.diff(m) >= 0],
        lambda m, u: [cp.diag(m) << 5 * u * np.eye(6)],
        lambda m, u: [cp.SOC(cp.Constant(8 * u), m)],
        lambda m, u: [cp.abs(m) <= (t := cp.Variable(6)), cp.sum(t) <= 18 * u],
    ],
)
def test_violations_are_measured_without_the_gateway_s_check(monkeypatch, constraints, unit):
    layout = cc.Layout.from_array(unit * np.array([1, 3, 2, 4, 3.5, 6]), [cc.Ordinal("t")])
    problem = cc.PLS(layout, 0, constraints=lambda m: constraints(m, unit))
    assert verdicts(problem) == (True, {"clarabel": "agrees", "scs": "agrees"})
    solve = penalized.constrained
    monkeypatch.setattr(
        penalized, "constrained", lambda model, at, _, gate: solve(model, at, lambda m: [], gate)
    )
    monkeypatch.setattr(violations.Requirement, "violation", lambda *_: 0.0)
    report = cc.crosscheck(problem)
    assert not report.agree
    assert report.to_frame()["note"].str.startswith("its answer breaks the constraints").all()


def test_it_says_what_it_compared(monkeypatch, rats):
    balanced = cc.Hypercube(Sample(0, "balanced", [None, None]).layout)
    assert "shrinkage, which is unique" in cc.crosscheck(balanced).compared
    assert "shrinkage" not in cc.crosscheck(cc.Hypercube(rats)).compared
    monkeypatch.setattr(reference, "ORDER", 3)
    assert "too large for the separate dense formula" in cc.crosscheck(balanced).summary()


def test_bad_problems(rats):
    with pytest.raises(cc.InputError, match="takes a problem"):
        cc.crosscheck(rats)
    with pytest.raises(cc.InfeasibleError):
        cc.crosscheck(cc.Hypercube(rats, over=cc.Convex(lambda d: [d[()] >= 2])))
