"""The largest error of a penalized curve as its penalty grows, against 80-digit arithmetic."""

import mpmath
import numpy as np
from scipy import linalg

import cvxcube as cc
from solvers import peers
from solvers import workloads as work

COLUMNS = ["Levels, order", "Penalty", "cvxcube", "Normal equations", "whittaker-eilers"]
PENALTIES = [1e4, 1e8, 1e12, 1e16, 1e20, 1e30]


def exact(y, gram, nu, order):
    """Solve the normal equations by banded elimination."""
    size = len(y)
    near = [range(max(i - order, 0), min(i + order + 1, size)) for i in range(size)]
    with mpmath.workdps(80):
        rows = [{j: mpmath.mpf(nu) * gram[i, j] + (i == j) for j in near[i]} for i in range(size)]
        x = list(map(mpmath.mpf, y))
        for i in range(size):
            for k in range(i + 1, near[i].stop):
                ratio = rows[k][i] / rows[i][i]
                x[k] -= ratio * x[i]
                for j in range(i, near[i].stop):
                    rows[k][j] -= ratio * rows[i][j]
        for i in reversed(range(size)):
            x[i] = (x[i] - sum(rows[i][j] * x[j] for j in range(i + 1, near[i].stop))) / rows[i][i]
    return np.array(x, dtype=float)


def _ours(y, gram, nu, order):
    return cc.PLS(cc.Layout.from_array(y, [cc.Ordinal("x", order=order)]), nu).solve().means


def _normal_equations(y, gram, nu, order):
    return linalg.cho_solve(linalg.cho_factor(np.eye(len(y)) + nu * gram), y)


def _whittaker(y, gram, nu, order):
    return np.array(peers.whittaker(nu, order, len(y)).smooth(y))


def _error(method, truth, *problem):
    try:
        return f"{np.abs(method(*problem) - truth).max():.0e}"
    except peers.Missing as missing:
        return str(missing)
    except Exception:  # each peer has its own way to report a singular matrix
        return "fails"


def errors():
    for levels, order in [(2000, 2), (45, 5)]:
        y, differences = work.curve(levels)[0], np.diff(np.eye(levels), order, axis=0)
        for nu in PENALTIES:
            problem = y, differences.T @ differences, nu, order
            truth = exact(*problem)
            found = [
                _error(each, truth, *problem) for each in (_ours, _normal_equations, _whittaker)
            ]
            yield [f"{levels:,}, {order}", f"{nu:.0e}", *found]


PARTS = [errors]
