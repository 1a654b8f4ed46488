"""Seeded random data."""

from itertools import product

import numpy as np
import pandas as pd

import cvxcube as cc
from tests.naive import Naive

KINDS = ("balanced", "unbalanced", "weighted", "incomplete")


class Sample:
    """A random layout, with its frame and its naive twin. An order of None is a nominal factor."""

    def __init__(self, seed, kind=None, orders=None, sizes=None, responses=1):
        rng = self.rng = np.random.default_rng(seed)
        self.kind = kind = kind or KINDS[seed % 4]
        if orders is None:
            orders = [[None, None, 1, 2][k] for k in rng.integers(4, size=rng.integers(1, 4))]
        sizes = sizes or rng.integers(*[(6, 12), (3, 6), (3, 4)][len(orders) - 1], size=len(orders))
        self.orders = dict(zip("abcdef", orders, strict=False))
        levels = [np.cumsum(rng.uniform(1, 1 + seed % 3, size)) for size in sizes]
        cells = pd.DataFrame(product(*levels), columns=list(self.orders))
        self.names = [f"y{k}" for k in range(responses)] if responses > 1 else ["y"]
        for name in self.names:
            effects = [
                rng.choice([0.2, 1.5]) * np.sin(cells[f] * rng.uniform(0.2, 2)) for f in self.orders
            ]
            cells[name] = 3 + sum(effects) + rng.choice([0, 0.7]) * rng.normal(size=len(cells))
        counts = np.full(len(cells), 2) if kind == "balanced" else rng.integers(1, 5, len(cells))
        if kind == "incomplete" and len(orders) > 1:
            counts[rng.choice(len(cells), min(sizes) - 1, replace=False)] = 0
        frame = cells.loc[cells.index.repeat(counts)].reset_index(drop=True)
        frame[self.names] += rng.normal(size=(len(frame), responses))
        self.weights = "w" if kind == "weighted" else None
        self.frame = frame.assign(w=rng.uniform(0.3, 3, len(frame)))
        self.response = self.names if responses > 1 else "y"
        self.factors = [f if r is None else cc.Ordinal(f, order=r) for f, r in self.orders.items()]
        self.layout = self.build(self.frame)

    def build(self, frame, factors=None):
        return cc.Layout.from_frame(frame, self.response, factors or self.factors, self.weights)

    @property
    def naive(self):
        return Naive(self.frame, self.response, self.orders, self.weights)


def semidefinite(rng, order, rank=None):
    root = rng.normal(size=(order, order if rank is None else rank))
    return root @ root.T


def regression(rng, n=20, p=5, **options):
    X = rng.normal(size=(n, p)) * rng.uniform(0.1, 1, p)
    return cc.LinearModel(X, X @ rng.normal(size=p) + rng.normal(size=n), **options)
