"""Constraints on a vector of four entries, for nearly every atom and kind that cvxpy has.

Each holds at or near ``INNER``, so none is empty within the unit cube.
"""

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import partial_optimize
from scipy import sparse

INNER = np.array([0.55, 0.3, 0.45, 0.4])
W = np.array([1.0, -2.0, 0.5, 1.5])
P = np.eye(4) + np.outer(W, W) / 4


def square(x):
    return cp.reshape(x, (2, 2), order="C")


def symmetric(x):
    return cp.symmetric_wrap(cp.bmat([[x[0] + 1, x[1]], [x[1], x[2] + x[3]]]))


# Each is held on the convex side of its value at INNER.
ATOMS = {
    "abs": lambda x: cp.sum(cp.abs(x - 0.2)),
    "convolve": lambda x: cp.convolve(np.array([1.0, -0.5]), x),
    "cummax": cp.cummax,
    "cumsum": cp.cumsum,
    "cvar": lambda x: cp.cvar(x, 0.4),
    "dotsort": lambda x: cp.dotsort(x, [1.0, 2.0]),
    "einsum": lambda x: cp.einsum("ij,j->i", P, x),
    "entr": lambda x: cp.sum(cp.entr(x)),
    "exp": cp.exp,
    "geo_mean": lambda x: cp.geo_mean(1 - x),
    "geo_mean, weighted": lambda x: cp.geo_mean(1 - x, [1, 2, 0, 3]),
    "geo_mean, exact": lambda x: cp.geo_mean(1 - x, approx=False),
    "harmonic_mean": lambda x: cp.harmonic_mean(1 - x),
    "huber": lambda x: cp.sum(cp.huber(x, 0.4)),
    "inv_pos": lambda x: cp.sum(cp.inv_pos(1 - x)),
    "inv_prod": lambda x: cp.inv_prod(1 - x),
    "kl_div": lambda x: cp.sum(cp.kl_div(x, 0.2)),
    "kron": lambda x: cp.kron(np.ones((1, 2)), square(x)),
    "lambda_max": lambda x: cp.lambda_max(symmetric(x)),
    "lambda_max, not symmetric": lambda x: cp.lambda_max(square(x) + square(x).T),
    "lambda_min": lambda x: cp.lambda_min(symmetric(1 - x)),
    "lambda_sum_largest": lambda x: cp.lambda_sum_largest(cp.diag(x), 2),
    "lambda_sum_smallest": lambda x: cp.lambda_sum_smallest(cp.diag(1 - x), 2),
    "log": lambda x: cp.sum(cp.log(1 - x)),
    "log1p": lambda x: cp.log1p(-x),
    "log_det": lambda x: cp.log_det(symmetric(1 - x)),
    "log_normcdf": lambda x: cp.sum(cp.log_normcdf(-x)),
    "log_sum_exp": cp.log_sum_exp,
    "log_sum_exp, by axis": lambda x: cp.log_sum_exp(square(x), axis=1),
    "loggamma": lambda x: cp.sum(cp.loggamma(x + 2)),
    "logistic": cp.logistic,
    "matrix_frac": lambda x: cp.matrix_frac(x[:2], symmetric(1 - x)),
    "max": lambda x: cp.max(square(x), axis=0),
    "maximum": lambda x: cp.maximum(x[:2], x[2:], 0.1),
    "min": lambda x: cp.min(1 - x),
    "mixed_norm": lambda x: cp.mixed_norm(square(x), 2, 1),
    "norm": cp.norm,
    "norm_inf": cp.norm_inf,
    "norm, nuclear": lambda x: cp.norm(square(x), "nuc"),
    "outer": lambda x: cp.outer(x, np.array([1.0, 2.0])),
    "partial_trace": lambda x: cp.partial_trace(cp.diag(x), (2, 2)),
    "pnorm": lambda x: cp.pnorm(x, 3),
    "pnorm, irrational": lambda x: cp.pnorm(x, np.pi),
    "pnorm, exact": lambda x: cp.pnorm(x, 1.7, approx=False),
    "pnorm, concave": lambda x: cp.pnorm(1 - x, 0.5),
    "pnorm, negative": lambda x: cp.pnorm(1 - x, -1),
    "power": lambda x: cp.power(x, 3),
    "power, irrational": lambda x: cp.sum(cp.power(x, np.e)),
    "power, exact": lambda x: cp.sum(cp.power(x, np.e, approx=False)),
    "power, negative": lambda x: cp.sum(cp.power(1 - x, -2)),
    "ptp": cp.ptp,
    "quad_form": lambda x: cp.quad_form(x, P),
    "quad_form, sparse": lambda x: cp.quad_form(x, sparse.eye_array(4, format="csc")),
    "quad_over_lin": lambda x: cp.quad_over_lin(x[1:], 1 - x[0]),
    "quantum_rel_entr": lambda x: cp.quantum_rel_entr(symmetric(x), np.eye(2) / 2, (2, 2)),
    "rel_entr": lambda x: cp.sum(cp.rel_entr(x, 1 - x)),
    "scalene": lambda x: cp.sum(cp.scalene(x - 0.3, 2, 1)),
    "sigma_max": lambda x: cp.sigma_max(square(x)),
    "sparse matrix": lambda x: sparse.csr_array(np.tril(P)) @ x,
    "sqrt": lambda x: cp.sum(cp.sqrt(1 - x)),
    "std": cp.std,
    "sum_largest": lambda x: cp.sum_largest(x, 2),
    "sum_smallest": lambda x: cp.sum_smallest(1 - x, 3),
    "sum_squares": cp.sum_squares,
    "three dimensions": lambda x: cp.sum(cp.reshape(x, (2, 1, 2), order="C"), axis=2),
    "tr_inv": lambda x: cp.tr_inv(symmetric(1 - x)),
    "tv": cp.tv,
    "tv of a matrix": lambda x: cp.tv(square(x)),
    "upper_tri": lambda x: cp.upper_tri(cp.outer(x, W)),
    "var": cp.var,
    "von_neumann_entr": lambda x: cp.von_neumann_entr(symmetric(x)),
    "xexp": lambda x: cp.sum(cp.xexp(cp.pos(x))),
    "complex abs": lambda x: cp.abs(x[:2] + 1j * x[2:]),
    "complex norm": lambda x: cp.norm(np.fft.fft(np.eye(4)) @ x, 1),
    "complex part": lambda x: cp.real((1 + 2j) * x),
}


def held(atom):
    def constraints(x):
        at_inner = np.real(atom(cp.Constant(INNER)).value)
        value = atom(x)
        at_inner = np.reshape(at_inner, value.shape)
        return [value <= at_inner if value.is_convex() else value >= at_inner]

    return constraints


def with_variable(state, shape=4, **attributes):
    return lambda x: state(x, cp.Variable(shape, **attributes))


def support(x, y):
    return [cp.suppfunc(y, [cp.norm(y, 3) <= 1])(x) <= 1.1]


def least_excess(x, y):
    inner = cp.Problem(cp.Minimize(cp.sum(y)), [y >= x - 0.3, y >= 0])
    return partial_optimize(inner, opt_vars=[y])


def most_room(x, y):
    inner = cp.Problem(cp.Maximize(cp.sum(cp.sqrt(y))), [y <= 1 - x])
    return partial_optimize(inner, opt_vars=[y])


def in_perspective(x, y):
    s = cp.Variable(nonneg=True)
    return [y == x, s == 1 - x[0], cp.perspective(cp.sum_squares(y), s) <= 1.7]


indicator = cp.transforms.indicator
OPEN_ABOVE = np.array([np.inf, 0.3, np.inf, 0.4])

KINDS = {
    "equality": lambda x: [W @ x == W @ INNER],
    "equalities that repeat": lambda x: [x[0] == x[1], 2 * x[1] == 2 * x[0], x[0] <= 0.5],
    "one point": lambda x: [x <= INNER, x >= INNER],
    "Zero": lambda x: [cp.Zero(x[0] - x[1])],
    "NonNeg": lambda x: [cp.NonNeg(INNER - x)],
    "SOC": lambda x: [cp.SOC(1 - x[0], x[1:] / 2)],
    "SOC by rows": lambda x: [cp.SOC(np.array([0.7, 0.7]), square(x), axis=1)],
    "SOC of a scalar": lambda x: [cp.SOC(1 - x[0], x[1])],
    "PSD": lambda x: [symmetric(x) << 1.7 * np.eye(2)],
    "PSD, not symmetric": lambda x: [square(x) << 0.9 * np.eye(2)],
    "PSD of one entry": lambda x: [cp.reshape(x[0], (1, 1), order="C") << 0.5],
    "PSD, Hermitian": lambda x: [cp.bmat([[1 - x[0], 1j * x[1]], [-1j * x[1], 1 - x[2]]]) >> 0],
    "ExpCone": lambda x: [cp.ExpCone(x, np.ones(4), 2.4 - x)],
    "PowCone3D": lambda x: [cp.PowCone3D(1 - x[0], 1 - x[1], x[2], 0.3)],
    "PowCone3D, by entry": lambda x: [cp.PowCone3D(1 - x[:2], 1 - x[2:], x[:2], [0.3, 0.6])],
    "PowCone3DApprox": lambda x: [cp.PowCone3DApprox(1 - x[0], 1 - x[1], x[2], 0.25)],
    "PowConeND": lambda x: [cp.PowConeND(1 - x[:3], x[3], np.array([0.2, 0.3, 0.5]))],
    "RelEntrConeQuad": lambda x: [cp.RelEntrConeQuad(x, 1 - x, cp.Constant(np.ones(4) / 4), 3, 3)],
    "OpRelEntrConeQuad": lambda x: [
        cp.OpRelEntrConeQuad(cp.diag(x[:2]), cp.diag(1 - x[2:]), cp.Constant(np.eye(2)), 2, 2)
    ],
    "complex equality": lambda x: [x[0] + 1j * x[1] == 0.55 + 0.3j],
    "a parameter": lambda x: [cp.Parameter(value=2.0) * cp.sum(x) <= cp.Parameter(value=3.4)],
    "parameters, not DPP": lambda x: [cp.Parameter(value=2.0) ** 3 * cp.norm(x) <= 7],
    "a constant": lambda x: [cp.Constant(1.0) <= 2, cp.sum(x) <= 1.7],
    "a zero row": lambda x: [0 * x[0] <= 0, 0 * x[1] == 0, cp.sum(x) <= 1.7],
    "no entries": lambda x: [x[:0] <= 0, cp.sum(x) <= 1.7],
    "no constraints": lambda x: [],
    "an infinite bound": lambda x: [x <= OPEN_ABOVE],
    "an infinite bound below": lambda x: [-x >= -OPEN_ABOVE, x >= -np.inf],
    "an infinite bound on a curve": lambda x: [cp.square(x) <= OPEN_ABOVE, cp.norm(x) <= np.inf],
    "an infinite bound, moved": lambda x: [x - OPEN_ABOVE <= 0, cp.NonNeg(OPEN_ABOVE - x)],
    "an infinite parameter": lambda x: [x <= cp.Parameter(4, value=OPEN_ABOVE)],
    "an infinite bound on a matrix": lambda x: [square(x) <= OPEN_ABOVE[:2]],
    "a huge bound": lambda x: [x <= np.minimum(OPEN_ABOVE, 1e300)],
    "a free variable": with_variable(lambda x, y: [y >= x, y >= 0.35, cp.sum(y) <= 1.8]),
    "an idle variable": with_variable(lambda x, y: [y >= x, cp.sum(x) <= 1.7]),
    "nonneg": with_variable(lambda x, y: [x + y == INNER], nonneg=True),
    "nonpos": with_variable(lambda x, y: [x - y == INNER], nonpos=True),
    "bounds": with_variable(lambda x, y: [x == y], bounds=[0.1, INNER]),
    "infinite bounds": with_variable(lambda x, y: [x == y], bounds=[-np.inf, OPEN_ABOVE]),
    "a PSD variable": with_variable(
        lambda x, y: [y == 1.7 * np.eye(2) - symmetric(x)], (2, 2), PSD=True
    ),
    "an NSD variable": with_variable(
        lambda x, y: [y == symmetric(x) - 1.7 * np.eye(2)], (2, 2), NSD=True
    ),
    "a diagonal variable": with_variable(
        lambda x, y: [cp.diag(y) == x, cp.trace(y) <= 1.7], (4, 4), diag=True
    ),
    "a sparse variable": with_variable(
        lambda x, y: [y == square(x)], (2, 2), sparsity=([0, 1, 1], [0, 0, 1])
    ),
    "a complex variable": with_variable(
        lambda x, y: [cp.real(y) == x, cp.imag(y) == 0.2, cp.abs(y) <= 0.6], complex=True
    ),
    "a Hermitian variable": with_variable(
        lambda x, y: [cp.real(cp.diag(y)) == 1 - x[:2], y[0, 1] == 0.5j, y >> 0],
        (2, 2),
        hermitian=True,
    ),
    "perspective": with_variable(in_perspective),
    "suppfunc": with_variable(support),
    "suppfunc in a sum": with_variable(
        lambda x, y: [cp.square(cp.pos(cp.suppfunc(y, [y >= 0, y <= 1])(x - 0.3))) <= 0.25]
    ),
    "indicator": lambda x: [indicator([x <= INNER]) <= 0],
    "indicator in a sum": lambda x: [cp.norm(x) + indicator([x[0] <= 0.4]) <= 0.9],
    "indicator of an indicator": lambda x: [indicator([indicator([x <= INNER]) <= 1]) <= 0],
    "partial minimum": with_variable(lambda x, y: [least_excess(x, y) <= 0.5]),
    "partial minimum, squared": with_variable(
        lambda x, y: [cp.square(cp.pos(least_excess(x, y))) <= 0.25]
    ),
    "partial maximum": with_variable(lambda x, y: [most_room(x, y) >= 3]),
}

CONSTRAINTS = {name: held(atom) for name, atom in ATOMS.items()} | KINDS
