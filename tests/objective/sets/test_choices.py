"""Sets that are unions too large to write out, against those unions."""

from functools import reduce
from itertools import combinations, product
from operator import or_

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from tests import real
from tests.samples import Sample


def written_out(model, over):
    graph = model.graph
    if isinstance(over, cc.AtMost):
        terms = [term for term in graph if term]
        dropped = combinations(terms, len(terms) - over.k)
        return reduce(or_, [cc.Bounds(dict.fromkeys(each, 0)) for each in dropped])
    options = [[(parent, term) for parent in graph.predecessors(term)] for term in graph if term]
    return reduce(or_, map(cc.Order, product(*options)))


def best(model, over, solver="auto", **options):
    return cc.Hypercube(model, over=over, sigma2=1.0, **options).solve(solver)


CHOICES = [cc.AtMost(1), cc.AtMost(3), cc.Hierarchy(weak=True)]


@pytest.mark.parametrize("over", CHOICES, ids=repr)
@pytest.mark.parametrize("within", [cc.Cube(), cc.Penalty(), cc.Submodels()], ids=repr)
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_choice_equals_its_union(seed, within, over):
    layout = Sample(seed, None, [None] * 3, [2, 3, 2]).layout
    expected = best(layout, within & written_out(layout, over))
    for solver in ["direct", "clarabel"]:
        fit = best(layout, within & over, solver)
        assert fit.risk == approx(expected.risk, abs=1e-6)
        assert fit.optimality == expected.optimality
        assert cc.Hypercube(layout, over=within & over).contains(fit.d)


@pytest.mark.parametrize("over", [cc.AtMost(1), cc.Hierarchy(weak=True)], ids=repr)
@pytest.mark.parametrize(
    "within",
    [
        cc.Polytone(),
        cc.Hierarchy(),
        cc.AtMost(2),
        cc.Bounds({"b": (0.5, 1)}),
        cc.Convex(lambda c: [cp.sum(c.vector) <= 3], on="shrinkage"),
        cc.Points([{"a": 0, "b": 0}, {"a": 0, "a:b": 0}, {}]),
    ],
    ids=repr,
)
@pytest.mark.parametrize("kind", ["balanced", "unbalanced"])
def test_a_choice_meets_other_sets(kind, within, over):
    layout = Sample(2, kind, [2, None], [4, 3]).layout
    problem = cc.Hypercube(layout, over=over & within, sigma2=1.0)
    assert problem.solve().risk == approx(
        best(layout, written_out(layout, over) & within).risk, 1e-6
    )


@pytest.mark.parametrize("criterion", ["risk", "reml", "posterior"])
def test_a_cap_on_the_terms_of_a_formula(criterion):
    model = cc.FormulaModel("mpg ~ wt + hp + qsec + C(am)", real.table("datasets", "mtcars"))
    fits = [
        cc.Hypercube(model, over=cc.BlockPenalty() & over, criterion=criterion).solve()
        for over in (cc.AtMost(2), written_out(model, cc.AtMost(2)))
    ]
    assert fits[0].objective == approx(fits[1].objective, abs=1e-5)


def test_many_balanced_terms_need_no_enumeration():
    y = np.random.default_rng(0).normal(size=[2] * 7)
    layout = cc.Layout.from_array(y, list("abcdefg"))
    fit, free = best(layout, cc.Penalty() & cc.AtMost(9)), best(layout, cc.Penalty())
    largest = np.argsort(-free.d.vector)[:10]
    assert fit.optimality == "global"
    assert fit.d.vector == approx(free.d.vector * np.isin(np.arange(128), largest))


@pytest.mark.parametrize("over", CHOICES, ids=repr)
def test_a_proof_covers_every_branch(over):
    layout = Sample(1, None, [None] * 3, [2, 3, 2]).layout
    problem = cc.Hypercube(layout, over=cc.Penalty() & over, sigma2=1.0)
    fit, expected = (
        problem.solve(prove=True),
        best(layout, cc.Penalty() & written_out(layout, over)),
    )
    assert fit.optimality == "global"
    assert fit.lower_bound <= expected.risk == approx(fit.risk, abs=1e-6)
    assert problem.contains(fit.d)


def test_candidates_keep_the_rules(rats):
    assert len(cc.Hypercube(rats, over=cc.Submodels() & cc.AtMost(1)).candidates()) == 2 * 4
    assert len(cc.Hypercube(rats, over=cc.Submodels() & cc.Hierarchy(weak=True)).candidates()) == 8


@pytest.mark.parametrize("over", [cc.AtMost(1), cc.Bounds({"a": 0})], ids=repr)
def test_penalty_says_why_it_cannot_drop_a_smooth_term(over):
    layout = Sample(0, "balanced", [2, None]).layout
    with pytest.raises(cc.InfeasibleError, match=r"its line.*use BlockPenalty\(\) or Polytone"):
        best(layout, cc.Penalty() & over)
    assert best(layout, cc.BlockPenalty() & over).edf < layout.rank


@pytest.mark.parametrize("k", [-1, 1.5, True, "2"])
def test_a_cap_is_a_whole_number(k):
    with pytest.raises(cc.InputError, match="whole number"):
        cc.AtMost(k)


def test_four_factors_with_empty_cells():
    layout = cc.Layout.from_frame(real.table("MASS", "quine"), "Days", ["Eth", "Sex", "Age", "Lrn"])
    fits = [
        cc.Hypercube(layout, over=o).solve()
        for o in (cc.AtMost(2), written_out(layout, cc.AtMost(2)))
    ]
    assert fits[0].risk == approx(fits[1].risk)


@pytest.mark.parametrize(
    "over", [cc.Hierarchy(), cc.Hierarchy(weak=True), cc.Submodels(True)], ids=repr
)
def test_orders_between_terms_of_different_widths(over):
    model = cc.FormulaModel("mpg ~ wt * C(am)", real.table("datasets", "mtcars"))
    d = cc.Hypercube(model, over=over).solve().d
    assert len(d["wt:am"]) < len(d["wt"])
    assert (d["wt:am"] <= d["wt"][: len(d["wt:am"])].clip(min=d["am"])).all()
