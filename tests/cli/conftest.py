import json
from dataclasses import dataclass

import pytest

import cvxcube as cc
from cvxcube.cli.main import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def refusal(self):
        """Bad input exits 2, with one line on standard error and nothing else."""
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self.err
        return self.err


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds rats.csv."""
    monkeypatch.chdir(tmp_path)
    cc.rat_litter().to_csv("rats.csv", index=False)

    def run(line, *more):
        return Run(main([*line.split(), *more]), *capsys.readouterr())

    return run
