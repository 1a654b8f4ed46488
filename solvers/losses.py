"""Yes-or-no responses and counts: held-out negative log likelihood of cc.fit with all two-way
terms, over that of mgcv with the same terms and over the better of that and an additive mgcv."""

import time

import numpy as np
from scipy import special, stats

import cvxcube as cc
from solvers import peers, tables

COLUMNS = ["Table", "Loss", "Rows", "Over mgcv's", "Over the better one", "cvxcube", "mgcv"]

# Package, table, response, loss, nominal and numeric predictors. None was used to choose a default.
FURTHER = [
    ("carData", "Arrests", "released", "binomial", "colour employed citizen", "checks"),
    ("AER", "SwissLabor", "participation", "binomial", "foreign", "income age"),
    ("datasets", "infert", "case", "binomial", "induced spontaneous", "age"),
    ("MASS", "biopsy", "class", "binomial", "", "V1 V3 V6"),
    ("HSAUR", "respiratory", "status", "binomial", "centre treatment sex", "age"),
    ("AER", "HMDA", "deny", "binomial", "afam phist", "pirat lvrat"),
    ("AER", "PhDPublications", "articles", "negative_binomial", "gender married", "mentor"),
    ("AER", "Affairs", "affairs", "negative_binomial", "gender", "rating yearsmarried"),
    ("AER", "Medicaid1986", "visits", "negative_binomial", "gender program", "age health1"),
    ("MASS", "Traffic", "y", "negative_binomial", "year limit", "day"),
]


def _log_likelihood(fit, test, loss):
    mean = fit.predict(test, unseen="ignore")
    y = test["y"].to_numpy()
    if loss == "binomial":
        return special.xlogy(y, mean) + special.xlog1py(1 - y, -mean)
    size = 1 / fit.dispersion
    return stats.nbinom.logpmf(y, size, size / (size + mean))


def problem(package, table, response, loss, nominal, numeric, seed):
    frame = tables.problem(package, table, response, nominal, numeric, seed)
    if loss == "binomial":
        frame["y"] = (frame["y"] == frame["y"].max()).astype(int)
    return frame


def held_out_loss(frame, loss):
    """Return the mean negative log likelihood over five folds, and the seconds."""
    started = time.perf_counter()
    total = 0.0
    for _, test in frame.groupby("fold"):
        fit = cc.fit("y ~ .**2", frame.drop(index=test.index, columns="fold"), loss=loss)
        total -= _log_likelihood(fit, test, loss).sum()
    return total / len(frame), time.perf_counter() - started


def _rows(title, problems):
    """A problem may bring its peers' losses, where those were measured before."""
    found = []
    for *described, seed, two_way, additive in problems:
        loss = described[3]
        frame = problem(*described, seed)
        ours, seconds = held_out_loss(frame, loss)
        theirs, measured = peers.run_r("glm", frame, loss)
        peer_losses = [two_way, additive] if two_way else measured
        found.append([len(frame), ours / peer_losses[0], ours / min(peer_losses), seconds, theirs])
        yield [described[1], loss, *_figures(*found[-1])]
    rows, over_two_way, over_better, seconds, theirs = np.array(found).T
    means = [np.exp(np.log(ratios).mean()) for ratios in (over_two_way, over_better)]
    yield [f"**{title}**", "", *_figures(rows.sum(), *means, seconds.sum(), theirs.sum())]


def _figures(rows, over_two_way, over_better, ours, theirs):
    ratios = [f"{over_two_way:.3f}", f"{over_better:.3f}"]
    return [f"{rows:,.0f}", *ratios, f"{ours:.2f} s", f"{theirs:.2f} s"]


def listed():
    yield from _rows("all listed", tables.listed_in("loss_tables.csv", 9))


def further():
    problems = [(*each, 400 + k, None, None) for k, each in enumerate(FURTHER)]
    yield from _rows("all further", problems)


PARTS = [listed, further]
