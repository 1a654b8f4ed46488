"""The prior that the interactions of a wide formula share."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import cvxcube as cc
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.priors import SharedPrior


def table(rows, signal, seed=0, columns=5):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(-1, 1, (rows, columns))).add_prefix("x")
    return frame.assign(y=signal(frame) + rng.normal(size=rows))


def additive(frame):
    return 2 * frame["x0"] + np.sin(3 * frame["x1"])


def error(fit, signal):
    new = table(500, signal, seed=1) * 0.9
    return np.mean((fit.predict(new) - signal(new)) ** 2)


@pytest.mark.parametrize(("blocks", "spread"), [(20, 1.6), (200, 0.3)])
def test_the_value_is_the_least_over_the_shared_parts(blocks, spread):
    rng = np.random.default_rng(blocks)
    kinds = np.arange(blocks) % 3
    u = rng.standard_t(2, blocks) - 4 * kinds
    knee = 3 * spread**2 / 2

    def total(shared):
        own = u - shared[0] - shared[1:][kinds]
        of_shared = 2 * np.log(np.cosh(shared[0] / 2)) + np.sum(shared[1:] ** 2) / 4
        return of_shared + 3 * np.sum(np.sqrt(own**2 + knee**2) - knee)

    value, _ = SharedPrior(kinds).value_and_gradient(u)
    assert value == pytest.approx(optimize.minimize(total, np.zeros(4)).fun, abs=1e-6)


@pytest.mark.parametrize("over", [cc.BlockPenalty(), cc.BlockPenalty(tie=[["x0:x1", "x2:x3"]])])
def test_derivatives_agree_with_differences(over):
    curves = [cc.Continuous(f"x{k}", size=3) for k in range(4)]
    model = cc.FormulaModel("y ~ .**2", table(80, additive, columns=4), factors=curves)
    problem = cc.Hypercube(model, over=over, criterion="posterior")
    [box] = problem.pieces
    criterion = problem.criterion_on(box)
    logs, direction = np.random.default_rng(0).normal(size=(2, box.groups.count))
    direction[0] = 0.0

    def at(step):
        nu = np.exp(logs + step * direction) * box.groups.penalised
        return CubePoint(box.space, nu=nu, grouped=box.groups)

    below, above = (criterion.value_and_log_weight_gradient(at(h)) for h in (-1e-4, 1e-4))
    _, gradient = criterion.value_and_log_weight_gradient(at(0))
    hessian = criterion.log_weight_hessian(criterion.smoother.at(at(0)))
    assert gradient @ direction == pytest.approx((above[0] - below[0]) / 2e-4, rel=1e-5)
    assert (hessian @ direction)[1:] == pytest.approx((above[1] - below[1])[1:] / 2e-4, abs=1e-4)


def test_needless_interactions_cost_little():
    frame = table(200, additive)
    assert error(cc.fit("y ~ .**2", frame), additive) < 1.5 * error(
        cc.fit("y ~ .", frame), additive
    )


def test_one_strong_interaction_does_not_free_the_others():
    def signal(frame):
        return additive(frame) + 6 * frame["x2"] * frame["x3"]

    frame = table(200, signal)
    knowing = cc.fit("y ~ . + x2:x3", frame)
    assert error(cc.fit("y ~ .**2", frame), signal) < 1.5 * error(knowing, signal)
