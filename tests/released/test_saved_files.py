"""Files that a release saved open in every later one. They are never regenerated.

`answers.json` holds what each fit answered before it was saved.
"""

import hashlib
import json
from pathlib import Path

import pytest

import cvxcube as cc
from tests.storage.examples import answers

FOLDER = Path(__file__).with_name("format-1")
DIGEST = "d90ed628e73e8ba9024bc4507d241cefaa726e6f6709d7ac2652bf3886d29e16"
EXPECTED = json.loads((FOLDER / "answers.json").read_text("utf-8"))


def test_no_file_is_changed_or_lost():
    together = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.cvxcube")))
    assert hashlib.sha256(together).hexdigest() == DIGEST


@pytest.mark.parametrize("name", EXPECTED)
def test_it_gives_the_answers_that_it_gave(name):
    found = answers(cc.load(FOLDER / f"{name}.cvxcube"))
    assert "summary" in found
    for question, values in EXPECTED[name].items():
        assert found[question] == pytest.approx(values, rel=1e-5, abs=1e-7, nan_ok=True), question
