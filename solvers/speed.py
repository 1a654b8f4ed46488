"""Speed and memory: each job against a peer in the same run."""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.smoother import AffineSystem
from cvxcube.objective.smoothers.dense import DenseSmoother
from solvers import by_hand, files, peers, tables
from solvers import workloads as work
from solvers.measure import alone, once, timed

COLUMNS = ["Work", "cvxcube", "Against", "Result"]


def _s(seconds):
    return f"{seconds:.3g} s"


def _times(ratio):
    return f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.2f}x" if ratio < 2 else f"{ratio:.1f}x"


def faster(name, ours, peer, theirs, quality="", sound=True):
    result = f"{_times(theirs / ours)} faster{quality}" + ("" if sound else "; WORSE ANSWER")
    return [name, _s(ours), f"{peer}, {_s(theirs)}", result]


def _within(name, ours, base, theirs, memory=None):
    result = f"{_times(ours / theirs)} its time" + (f"; {memory:.2f} GB" if memory else "")
    return [name, _s(ours), f"{base}, {_s(theirs)}", result]


def _memory(name, seconds, memory):
    return [name, _s(seconds), "", f"{memory:.2f} GB"]


def _no_higher(what, ours, theirs):
    """Two objectives count as equal within the rounding of their sums."""
    return f"; {what} {ours:.9g} against {theirs:.9g}", ours <= theirs + 1e-10 * (1 + abs(theirs))


def against_mgcv():
    frame = work.two_way(30)[0]
    theirs, (risk,) = peers.run_r("mgcv", frame, 3)
    ours, fit = timed(work.fit_nominal, frame)
    yield faster("30x30 nominal", ours, "mgcv", theirs, *_no_higher("risk", fit.risk, risk))


def against_lme4():
    """lme4 takes so long that it runs once, on the plain table and on our slowest neighbour."""
    family = work.two_way_family(300)
    times = {name: timed(work.fit_nominal, frame)[0] for name, frame in family.items()}
    plain, *neighbours = family
    seconds, memory = alone(work.fit_nominal, work.two_way(1000)[0])
    yield _within("1000x1000, 2.5 million rows", seconds, "300x300", times[plain], memory)
    slowest = max(neighbours, key=times.get)
    for name, title in [(plain, "300x300 nominal"), (slowest, f"300x300, at worst: {slowest}")]:
        yield faster(title, times[name], "lme4", peers.run_r("lme4", family[name], 1)[0])


def few_observed_cells():
    seconds, memory = alone(work.fit_nominal, work.sparse_three_way((50, 40, 35)))
    yield _memory("2,000 observed cells of 70,000", seconds, memory)
    larger, memory = alone(work.fit_nominal, work.sparse_three_way((100, 100, 70)))
    yield _within("2,000 observed cells of 700,000", larger, "of 70,000", seconds, memory)


def long_curves():
    y, truth = work.curve(100_000)
    ours, fit = timed(work.fit_curve, y)
    seconds, memory = alone(work.fit_curve, work.curve(1_000_000)[0])
    yield _within("curve, 1 million levels", seconds, "100,000 levels", ours, memory)
    theirs, smoothed = timed(peers.whittaker_optimal, y)
    errors = [np.mean((curve - truth) ** 2) for curve in (fit.means, smoothed)]
    quality = "; squared error {:.2g} against {:.2g}".format(*errors)
    name = "curve, 100,000 levels"
    yield faster(name, ours, "whittaker-eilers", theirs, quality, errors[0] < errors[1])


def uneven_curves():
    family = work.curve_family(100_000)
    times = {name: timed(work.fit_curve_frame, frame)[0] for name, frame in family.items()}
    even, *neighbours = family
    slowest = max(neighbours, key=times.get)
    yield _within(f"curve, 100,000 levels, at worst: {slowest}", times[slowest], even, times[even])


def smooth_grids():
    ours, whole = (timed(work.fit_surface, work.missing_cells((60, 60), k))[0] for k in (5, 0))
    yield _within("60x60 ordinal, 5 cells missing", ours, "the complete grid", whole)
    seconds = timed(work.fit_surface, work.exposures((50, 25)))[0]
    for shape in [(100, 50), (200, 100)]:
        before, (seconds, memory) = seconds, alone(work.fit_surface, work.exposures(shape))
        name = "{}x{} ordinal, unequal weights".format(*shape)
        yield _within(name, seconds, "a quarter of the cells", before, memory)
    frame = tables.problem("ggplot2", "txhousing", "median", "city", "date", 0).drop(columns="fold")
    (ours, memory), theirs = (
        alone(work.fit_housing, frame),
        peers.run_r("formula", frame, "by_level")[0],
    )
    yield faster("txhousing, city by date", ours, "bam", theirs, f"; {memory:.2f} GB")


def many_terms():
    """Each is held against the dense system, which any layout can use."""
    for count, levels in [(7, 3), (10, 2)]:
        frame = work.many_factors(count, levels)
        ours, fit = timed(work.fit_nominal, frame)
        with mock.patch("cvxcube.objective.smoothers.choose.SMOOTHERS", [DenseSmoother]):
            theirs, dense = once(work.fit_nominal, frame)
        name = f"{count} factors of {levels} levels, 2,000 rows"
        yield faster(
            name, ours, "the dense system", theirs, *_no_higher("risk", fit.risk, dense.risk)
        )
    ours, fit = timed(work.fit_responses, work.responses(20, 10))
    risk, weights = (
        AffineRisk(fit.model.statistics, fit.model.eigenspaces, 0.0),
        list(fit.penalty.values()),
    )
    step = once(lambda: AffineSystem(risk, weights).gradient())[0]
    yield _within("AffinePLS, 10 responses, 20x20", ours, "one gradient of the dense system", step)


def polytone():
    for shape, solvers in [((256, 256), ["clarabel", "scs", "osqp"]), ((24, 24, 24), ["clarabel"])]:
        y = work.image(shape)
        ours, fit = timed(work.fit_polytone, y)
        runs = {solver: once(by_hand.polytone, y, solver) for solver in solvers}
        fastest = min(runs, key=runs.get)
        quality = _no_higher("risk", fit.risk, min(risk for _, risk in runs.values()))
        name = f"Polytone, {'x'.join(map(str, shape))}"
        yield faster(name, ours, fastest, runs[fastest][0], *quality)
    yield _memory("Polytone, 1024x1024", *alone(work.fit_polytone, work.image((1024, 1024))))


def nmbe():
    problem = work.quadratic(200)
    (ours, found), (theirs, objective) = (
        timed(work.fit_nmbe, *problem),
        timed(by_hand.nmbe, *problem, "scs"),
    )
    quality = _no_higher("objective", found.objective, objective)
    yield faster("NMBE, order 200", ours, "scs", theirs, *quality)
    problem = work.quadratic(1000)
    ours, theirs = timed(work.fit_nmbe, *problem)[0], timed(np.linalg.eigh, problem[2])[0]
    yield _within("NMBE, order 1000", ours, "one eigh", theirs)


def conic_route():
    """Both sides get the same solver and the same tolerance."""
    grid = "polytone QP, 64x64", work.fit_polytone, by_hand.polytone, [work.image((64, 64))]
    for name, ours, theirs, data, solver in [
        (*grid, "clarabel"),
        (*grid, "scs"),
        ("NMBE SDP, order 40", work.fit_nmbe, by_hand.nmbe, work.quadratic(40), "clarabel"),
        ("NMBE SDP, order 100", work.fit_nmbe, by_hand.nmbe, work.quadratic(100), "scs"),
    ]:
        seconds = [timed(job, *data, solver, 1e-8)[0] for job in (ours, theirs)]
        yield _within(f"{name}, on {solver}", seconds[0], "by hand", seconds[1])


def parquet():
    with tempfile.TemporaryDirectory() as folder:
        work.write_parquet(path := Path(folder, "rows.parquet"), 50_000_000)
        yield _memory("50 million rows of Parquet", *alone(work.fit_parquet, path))


def large_csv():
    (ours, memory, risk), (theirs, most, same) = files.against_pandas()
    row = _within("2 million rows of CSV", ours, "pandas.read_csv and the fit", theirs)
    row[3] += f"; {_times(memory / most)} its memory"
    row[3] += "" if np.isclose(risk, same, rtol=1e-9) else "; WORSE ANSWER"
    yield row


def formulas():
    frame = tables.problem("lme4", "InstEval", "y", "s d dept", "", 0).drop(columns="fold")
    (ours, fit), (theirs, (variance,)) = (
        timed(work.fit_additive, frame),
        peers.run_r("formula", frame, "additive"),
    )
    quality = f"; variance {fit.sigma2:.6f} against {variance:.6f}"
    yield faster(
        "InstEval, 4,114 levels", ours, "lme4", theirs, quality, np.isclose(fit.sigma2, variance)
    )
    frame = tables.problem("ggplot2", "diamonds", "price", "cut color clarity", "carat", 0)
    frame = frame.drop(columns="fold").assign(y=np.log(frame["y"]))
    (ours, fit), (theirs, (variance,)) = (
        timed(work.fit_two_way, frame),
        peers.run_r("formula", frame, "discrete"),
    )
    quality = f"; variance {fit.sigma2:.5f} against {variance:.5f}"
    yield faster("diamonds, two-way terms", ours, "bam", theirs, quality, fit.sigma2 <= variance)
    smaller = timed(work.fit_two_way, work.five_predictors(100_000))[0]
    seconds, memory = alone(work.fit_two_way, work.five_predictors(1_000_000))
    yield _within("five predictors, a million rows", seconds, "100,000 rows", smaller, memory)


PARTS = [
    against_mgcv,
    against_lme4,
    few_observed_cells,
    long_curves,
    uneven_curves,
    smooth_grids,
    many_terms,
    polytone,
    nmbe,
    conic_route,
    parquet,
    large_csv,
    formulas,
]
