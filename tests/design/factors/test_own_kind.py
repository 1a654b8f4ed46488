"""A kind of factor that a user writes, with public names alone."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import cvxcube as cc

LEVELS = list("abcdef")
LAPLACIAN = nx.laplacian_matrix(nx.path_graph(LEVELS))
SECOND_DIFFERENCES = np.diff(np.eye(6), 2, axis=0)


class Given(cc.Factor):
    """Not a dataclass, as a user's may not be."""

    def __init__(self, name, matrix, levels=LEVELS):
        super().__init__(name)
        self.matrix = matrix
        self.listed = levels

    def all_levels(self, observed):
        return self.listed

    def penalty(self, levels):
        return self.matrix


def table(levels="abcef"):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": rng.choice(list(levels), 60), "h": rng.choice(["p", "q"], 60)})
    return frame.assign(y=np.sin(frame["g"].map(LEVELS.index)) + 0.5 * rng.normal(size=60))


def fitted(build, factor, frame):
    if build == "formula":
        return cc.fit("y ~ g*h", frame, factors=[factor])
    if build == "lazy":
        return cc.fit("y ~ g*h", pl.from_pandas(frame).lazy(), factors=[factor])
    return cc.Hypercube(cc.Layout.from_frame(frame, "y", [factor, "h"])).solve()


@pytest.mark.parametrize("build", ["layout", "formula", "lazy"])
@pytest.mark.parametrize(
    ("matrix", "built_in"),
    [
        (LAPLACIAN, cc.Neighbours("g", nx.path_graph(LEVELS))),
        (SECOND_DIFFERENCES.T @ SECOND_DIFFERENCES, cc.Ordinal("g", levels=LEVELS)),
    ],
    ids=["graph", "ordinal"],
)
def test_the_penalty_of_a_built_in_kind_gives_its_fit(build, matrix, built_in):
    new = {"g": LEVELS, "h": ["p"] * 6}
    expected = fitted(build, built_in, table()).predict(new)
    assert fitted(build, Given("g", matrix), table()).predict(new) == approx(expected, abs=1e-4)


def test_a_penalty_of_full_rank_acts_on_the_effects_and_spares_the_mean():
    root = np.random.default_rng(1).normal(size=(6, 6))
    P = root @ root.T
    frame = table()
    fit = cc.PLS(cc.Layout.from_frame(frame, "y", [Given("g", P)]), 2.0).solve()
    X = np.equal.outer(frame["g"].to_numpy(dtype=str), LEVELS).astype(float)
    centring = np.eye(6) - 1 / 6
    means = np.linalg.solve(X.T @ X + 2.0 * centring @ P @ centring, X.T @ frame["y"])
    assert fit.predict({"g": LEVELS}) == approx(means)


def test_an_array_without_labels_takes_the_listed_levels():
    factor = Given("g", LAPLACIAN)
    assert cc.Layout.from_array(np.arange(6.0), [factor]).levels == {"g": LEVELS}
    with pytest.raises(cc.InputError, match="has 6 levels, but its axis has 4"):
        cc.Layout.from_array(np.arange(4.0), [factor])


@pytest.mark.parametrize("build", ["layout", "formula"])
@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (cc.Factor("g"), "needs a method penalty"),
        (Given("g", np.eye(5)), r"shape \(6, 6\)"),
        (Given("g", -np.eye(6)), "not positive semidefinite"),
        (Given("g", np.ones((6, 6))), "must penalise some difference"),
        (Given("g", pd.DataFrame(np.eye(6), LEVELS[::-1], LEVELS[::-1])), "the order must be"),
        (Given("g", np.eye(2), ["a", "b"]), "holds 'c', 'e', 'f', not among"),
        (Given("g", np.eye(6), set(LEVELS)), "must be a list"),
    ],
)
def test_a_mistake_is_named(build, factor, cause):
    with pytest.raises(cc.InputError, match=cause):
        fitted(build, factor, table())
