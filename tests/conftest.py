import os
from pathlib import Path

import pandas as pd
import pytest

import cvxcube as cc

os.environ.setdefault("MPLBACKEND", "Agg")

# What `make quick` runs: the promises, the published figures, and a pass through each layer.
QUICK = (
    "cvxcube/",  # the examples in docstrings
    "tests/released/",
    "tests/storage/",
    "tests/test_architecture.py",
    "tests/test_package.py",
    "tests/test_published.py",
    "tests/cli/test_conclusions.py",
    "tests/estimators/test_shaped.py",
    "tests/estimators/losses/test_references.py",
    "tests/results/test_conclusions.py",
)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("CVXCUBE_DATA")
    if not folder:
        pytest.skip("set CVXCUBE_DATA to the folder of published data sets (docs/architecture.md)")
    return Path(folder)


@pytest.fixture(scope="session")
def table(data_dir):
    return lambda name: pd.read_csv(data_dir / f"{name}.csv")


@pytest.fixture(scope="session")
def nist(data_dir):
    """Read a NIST file as its header lines and its data."""

    def read(name):
        lines = (data_dir / "nist" / f"{name}.dat").read_text().splitlines()
        rows = [[float(word) for word in line.split()] for line in lines[60:] if line.strip()]
        return lines[:60], pd.DataFrame(rows).to_numpy()

    return read


@pytest.fixture
def rats():
    return cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])


@pytest.fixture(params=["direct", "clarabel", "scs"])
def solver(request):
    return request.param


@pytest.fixture(params=["clarabel", "scs"])
def conic(request):
    return request.param


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.nodeid.startswith(QUICK):
            item.add_marker(pytest.mark.quick)
