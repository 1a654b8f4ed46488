"""How often a test at 5% rejects a term that has no effect, and a 95% interval covers the truth.

The limits are 3% to 7%, and 93% to 97%, with `--replicates 1000`. They widen with fewer.
"""

import numpy as np
import pandas as pd

import cvxcube as cc

COLUMNS = ["Design", "Formula", "Replicates", "Test rejects", "Interval covers", "Within limits"]
MARGIN_OF_A_THOUSAND = 0.02


def crossed(**sizes):
    """Return every combination of some factors' levels, which are numbered."""
    return pd.MultiIndex.from_product(map(range, sizes.values()), names=sizes).to_frame(index=False)


def effects(rng, group, deviation):
    return rng.normal(0, deviation, group.max() + 1)[group]


def split_plot(rng):
    """Split plot: 4 blocks, 3 whole plots, 3 subplots, 3 rows lost"""
    rows = crossed(block=4, a=3, b=3)
    whole_plots = effects(rng, 3 * rows.block + rows.a, 1.0)
    rows["y"] = rows.b + effects(rng, rows.block, 1.0) + whole_plots + rng.normal(size=len(rows))
    rows = rows.drop(rng.choice(len(rows), 3, replace=False)).astype({"a": str, "b": str})
    return "y ~ a*b + (1 | block/a)", rows, "a"


def unequal_groups(rng):
    """3 treatments given to 12 whole groups of 2 to 30 rows"""
    group = np.repeat(np.arange(12), rng.permutation(np.geomspace(2, 30, 12).round().astype(int)))
    y = effects(rng, group, 0.7) + rng.normal(size=len(group))
    return "y ~ a + (1 | g)", pd.DataFrame({"a": (group % 3).astype(str), "g": group, "y": y}), "a"


def random_slopes(rng):
    """Random slopes: 15 subjects at 6 times, a tenth lost"""
    rows = crossed(g=15, x=6).sample(frac=0.9, random_state=rng)
    intercepts = effects(rng, rows.g, 1.0)
    slopes = 0.2 * intercepts + effects(rng, rows.g, 0.4)
    rows["y"] = intercepts + slopes * rows.x + rng.normal(size=len(rows))
    return "y ~ x + (x | g)", rows, "x"


def crossed_groups(rng):
    """20 subjects crossed with 12 items of 3 kinds, 30% lost"""
    rows = crossed(subject=20, item=12).sample(frac=0.7, random_state=rng)
    rows["a"] = (rows["item"] % 3).astype(str)
    groups = effects(rng, rows.subject, 1.0) + effects(rng, rows["item"], 0.6)
    rows["y"] = groups + rng.normal(size=len(rows))
    return "y ~ a + (1 | subject) + (1 | item)", rows, "a"


def absent_curve(rng):
    """No curve in x, beside a wave in z: 150 rows"""
    x, z = rng.uniform(size=(2, 150))
    return "y ~ x + z", _with_wave(rng, x, z), "x"


def absent_curve_of_a_proxy(rng):
    """The same, with x and z correlated at 0.7"""
    z = rng.uniform(size=150)
    return "y ~ x + z", _with_wave(rng, z + rng.normal(0, 0.3, 150), z), "x"


def _with_wave(rng, x, z):
    return pd.DataFrame({"x": x, "z": z, "y": 2 * np.sin(2 * np.pi * z) + rng.normal(size=len(z))})


DESIGNS = [
    *[split_plot, unequal_groups, random_slopes, crossed_groups],
    *[absent_curve, absent_curve_of_a_proxy],
]


def outcome(formula, rows, term):
    """Say whether the test of a term rejects, and whether its first interval covers zero.

    Without groups, the test is that of `anova(fit)`, with the curves. The interval is least
    squares' in any case.
    """
    tested = cc.FormulaModel(formula, rows) if "|" in formula else cc.fit(formula, rows)
    fit = cc.LeastSquares(tested if "|" in formula else tested.model).solve()
    found = fit.slope(term) if term == "x" else fit.differences(term, adjust=False)
    rejects = cc.anova(tested).loc[term, "p_value"] < 0.05
    return rejects, found["low"][0] <= 0 <= found["high"][0]


def rates(replicates=150):
    margin = MARGIN_OF_A_THOUSAND * max(1000 / replicates, 1) ** 0.5
    for number, design in enumerate(DESIGNS):
        samples = [design(np.random.default_rng([number, k])) for k in range(replicates)]
        rejects, covers = np.mean([outcome(*sample) for sample in samples], axis=0)
        formula = samples[0][0].replace("|", r"\|")
        figures = [f"{replicates:,}", f"{rejects:.1%}", f"{covers:.1%}"]
        within = max(abs(rejects - 0.05), abs(covers - 0.95)) <= margin + 1e-12
        yield [design.__doc__, f"`{formula}`", *figures, within]


PARTS = [rates]
