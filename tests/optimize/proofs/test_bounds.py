"""No sampled point lies under a bound, and a bound that is made wrong is caught."""

import numpy as np
import pytest

import cvxcube as cc
from cvxcube.optimize.conic.relaxation import _band
from cvxcube.optimize.proofs import bounds, branching
from cvxcube.optimize.proofs.relaxation import order_rows, relax
from cvxcube.optimize.proofs.weighted import WeightedRisk, Weights
from cvxcube.studies.reference import Dense
from tests import real
from tests.samples import Sample

pytestmark = pytest.mark.filterwarnings("ignore::cvxcube.CvxcubeWarning")


def problem(seed):
    if seed % 10 == 9:
        model = real.regression(["stackloss", "trees", "longley", "cement"][seed // 10 % 4])
        blocks = {str(j): [j] for j in range(model.design.size)}
        return cc.Hypercube(cc.LinearModel(model.X, model.y, blocks), over=cc.Cube())
    kind = ["unbalanced", "weighted", "incomplete"][seed % 3]
    orders = [[None, None], [None, 2], [None] * 3, [2], [1, 2]][seed % 5]
    sample = Sample(seed, kind, orders, [[3, 4], [3, 5], [2, 3, 2], [9], [4, 4]][seed % 5])
    frame = sample.frame
    if kind == "incomplete" and len(orders) > 1:  # several cells, so that more systems are singular
        cell = frame.groupby(list(sample.orders)).ngroup()
        frame = frame[~cell.isin([1, 6])]
    sets = (
        [cc.Cube(), cc.Hierarchy(), cc.Penalty()]
        if not any(orders)
        else [cc.Penalty(), cc.BlockPenalty()]
    )
    return cc.Hypercube(sample.build(frame), over=sets[seed // 5 % len(sets)], sigma2=1.0)


def margins(seed):
    """Return by how much sampled risks exceed the quadratic, its least value, and the crude
    bound."""
    rng, posed = np.random.default_rng(seed), problem(seed)
    weights, sigma2 = Weights.of_piece(posed.pieces[0]), posed.solve().sigma2
    risk, dense = WeightedRisk(weights, posed.model.statistics, sigma2), Dense(posed.model)
    shape, n = (12, len(weights.low)), risk.precisions * np.exp(rng.normal(size=len(weights.low)))
    n = np.broadcast_to(n[0] if len(weights.edges) else n, shape)
    centre, width = (
        rng.uniform(size=shape),
        10 ** rng.uniform(-2, 0.3, (12, 1)) * rng.uniform(size=shape),
    )
    centre[:3], width[0] = 0.0, 2.0
    with np.errstate(divide="ignore"):
        low, high = (n * x / (1 - x) for x in ((centre + s * width).clip(0, 1) for s in (-1, 1)))
    high = weights.ordered(high)
    boxes = bounds.Boxes(weights.ordered(low), high, n)
    with np.errstate(all="ignore"):
        under = bounds.under_risk(risk, boxes)
        least = relax(under, *order_rows(boxes, weights.edges), 0.0).bound
    crude, found = bounds.by_corners(risk, boxes), []
    for draw in range(12):
        y = rng.choice([-1.0, 1.0], shape) if draw % 2 else rng.uniform(-1, 1, shape)
        for k, nu in enumerate(boxes.weights(y)):
            point = weights.point(nu)
            value = posed.criterion_on(posed.pieces[0]).dense_value(dense, point)
            value *= posed.model.rank / sigma2
            quadratic = under.constant[k] + under.slope[k] @ y[k] + y[k] @ under.Q[k] @ y[k]
            feasible = (weights.ordered(nu[None]) == nu).all()
            claimed = [quadratic, least[k] if feasible else -np.inf, crude[k]]
            found.append((value - np.nan_to_num(claimed, nan=-np.inf)) / (1 + abs(value)))
    return np.min(found, axis=0)


@pytest.mark.parametrize("seed", range(40))
def test_no_sampled_point_lies_under_a_bound(seed):
    found = margins(seed)
    assert found.min() > -1e-8
    assert found[0] < 0.1  # and the bound is no empty one


@pytest.mark.parametrize("dropped", ["_product", "_cubic"])
def test_a_bound_without_one_of_its_terms_is_caught(monkeypatch, dropped):
    whole = getattr(bounds, dropped)
    monkeypatch.setattr(bounds, dropped, lambda *given: 0 * whole(*given))
    assert any(margins(seed)[0] < -1e-6 for seed in range(40))


def test_a_proof_checks_its_own_bounds(monkeypatch, rats):
    def raised(risk, boxes):
        under = bounds.under_risk(risk, boxes)
        return under._replace(constant=under.constant + 1e4, slope=under.slope * 0)

    def never_pruned(self, cutoff, most, step=branching.Branching.step):
        return step(self, 1e9, most)

    monkeypatch.setattr(branching, "under_risk", raised)
    monkeypatch.setattr(branching.Branching, "step", never_pruned)
    with pytest.raises(cc.SolverError, match="failed its own check"):
        cc.Hypercube(rats).solve("direct", prove=True)


@pytest.mark.parametrize("n0", [0.01, 1.0, 4.0, 1e5])
@pytest.mark.parametrize("ends", [(0, 1), (0, 1e-3), (0.2, 0.7), (0.5, 0.5001), (0.999, 1)])
def test_the_band_holds_the_shrinkage_of_every_d(n0, ends):
    u = np.linspace(-1, 1, 200_001)
    d = np.interp(u, [-1, 1], ends).astype(np.longdouble)
    c = n0 * d**2 / ((n0 - 1) * d**2 + 1)
    apart = 2 * (c - c[0]) / (c[-1] - c[0]) - 1 - u
    below, above = _band(*ends, n0)
    assert below - 1e-8 <= apart.min() < below + 1e-5
    assert above + 1e-8 >= apart.max() > above - 1e-5
