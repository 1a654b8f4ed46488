"""A user's own closed forms, right and subtly wrong."""

import cvxpy as cp
import numpy as np
import pytest

import cvxcube as cc
from tests import real
from tests.samples import Sample


def note(problem, candidate, **options):
    report = cc.crosscheck(problem, candidate=candidate, **options)
    table = report.to_frame()
    assert report.agree == (not table.loc["candidate", "note"])
    assert (table.drop("candidate")["verdict"] == "agrees").all()
    return table.loc["candidate", "note"]


@pytest.fixture(scope="module")
def warps():
    return cc.Layout.from_frame(real.table("datasets", "warpbreaks"), "breaks", ["wool", "tension"])


def test_stein_shrinkage(warps):
    space = warps.eigenspaces
    energy = 9 * np.bincount(space.owner, space.forward(warps.means) ** 2)
    problem, c = cc.Hypercube(warps, over=cc.Cube(), sigma2=480.0), 1 - 480 * space.rank / energy
    assert not note(problem, c.clip(min=0), on="shrinkage")
    assert not note(problem, problem.at(c.clip(min=0), "shrinkage").d.vector)
    assert "shrinkage[wool] = -0.065" in note(problem, c, on="shrinkage")
    assert "not feasible" in note(problem, np.where(c < 0, np.nan, c))
    wrong_rank = note(problem, (1 - 480 / energy).clip(min=0), on="shrinkage")
    assert "above the optimum; it differs most at shrinkage[wool:tension]" in wrong_rank
    assert "above the optimum" in note(problem, c.clip(min=0))


@pytest.mark.parametrize(
    ("over", "text"),
    [
        (cc.Hierarchy(), "d[mother:litter] = 0.415 is above d[litter] = 0"),
        (cc.Penalty(), "d[(mean)] = 0.997 is below its bound 1"),
        (cc.AtMost(1), "2 terms are not zero, of 1 allowed"),
        (cc.Submodels(), "no member"),
        (cc.Convex(lambda x: [x["litter"] <= 1, x["mother"] <= 0.5]), "x['mother'] <= 0.5"),
    ],
    ids=repr,
)
def test_the_broken_constraint_is_named(rats, over, text):
    assert text in note(cc.Hypercube(rats, over=over), [0.997, 0, 0.693, 0.415])


def test_penalty_weights_as_a_plain_vector():
    problem = cc.Hypercube(Sample(1, "unbalanced", [2]).layout)
    fit = problem.solve()
    assert not note(problem, fit.d.vector)
    assert "above the optimum" in note(problem, cc.PLS(fit.model, 0.01).solve().d.vector)
    assert "no penalty weights" in note(problem, np.linspace(1, 0, len(fit.d.vector)))


def test_a_candidate_that_beats_the_routes(monkeypatch):
    X = np.diag([1.0, 1.001])
    model = cc.LinearModel(X, np.sqrt([2, 1.5]), penalty=np.diag([1, 1e-4]))
    problem = cc.Hypercube(model, sigma2=1.0)
    own = problem.solve()
    monkeypatch.setattr(
        "cvxcube.optimize.search.starts.usual_starts", lambda domain: [domain.low + 0.05]
    )
    table = cc.crosscheck(problem, candidate=own).to_frame()
    assert table["verdict"].tolist() == ["another local optimum"] * 3 + ["agrees"]


def test_one_point_is_nothing_to_compare(rats):
    report = cc.crosscheck(cc.Hypercube(rats, over=cc.Points([[1, 0.2, 0.3, 0.4]])))
    assert not report.agree
    assert "nothing independent" in report.summary()
    assert "candidate=" in report.summary()


@pytest.mark.parametrize("name", ["swiss", "trees"])
def test_ridge_and_least_squares(name):
    model = real.regression(name)
    X, y, unit = model.X, model.y, np.eye(model.X.shape[1])
    ridge = [np.linalg.solve(X.T @ X + nu * unit, X.T @ y) for nu in (2.0, -2.0, 2.2, 0.0)]
    assert not note(cc.PLS(model, 2.0), ridge[0])
    assert all("above the optimum" in note(cc.PLS(model, 2.0), each) for each in ridge[1:])
    assert not note(cc.LeastSquares(model), ridge[3])
    assert "differs most at coef[" in note(cc.LeastSquares(model), ridge[0])
    assert "not in the submodel" in note(cc.LeastSquares(model, terms=[0, 1]), ridge[3])


def test_constrained_means():
    layout = cc.Layout.from_array([1.0, 3.0, 2.0, 4.0], [cc.Ordinal("dose")])
    problem = cc.PLS(layout, 0, constraints=lambda m: [cp.diff(m) >= 0])
    assert not note(problem, [1, 2.5, 2.5, 4])
    assert "0.5 above the optimum" in note(problem, [1, 3, 3, 4])
    assert "not feasible: it breaks" in note(problem, [1, 3, 2, 4])
    assert not note(cc.PLS(layout, np.inf), [1.3, 2.1, 2.9, 3.7])
    assert "the penalty allows none" in note(cc.PLS(layout, np.inf), [1, 2.5, 2.5, 4])


def test_efron_morris():
    means = np.random.default_rng(0).normal(size=(9, 2)) * [3, 0.5]
    problem = cc.AffinePLS(cc.Layout.from_array(means, ["g"]), covariance=np.eye(2))
    centred = means - means.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred)

    def shrunk(c):
        return means - centred @ (vectors * (1 - c)) @ vectors.T

    assert not note(problem, shrunk((1 - 8 / values).clip(min=0)))
    assert "from the reference" in note(problem, shrunk(1 - 8 / values))
    assert "from the reference" in note(problem, shrunk((1 - 9 / values).clip(min=0)))
    assert not note(problem, problem.solve().penalty)
    assert "above the optimum" in note(problem, {"g": 1.0})


def test_quadratic_estimators():
    model = cc.LinearModel(np.vstack([np.diag([1.0, 0.2])] * 2), [1.0, 2.0, 1.5, 1.0])
    b, problem = np.array([0.5, 12.5]), cc.NMBE(model, np.eye(2))
    assert not note(problem, (np.diag((1 - 0.4 * b).clip(min=0)), 0))
    assert "eigenvalue -4" in note(problem, np.diag(1 - 0.4 * b))
    assert "above the optimum; it differs most at C[x1, x1]" in note(problem, np.diag(1 + 0.4 * b))
    assert "c = -13 is negative" in note(problem, (np.eye(2), -13))
    capped = cc.NMBE(model, np.eye(2), constraints=lambda C, c: [C[0, 0] <= 0.5])
    assert "it breaks C[0, 0] <= 0.5" in note(capped, problem.solve())
    bayes = cc.BayesQuadratic(model, np.eye(2), 0, [([1.0, 1.0], 1.0), ([0.0, 2.0], 1.0)])
    assert not note(bayes, bayes.solve())
    assert "above the optimum" in note(bayes, problem.solve())


def test_a_candidate_of_the_wrong_shape(rats):
    for problem in [cc.Hypercube(rats), cc.PLS(rats, 1), cc.NMBE(rats, np.eye(16))]:
        with pytest.raises(cc.InputError, match="shape|order"):
            cc.crosscheck(problem, candidate=[1, 0, 1])
