"""Random formulas with odd column names: the span of their lines and contrasts, against R's."""

import shutil
import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import cvxcube as cc
from solvers import random_formulas
from solvers.peers import Missing

COLUMNS = ["formulas", "R's span", "wider, with a warning", "none differs in silence"]


def fits_by_r(formulas, frame):
    """Return a row for each formula: its least-squares fit, and then its rank."""
    if not shutil.which("Rscript"):
        raise Missing("R is not installed: apt install r-base-core")
    with tempfile.TemporaryDirectory() as folder:
        table, listing, answers = (Path(folder, name) for name in ("table", "formulas", "answers"))
        frame.to_csv(table, index=False)
        listing.write_text("\n".join(formulas) + "\n")
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, table, listing, answers], check=True)
        return np.loadtxt(answers)


def verdict(formula, frame, fitted_by_r, rank_by_r):
    """Two spans are equal if they give one fit to a random response."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = cc.FormulaModel(formula, frame)
    fit = cc.LeastSquares(model).solve()
    if np.allclose(fit.fitted, fitted_by_r):
        return "same"
    announced = any("takes in" in str(each.message) for each in caught)
    return "wider" if announced and fit.edf > rank_by_r else "silent"


def spans(count=1000):
    rng = np.random.default_rng(0)
    frame = random_formulas.table(rng)
    expressions = [random_formulas.expression(rng) for _ in range(count)]
    answers = fits_by_r([random_formulas.spelt(each) for each in expressions], frame)
    verdicts = Counter()
    for expression, answer in zip(expressions, answers, strict=True):
        names = random_formulas.odd_names(rng)
        formula = random_formulas.spelt(expression, names)
        verdicts[verdict(formula, frame.rename(columns=names), answer[:-1], answer[-1])] += 1
    yield [str(count), str(verdicts["same"]), str(verdicts["wider"]), not verdicts["silent"]]


PARTS = [spans]
