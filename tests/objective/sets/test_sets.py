import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from tests.samples import KINDS, Sample, regression


def components(squares):
    """A model with one eigenspace of rank one for each z^2."""
    size = len(squares)
    return cc.LinearModel(np.eye(size), np.sqrt(squares), penalty=np.diag(np.arange(1.0, size + 1)))


def solve(model, over, solver="auto", sigma2=1.0):
    return cc.Hypercube(model, over=over, sigma2=sigma2).solve(solver)


def test_pooling_comes_before_clipping(solver):
    assert solve(components([0.25, 4]), cc.Polytone(), solver).shrinkage.vector == approx(
        [9 / 17] * 2
    )


@pytest.mark.parametrize("seed", range(15))
def test_isotonic_grids_equal_the_qp(seed, conic):
    rng = np.random.default_rng(seed)
    shape = rng.integers(3, [30, 10, 6][seed % 3], size=1 + seed % 3)
    factors = [cc.Ordinal(name) for name in "abc"[: len(shape)]]
    smooth = np.sin(np.indices(shape).prod(axis=0) / 5)
    layout = cc.Layout.from_array(3 * smooth + 1.3 * rng.normal(size=shape), factors)
    direct, fit = (solve(layout, cc.Polytone(), name) for name in ("direct", conic))
    assert direct.risk == approx(fit.risk, abs=1e-8)
    assert direct.risk <= fit.risk + 1e-12
    assert direct.shrinkage.vector == approx(fit.shrinkage.vector, abs=1e-4)
    for term in direct.d:
        d = np.asarray(direct.d[term])
        assert all((np.diff(d, axis=axis) <= 0).all() for axis in range(d.ndim))


@pytest.mark.parametrize("seed", range(20))
def test_random_orders_and_bounds_equal_the_qp(seed, conic):
    rng = np.random.default_rng(seed)
    squares = 3 * rng.chisquare(1, 25) * (rng.uniform(size=25) > 0.2)  # some z are exactly 0
    edges = rng.integers(25, size=(40, 2))
    edges = edges if seed % 4 == 0 else np.sort(edges, axis=1)  # with cycles, or a DAG
    over = cc.Order(nx.DiGraph(edges.tolist()))
    if seed % 2:
        over &= cc.Bounds({3: (0.3, 1), 7: (0, 0.6), 20: 0.45})
    direct, fit = (solve(components(squares), over, name) for name in ("direct", conic))
    assert direct.risk == approx(fit.risk, abs=1e-8)
    for d in (direct.d.vector, fit.d.vector):
        assert (d[edges[:, 0]] >= d[edges[:, 1]]).all()
        assert not seed % 2 or (d[3] >= 0.3 - 1e-12 and d[20] == approx(0.45))


@pytest.mark.parametrize("seed", range(10))
def test_richer_sets_have_lower_estimated_risk(seed):
    layout = Sample(seed, "balanced", [2, [None, 1, 2][seed % 3]]).layout
    risks = [
        solve(layout, over).risk
        for over in (cc.Penalty(), cc.PolytoneScore(), cc.Polytone(), cc.Cube())
    ]
    assert (np.diff(risks) <= 1e-10).all()


def test_equal_scores_get_equal_shrinkage():
    y = np.random.default_rng(3).normal(size=(6, 6)) * 2
    d = solve(cc.Layout.from_array(y, [cc.Ordinal("a"), cc.Ordinal("b")]), cc.PolytoneScore()).d[
        "a", "b"
    ]
    assert d == approx(d.T)
    assert len(np.unique(d)) > 1


@pytest.mark.parametrize("kind", KINDS)
def test_hierarchy_compares_entry_by_entry_along_shared_factors(kind):
    d = solve(Sample(5, kind, [2, 1]).layout, cc.Hierarchy()).d
    assert (d["a", "b"] <= np.minimum.outer(d["a"], d["b"])).all()
    assert max(d["a"].max(), d["b"].max()) <= d[()]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("on", ["d", "shrinkage"])
def test_cones_and_auxiliary_variables(conic, kind, on):
    def ball(x):
        radius = cp.Variable()
        return [cp.SOC(radius, x.vector[1:]), radius <= 0.25, x[()] == 1]

    layout = Sample(1, kind, [None, None]).layout
    fit = solve(layout, cc.Convex(ball, on=on), conic)
    assert np.linalg.norm(getattr(fit, on).vector[1:]) == approx(0.25, abs=1e-6)
    assert fit.optimality == ("global" if (kind, on) == ("balanced", "shrinkage") else "local")
    directions = np.abs(np.random.default_rng(0).normal(size=(200, 3)))
    points = 0.25 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    if on == "shrinkage":
        points = np.sqrt(points / (layout.statistics.n0 - (layout.statistics.n0 - 1) * points))
    assert fit.risk <= solve(layout, cc.Points([[1, *point] for point in points])).risk + 1e-9


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_a_constraint_do_not_matter(rats, conic, unit):
    over = cc.Convex(lambda d: unit * cp.sum(d.vector) <= unit * 1.5)
    assert solve(rats, over, conic, None).risk == approx(29.112747, abs=1e-5)


def test_a_constraint_may_force_a_huge_loss(conic):
    layout = cc.Layout.from_array(1e4 + np.array([0.0, 3, 7]), ["g"])
    fit = solve(layout, cc.Convex(lambda c: [c[()] <= 0.5], on="shrinkage"), conic)
    assert fit.risk == approx(solve(layout, cc.Bounds({(): (0, 0.5**0.5)})).risk, rel=1e-8)


def test_ordinal_terms_are_shaped_alike_in_callbacks(conic):
    def polytone(c):
        both = c["b", "a"]
        assert both.shape == (4, 3)
        falling = [cp.diff(c["a"]), cp.diff(c["b"]), cp.diff(both, axis=0), cp.diff(both, axis=1)]
        return [c[()] == 1, *(each <= 0 for each in falling)]

    layout = Sample(2, "balanced", [1, 2], [4, 5]).layout
    expected = solve(layout, cc.Polytone()).risk
    assert solve(layout, cc.Convex(polytone, on="shrinkage"), conic).risk == approx(
        expected, abs=1e-8
    )


def test_curve(rats, solver):
    def shape(a):
        return {"mother": a, "litter": 0, ("mother", "litter"): a**2}

    fit = solve(rats, cc.Curve(shape, (0, 1)), solver, None)
    scan = solve(rats, cc.Points([shape(a) for a in np.linspace(0, 1, 401)]), sigma2=None)
    assert scan.risk - 1e-3 < fit.risk <= scan.risk
    assert fit.parameters[0] == approx(fit.d["mother"])
    two = cc.Curve(
        lambda p: {"mother": p[0], "litter": 0, ("mother", "litter"): p[1]}, [(0, 1)] * 2
    )
    assert solve(rats, two, solver, None).risk == approx(16.147443, abs=1e-5)


def test_union_takes_the_best_and_skips_an_empty_part(rats):
    a, b = cc.Bounds({"mother": 0}), cc.Submodels()
    nothing = cc.Convex(lambda d: [d[()] >= 2])
    expected = min(solve(rats, part, sigma2=None).risk for part in (a, b))
    assert solve(rats, a | b | nothing, sigma2=None).risk == approx(expected)


def test_finite_sets_meet_constraints(rats):
    problem = cc.Hypercube(rats, over=cc.Submodels() & cc.Convex(lambda d: [cp.sum(d.vector) >= 3]))
    assert problem.solvers() == ["clarabel", "scs"]
    assert len(problem.candidates()) == 5
    assert problem.solve().risk == approx(35.6, abs=0.05)
    assert (
        len(
            cc.Hypercube(
                rats, over=cc.Points([[1, 1, 0, 0], [1, 0.5, 0, 0]]) & cc.Submodels()
            ).candidates()
        )
        == 1
    )


def test_penalty_meets_bounds_on_an_ordinal_factor(solver):
    layout = Sample(0, "unbalanced", [2, None]).layout
    fit = solve(layout, cc.Penalty() & cc.Bounds({"a": (0.7, 1)}) & cc.Polytone(), solver)
    assert fit.d["a"].min() >= 0.7 - 1e-9
    assert fit.risk >= solve(layout, cc.Penalty()).risk - 1e-9


def test_a_users_own_class(rats):
    class Additive(cc.ClosedSet):
        def pieces(self, space):
            return cc.Bounds({t: 0 for t in space.terms if len(t) > 1}).pieces(space)

    assert solve(rats, Additive() & cc.Submodels(), sigma2=None).risk == approx(28.36, abs=0.005)


def test_sets_on_a_linear_model(solver):
    model = regression(np.random.default_rng(1), blocks={"u": [0, 1], "v": [2], "w": [3, 4]})
    chain = solve(model, cc.Polytone(), solver)
    assert (np.diff(chain.d.vector) <= 0).all()
    assert solve(model, cc.Order([("u", "v"), ("v", "w")]), solver).risk == approx(chain.risk)
    with pytest.raises(cc.InputError, match="needs a Layout"):
        solve(model, cc.Hierarchy())


@pytest.mark.parametrize(
    "over",
    [
        cc.Polytone(),
        cc.Submodels(hierarchical=True),
        cc.Convex(lambda c: [cp.sum(c.vector) <= 2], on="shrinkage"),
    ],
    ids=repr,
)
def test_to_cvxpy_is_a_plain_problem(over):
    problem = cc.Hypercube(Sample(0, "balanced", [2, None]).layout, over=over)
    posed = problem.to_cvxpy()
    assert type(posed) is cp.Problem
    assert posed.solve("CLARABEL") == approx(problem.solve().risk, abs=1e-5)
    (variable,) = posed.variables()
    extended = cp.Problem(posed.objective, [*posed.constraints, variable[1:] == 0])
    assert extended.solve("CLARABEL") > posed.value + 1e-3


@pytest.mark.parametrize("kind", ["balanced", "unbalanced"])
@pytest.mark.parametrize(
    "over",
    [
        cc.Convex(lambda d: [d["a"] >= 0.8, d["a"] <= 0.2]),
        cc.Convex(lambda c: [cp.norm(c.vector) <= 0.5, c[()] == 1], on="shrinkage"),
        cc.Hierarchy() & cc.Bounds({"a": 0, ("a", "b"): 0.5}),
        cc.Submodels() & cc.Bounds({"a": (0.2, 0.8)}),
        cc.Submodels() & cc.Convex(lambda d: [d["a"] == 0.5]),
    ],
    ids=repr,
)
def test_contradictions(conic, kind, over):
    with pytest.raises(cc.InfeasibleError):
        solve(Sample(0, kind, [None, None]).layout, over, conic)


@pytest.mark.parametrize(
    ("over", "message"),
    [
        (cc.Convex(lambda d: [cp.norm(d.vector) >= 0.5]), r"0\.5 <= .*not convex"),
        (cc.Convex(lambda d: [0 <= d["b"] <= 1]), "constraint function raised"),
        (cc.Convex(lambda d: None), "must return a list"),
        (cc.Convex(lambda d: [d["b"] <= cp.Variable(boolean=True)]), "integer.*AtMost"),
        (cc.Convex(lambda d: [d["b"] <= np.nan]), "not finite"),
        (cc.Convex(lambda d: [d["z"] <= 1]), "unknown term"),
        (cc.Convex(lambda d: []) & cc.Convex(lambda c: [], on="shrinkage"), "not convex together"),
        (cc.Penalty() & cc.Submodels(), "finite set"),
        (cc.Curve(lambda a: {"b": a}, (0, 1)) & cc.Submodels(), "narrow its bounds"),
        (
            cc.Convex(lambda x: [x["b"] ** 2 >= x[()]]),
            r"^.{,30}x\[\(\)\] <= .*x\['b'\].{,130}Curve$",
        ),
        (cc.Curve(lambda a: {"b": a}, (0, 2)), r"must lie in \[0, 1\]"),
        (cc.Bounds({"b": (0.9, 0.1)}), "exceeds the upper"),
        (cc.Order([(0, 99)]), "no eigenspace 99"),
    ],
)
def test_refusals_give_the_reason(over, message):
    with pytest.raises(cc.InputError, match=message):
        solve(Sample(0, "balanced", [2, None]).layout, over)


def test_and_is_not_mistaken_for_intersection():
    with pytest.raises(cc.InputError, match=r"combine sets with & and \|"):
        _ = cc.Cube() and cc.Hierarchy()


def test_a_list_of_two_is_a_pair_unless_it_could_be_values():
    def solve(levels):
        layout = cc.Layout.from_array(np.arange(levels) ** 3, [cc.Ordinal("t")])
        return cc.Hypercube(layout, over=cc.Bounds({"t": [0, 0.5]}), sigma2=1).solve()

    assert solve(4).d["t"][0] == approx(0.5)
    with pytest.raises(cc.InputError, match="bounds or values"):
        solve(3)
