"""Reading a large file, as whole processes: the command against pandas and the same fit."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

BY_PANDAS = """
import json, sys, cvxcube as cc, pandas as pd
layout = cc.Layout.from_frame(pd.read_csv(sys.argv[1]), "y", ["site", cc.Ordinal("dose")])
print(json.dumps({"risk": cc.Hypercube(layout).solve().risk}))
"""
# A child's peak memory starts at its parent's, so a small parent starts each one.
LAUNCH = """
import os, subprocess, sys
print(os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)[2].ru_maxrss)
"""


def _process(*arguments):
    """Return the seconds, the peak memory in the system's unit, and the risk."""
    started = time.perf_counter()
    command = [sys.executable, "-c", LAUNCH, sys.executable, *arguments]
    result, peak = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    return time.perf_counter() - started, int(peak), json.loads(result)["risk"]


def against_pandas(rows=2_000_000):
    """Return the medians of five alternating runs, for the command and for pandas."""
    rng = np.random.default_rng(0)
    site, dose = rng.integers(20, size=(2, rows))
    y = (np.sin(dose / 4) + site / 10 + rng.normal(size=rows)).round(6)
    sites = np.array([f"site {k}" for k in range(20)])[site]
    with tempfile.TemporaryDirectory() as folder:
        path = os.fspath(Path(folder, "rows.csv"))
        pd.DataFrame({"site": sites, "dose": dose / 4, "y": y}).to_csv(path, index=False)
        flags = ["--response", "y", "--nominal", "site", "--ordinal", "dose", "--json"]
        jobs = [("-m", "cvxcube", "fit", path, *flags), ("-c", BY_PANDAS, path)]
        runs = [[_process(*job) for job in jobs] for _ in range(5)]
    return [
        list(map(statistics.median, zip(*side, strict=True))) for side in zip(*runs, strict=True)
    ]
