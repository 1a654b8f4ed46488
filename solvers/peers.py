"""The other programs: mgcv and lme4 through Rscript, mgcv-rust, and whittaker-eilers."""

import shutil
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np


class Missing(Exception):
    """A peer is not installed; the message says how to get it."""


@cache
def _has(package):
    check = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def require_r(*packages):
    for package in packages:
        if not _has(package):
            command = f"apt install r-cran-{package.lower()} libopenblas0-pthread"
            raise Missing(f"{package} is not installed: {command}")


def run_r(script, frame, argument):
    """Return the seconds of an R script's job on a table, and its answer."""
    require_r(*([script] if script in ("mgcv", "lme4") else ["mgcv", "lme4"]))
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(table := Path(folder, "table.csv"), index=False)
        command = ["Rscript", Path(__file__).with_name(f"{script}.R"), table, str(argument)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, *answer = map(float, printed.split())
    return seconds, np.array(answer)


def whittaker(nu, order, size):
    try:
        from whittaker_eilers import WhittakerSmoother
    except ImportError:
        raise Missing("whittaker-eilers is not installed: pip install whittaker-eilers") from None
    return WhittakerSmoother(lmbda=nu, order=order, data_length=size)


def whittaker_optimal(y):
    """The errors are independent, so its option for serial correlation is off."""
    found = whittaker(1.0, 2, len(y)).smooth_optimal(y, break_serial_correlation=False)
    return np.array(found.get_optimal().get_smoothed())


def mgcv_rust(X, y, knots=10):
    """Fit a smooth of each column by REML. The default number of knots is the package's own."""
    try:
        from mgcv_rust import Gam
    except ImportError:
        raise Missing("mgcv-rust is not installed: pip install mgcv-rust") from None
    with warnings.catch_warnings(action="ignore"):  # of columns with few values
        return Gam(list(X), method="REML", k_default=knots).fit(X, y.to_numpy(float))
