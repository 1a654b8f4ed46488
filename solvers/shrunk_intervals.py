"""How often a 95% interval of `cc.fit` covers a difference, by its size in standard errors.

The standard error is the true one of the unshrunk estimate. Intervals are not adjusted.
"""

import numpy as np

import cvxcube as cc
from solvers.error_rates import crossed, effects

SIZES = [0, 1, 2, 3, 4, 6]
COLUMNS = ["Design", "Replicates", *map(str, SIZES)]


def two_treatments(rng, size):
    """2 treatments, 10 rows each"""
    return _one_apart(rng, size, crossed(a=2, row=10), "y ~ a")


def one_of_eight(rng, size):
    """8 treatments, 5 rows each, and one apart from the rest"""
    return _one_apart(rng, size, crossed(a=8, row=5), "y ~ a")


def whole_groups(rng, size):
    """2 treatments, 6 whole groups of 4 rows each"""
    rows = crossed(a=2, g=6, row=4)
    rows["g"] += 6 * rows.a
    noise = effects(rng, rows.g, 1.0) + rng.normal(size=len(rows))
    difference = size * np.sqrt(2 * (1 + 1 / 4) / 6)
    return "y ~ a + (1 | g)", _with_difference(rows, difference, noise), difference


def _one_apart(rng, size, rows, formula):
    difference = size * np.sqrt(2 / np.count_nonzero(rows.a == 0))
    return formula, _with_difference(rows, difference, rng.normal(size=len(rows))), difference


def _with_difference(rows, difference, noise):
    """Raise the first treatment above the others."""
    return rows.assign(y=np.where(rows.a == 0, difference, 0.0) + noise, a=rows.a.astype(str))


def covers(formula, rows, difference):
    first_pair = cc.fit(formula, rows).differences("a", adjust=False).iloc[0]
    return first_pair["low"] <= difference <= first_pair["high"]


def coverage(replicates=200):
    for number, design in enumerate([two_treatments, one_of_eight, whole_groups]):
        shares = []
        for size in SIZES:
            generators = (np.random.default_rng([number, size, k]) for k in range(replicates))
            shares.append(np.mean([covers(*design(rng, size)) for rng in generators]))
        yield [design.__doc__, f"{replicates:,}", *(f"{share:.0%}" for share in shares)]


PARTS = [coverage]
