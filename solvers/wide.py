"""Wide tables: cross-validated error of cc.fit with all two-way terms over that of an additive
mgcv fit, and the time of one fit over that of the peer."""

import numpy as np

import cvxcube as cc
from solvers import peers, tables
from solvers.measure import timed

COLUMNS = [
    *["Table", "Predictors", "Rows", "Error over additive gam's", "Covered"],
    *["Two-way fit, over additive gam's time", "Additive fit, times faster than mgcv-rust"],
    "The same, with as many knots as ours",
]
OUR_KNOTS = 27  # a smooth with this many has the 26 columns of our default curve

# Package, table, response, nominal and numeric predictors. None was used to choose a default.
FURTHER = [
    ("MASS", "Boston", "medv", "chas", "crim indus nox rm age dis tax ptratio lstat"),
    ("ISLR", "Auto", "mpg", "origin", "displacement horsepower weight acceleration year"),
    ("ISLR", "Carseats", "Sales", "ShelveLoc Urban US", "CompPrice Income Advertising Price Age"),
    ("ISLR", "Credit", "Balance", "Student Married", "Income Limit Rating Cards Age Education"),
    ("AER", "CASchools", "read", "", "students calworks lunch computer expenditure income english"),
    ("AER", "HousePrices", "price", "driveway aircon prefer", "lotsize bedrooms stories garage"),
    ("wooldridge", "hprice2", "lprice", "", "crime nox rooms dist proptax stratio lowstat"),
    ("wooldridge", "bwght2", "bwght", "male mwhte", "mage meduc monpre npvis fage feduc cigs"),
    (
        "modeldata",
        "concrete",
        "compressive_strength",
        "",
        "cement fly_ash water age fine_aggregate",
    ),
    ("DAAG", "ais", "pcBfat", "sex", "rcc wcc hc ferr bmi ssf ht wt"),
]


def _rust_speedups(frame):
    """Return its time over ours: at its default size, and at ours."""
    numbers = frame.filter(regex="^x")
    at_default, _ = timed(peers.mgcv_rust, numbers, frame["y"])
    knots = min(OUR_KNOTS, (len(frame) - 2) // numbers.shape[1])  # it needs more rows than columns
    at_our_size, _ = timed(peers.mgcv_rust, numbers, frame["y"], knots)
    ours, _ = timed(cc.fit, "y ~ .", numbers.assign(y=frame["y"]))
    return at_default / ours, at_our_size / ours


def _rows(title, problems):
    found = []
    for *described, seed, known in problems:
        frame = tables.problem(*described, seed)
        error, covered, _ = tables.cross_validate(frame)
        peer_error = known or peers.run_r("formula", frame, "additive_folds")[1][0]
        whole = frame.drop(columns="fold")
        ours, _ = timed(cc.fit, "y ~ .**2", whole)
        theirs, _ = peers.run_r("formula", whole, "additive_gam")
        found.append([error / peer_error, covered, ours / theirs, *_rust_speedups(whole)])
        yield [described[1], str(whole.shape[1] - 1), f"{len(whole):,}", *_figures(*found[-1])]
    errors, covered, times, *speedups = np.array(found).T
    mean = [_geometric_mean(errors), covered.mean(), *map(_geometric_mean, (times, *speedups))]
    worst = [errors.max(), covered.min(), times.max(), *np.min(speedups, axis=1)]
    yield [f"**{title}: geometric mean**", "", "", *_figures(*mean)]
    yield [f"**{title}: median**", "", "", *_figures(*np.median(found, axis=0))]
    yield [f"**{title}: worst**", "", "", *_figures(*worst)]


def _geometric_mean(ratios):
    return np.exp(np.log(ratios).mean())


def _figures(error, covered, *time_ratios):
    return [f"{error:.3f}", f"{covered:.1%}", *(f"{ratio:.2f}" for ratio in time_ratios)]


def listed():
    yield from _rows("listed", tables.listed_in("wide_tables.csv", 7))


def further():
    yield from _rows("further", [(*each, 300 + k, None) for k, each in enumerate(FURTHER)])


PARTS = [listed, further]
