"""Outliers, quantiles, and the coverage of bands and tests under a loss."""

import numpy as np
import pandas as pd
from scipy import special

import cvxcube as cc
from solvers import tables

COLUMNS = ["Study", "Case", "Result"]

# Package, table, response, nominal and numeric predictors.
QUANTILE_TABLES = [
    ("MASS", "mcycle", "accel", "", "times"),
    ("MASS", "GAGurine", "GAG", "", "Age"),
    ("MASS", "Boston", "medv", "", "lstat rm"),
    ("ISLR", "Auto", "mpg", "origin", "weight year"),
    ("ISLR", "Wage", "wage", "education", "age"),
    ("datasets", "faithful", "waiting", "", "eruptions"),
    ("datasets", "airquality", "Ozone", "", "Temp Wind"),
    ("datasets", "ChickWeight", "weight", "Diet", "Time"),
    ("carData", "Salaries", "salary", "rank discipline", "yrs.since.phd"),
    ("quantreg", "engel", "foodexp", "", "income"),
]


def _curve_and_groups(rng, rows):
    """Return a table of predictors, and a signal in them."""
    frame = pd.DataFrame({"x": rng.uniform(size=rows), "a": rng.choice(list("abcd"), rows)})
    effects = frame["a"].map({"a": -0.4, "b": 0.0, "c": 0.1, "d": 0.3})
    return frame, (np.sin(5 * frame["x"]) + effects).to_numpy()


def outliers(replicates=40):
    """One row in twenty is moved by 10 to 50 standard deviations."""
    for title, signs in [("both ways", [-1, 1]), ("all upward", [1])]:
        errors = []
        for seed in range(replicates):
            rng = np.random.default_rng(seed)
            frame, signal = _curve_and_groups(rng, 300)
            y = signal + 0.5 * rng.normal(size=300)
            clean = cc.fit("y ~ a + x", frame.assign(y=y)[15:])
            y[:15] += 0.5 * rng.choice(signs, 15) * rng.uniform(10, 50, 15)
            robust = cc.fit("y ~ a + x", frame.assign(y=y), loss=cc.Huber())
            errors.append([np.mean((fit.predict(frame) - signal) ** 2) for fit in (robust, clean)])
        ratio = np.divide(*np.mean(errors, axis=0))
        yield [
            "Huber, 5% outliers",
            title,
            f"{ratio:.2f} times the error of a fit to the clean rows",
        ]


def _held_out_quantile(frame, level):
    """Return the share of rows below cc.fit, and its pinball loss over that of the lines alone."""
    loss = cc.Quantile(level)
    ours = np.empty(len(frame))
    lines = np.empty(len(frame))
    for _, test in frame.groupby("fold"):
        train = frame.drop(index=test.index, columns="fold")
        ours[test.index] = cc.fit("y ~ .", train, loss=loss).predict(test)
        model = cc.FormulaModel("y ~ .", train, loss=loss)
        lines[test.index] = cc.LeastSquares(model).solve().predict(test)
    y = frame["y"].to_numpy(float)
    return np.mean(y < ours), loss.value(y, ours).sum() / loss.value(y, lines).sum()


def quantiles():
    frames = [tables.problem(*each, seed) for seed, each in enumerate(QUANTILE_TABLES)]
    for level in (0.1, 0.9):
        shares, ratios = np.transpose([_held_out_quantile(frame, level) for frame in frames])
        result = (
            f"the held-out share below is off by {np.abs(shares - level).mean():.3f} on average; "
            f"pinball loss {ratios.mean():.2f} of linear quantile regression's, at worst "
            f"{ratios.max():.2f}"
        )
        yield [f"Quantile({level})", f"{len(frames)} real tables", result]


def _draws():
    """Return by loss the inverse link of a signal, and a way to draw responses at some means."""
    return {
        "binomial": (special.expit, lambda rng, mean: rng.binomial(1, mean)),
        "poisson": (np.exp, lambda rng, mean: rng.poisson(mean)),
        "negative_binomial": (np.exp, lambda rng, mean: rng.negative_binomial(2, 2 / (2 + mean))),
        "gamma": (np.exp, lambda rng, mean: rng.gamma(3, mean / 3)),
    }


def coverage(replicates=200):
    for loss, (inverse_link, draw) in _draws().items():
        covered = []
        for seed in range(replicates):
            rng = np.random.default_rng(seed)
            frame, signal = _curve_and_groups(rng, 300)
            mean = inverse_link(signal)
            bands = cc.fit("y ~ a + x", frame.assign(y=draw(rng, mean)), loss=loss).bands()
            new = draw(rng, mean)
            of_new = (bands["prediction_low"] <= new) & (new <= bands["prediction_high"])
            covered.append(
                [np.mean((bands["low"] <= mean) & (mean <= bands["high"])), of_new.mean()]
            )
        of_means, of_new = np.mean(covered, axis=0)
        yield ["95% bands", loss, f"cover {of_means:.1%} of means, and {of_new:.1%} of new rows"]


def tests(replicates=400):
    """The response depends on neither term."""
    with_errors = (np.asarray, lambda rng, mean: mean + rng.standard_t(3, len(mean)))
    cases = _draws() | {cc.Huber(): with_errors, cc.Quantile(0.5): with_errors}
    for loss, (inverse_link, draw) in cases.items():
        rejected = []
        for seed in range(replicates):
            rng = np.random.default_rng(seed)
            frame, _ = _curve_and_groups(rng, 300)
            frame["y"] = draw(rng, inverse_link(np.zeros(300)))
            fit = cc.LeastSquares(cc.FormulaModel("y ~ a + x", frame, loss=loss)).solve()
            p_values = [*cc.anova(fit.model)["p_value"], cc.anova(fit)["p_value"]["x"]]
            rejected.append(np.less(p_values, 0.05))
        rates = "{:.1%} for a factor, {:.1%} for a line, {:.1%} for a curve"
        yield ["tests at 5% reject", str(loss), rates.format(*np.mean(rejected, axis=0))]


PARTS = [outliers, quantiles, coverage, tests]
