"""Where local searches begin. Both routes use the same seeded starts."""

import numpy as np

from cvxcube.arrays import Array
from cvxcube.sets.charts import Chart, RegionChart, WeightChart, dips


def starts(chart: Chart) -> list[Array]:
    """Return starting points within the chart's box: fewer, the more an evaluation costs."""
    smoother, moving = chart.smoother, chart.low < chart.high
    cheap = smoother.cost * chart.scan_points < 5e9
    if moving.sum() == 1 and (cheap or not smoother.well_sketched) and not _constrained(chart):
        grid = np.linspace(chart.low, chart.high, chart.scan_points // (1 if cheap else 3))
        return list(grid[dips(np.array([chart.value(x) for x in grid]))[:4]])
    guesses = chart.guesses()
    if isinstance(chart, WeightChart) and (smoother.model.balanced or moving.sum() == 1):
        return guesses  # the scan of each term has found every dip
    if smoother.cost > 4e9:
        return guesses
    count = 8 if smoother.cost < 2e6 else 4 if smoother.cost < 1e9 else 2
    if _constrained(chart):
        count *= 2
    draws: Array = np.random.default_rng(0).uniform(
        0.02, 0.98, (max(count - len(guesses), 1), len(moving))
    )
    if len(draws) > 2:
        draws[0], draws[1] = 0.1, 0.9  # little shrinkage everywhere, and much
    if isinstance(chart, RegionChart):
        draws = chart.spread(draws)
        # Shrinking an overwhelming signal, such as the grand mean, is never a useful start.
        certain = chart.risk.energy > 1e3 * chart.space.rank
        draws[1:, certain] = guesses[0][certain]
    return [*guesses, *draws.clip(chart.low, chart.high)]


def _constrained(chart: Chart) -> bool:
    return chart.region is not None and bool(chart.region.conditions)
