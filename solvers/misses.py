"""How often an ordinary solve misses the least risk that branch and bound finds in a second."""

from itertools import combinations, product

import numpy as np
import pandas as pd

import cvxcube as cc
from solvers.proofs import layout

COLUMNS = ["Layouts", "Problems", "Proved", "Missed", "Worst miss, in variances"]
TABLES = [
    ("datasets", "mtcars", "hp mpg qsec", "cyl am vs gear"),
    ("MASS", "Cars93", "Price Horsepower", "Type Origin AirBags DriveTrain"),
    ("MASS", "birthwt", "bwt lwt", "race smoke ht ui"),
    ("ggplot2", "mpg", "hwy", "class drv cyl* year"),
]


def random_layout(seed):
    """Two or three factors, with counts from 1 to 40, and up to half the cells empty."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, [7, 4][seed % 2], size=2 + seed % 2)
    cells = pd.DataFrame(product(*map(range, sizes)), columns=list("abc"[: len(sizes)]))
    terms = [list(t) for k in (1, 2, 3) for t in combinations(cells, k)]
    groups = [cells.groupby(term).ngroup() for term in terms]
    cells["y"] = sum(rng.choice([0, 0.3, 1, 3]) * rng.normal(size=len(cells))[at] for at in groups)
    counts = np.exp(rng.uniform(0, rng.choice([1.5, 3.7]), len(cells))).astype(int)
    counts[1:-1] *= rng.uniform(size=len(cells) - 2) >= rng.choice([0, 0.2, 0.5])
    frame = cells.loc[cells.index.repeat(counts)]
    factors = [cc.Ordinal("a") if seed % 6 == 0 else "a", *list(cells)[1:-1]]
    y = frame["y"] + rng.normal(size=len(frame)) + rng.choice([0, 5])
    return cc.Layout.from_frame(frame.assign(y=y), "y", factors)


def random_problems():
    for seed in range(240):
        model = random_layout(seed)
        sets = [cc.Penalty(), cc.Cube(), cc.Penalty(), cc.Hierarchy()]
        yield cc.Hypercube(model, over=sets[seed // 2 % 4 if seed % 6 else 0], sigma2=1.0)


def real_problems():
    for package, table, responses, factors in TABLES:
        chosen = [" ".join(each) for k in (2, 3) for each in combinations(factors.split(), k)]
        for k, (response, names) in enumerate(product(responses.split(), chosen)):
            over = cc.Cube() if k % 2 and "*" not in names else cc.Penalty()
            yield cc.Hypercube(layout(package, table, response, names), over=over)


def rates():
    for name, problems in [("random", random_problems()), ("real", real_problems())]:
        pairs = [(each.solve(), each.solve(prove=True, time_limit=1)) for each in problems]
        misses = np.array([(usual.risk - best.risk) / best.sigma2 for usual, best in pairs])
        proved = sum(best.optimality == "global" for _, best in pairs)
        counts = [len(pairs), proved, np.count_nonzero(misses > 1e-6)]
        yield [name, *map(str, counts), f"{max(misses.max(), 0):.1g}"]


PARTS = [rates]
