"""Levels of every type come back from a file as they were."""

import datetime
import decimal
import enum
import uuid
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import cvxcube as cc
from cvxcube.storage import archive
from cvxcube.storage.levels import levels_from, levels_record

DAYS = pd.date_range("2021-03-26", periods=4)
LEVELS = {
    "range": pd.RangeIndex(2, 12, 3),
    "integers": pd.Index([3, -1, 2**62 + 1]),
    "unsigned": pd.Index(np.array([1, 2**64 - 1], dtype=np.uint64)),
    "huge integers": pd.Index([1, 10**30]),
    "floats": pd.Index([0.1, 1e-300, 1 / 3]),
    "truth values": pd.Index([False, True]),
    "text": pd.Index(["007", "7", "", "NaN", "$array", "mère", "名"]),
    "dates": DAYS,
    "early dates": pd.DatetimeIndex(np.array(["1066-10-14", "2500-01-01"], dtype="datetime64[s]")),
    "nanoseconds": pd.to_datetime([1, 2], unit="ns"),
    "named zone": DAYS.tz_localize("Europe/Paris"),
    "utc": DAYS.tz_localize("UTC"),
    "fixed offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5, minutes=30))),
    "durations": pd.to_timedelta([1, 90], unit="min"),
    "quarters": pd.period_range("2020Q1", periods=3, freq="Q-MAR"),
    "intervals": pd.IntervalIndex.from_breaks([0, 1.5, np.inf], closed="left"),
    "intervals of dates": pd.IntervalIndex.from_breaks(DAYS),
    "times of day": pd.Index([datetime.time(9), datetime.time(17, 30, 0, 5)]),
    "tuples": pd.Index([(0, "a"), (1, (2.5, None))], tupleize_cols=False),
    "mixed": pd.Index([1, "1", b"\xff", DAYS[0], decimal.Decimal("1.10"), uuid.UUID(int=5)]),
}
with suppress(AttributeError):  # pandas 2.2 cannot read the zones of dateutil 4
    LEVELS["dateutil zone"] = DAYS.tz_localize("dateutil/Europe/Paris")


@pytest.mark.parametrize("kind", LEVELS)
def test_levels_come_back(kind, tmp_path):
    levels = LEVELS[kind].rename("x")
    archive.write(tmp_path / "file", levels_record(levels))
    found = levels_from(archive.read(tmp_path / "file"))
    assert found.name == "x"
    assert found.tolist() == levels.tolist()
    assert list(map(str, found)) == list(map(str, levels))
    assert list(map(type, found)) == list(map(type, levels))


def test_a_level_that_needs_code_is_refused():
    Colour = enum.Enum("Colour", "red green")
    with pytest.raises(cc.InputError, match="of 'paint' is a Colour.*convert the column"):
        levels_record(pd.Index(list(Colour), name="paint"))
