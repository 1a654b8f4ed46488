"""The record of a factor's levels, which keeps their type: a date comes back as a date."""

import datetime
import decimal
import fractions
import uuid
import zoneinfo
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxcube.core.errors import InputError
from cvxcube.storage.archive import Record


def levels_record(levels: pd.Index) -> Record:
    return {"name": levels.name, **_by_kind(levels)}


def _by_kind(levels: pd.Index) -> Record:
    if isinstance(levels, pd.RangeIndex):
        return {"kind": "range", "start": levels.start, "stop": levels.stop, "step": levels.step}
    if isinstance(levels, pd.DatetimeIndex):
        zone = _zone_record(levels.tz)
        return {"kind": "dates", "ticks": levels.asi8, "unit": levels.unit, "zone": zone}
    if isinstance(levels, pd.TimedeltaIndex):
        return {"kind": "durations", "ticks": levels.asi8, "unit": levels.unit}
    if isinstance(levels, pd.PeriodIndex):
        return {"kind": "periods", "ordinals": levels.asi8, "frequency": levels.freqstr}
    if isinstance(levels, pd.IntervalIndex):
        ends = {"left": _by_kind(levels.left), "right": _by_kind(levels.right)}
        return {"kind": "intervals", "closed": levels.closed, **ends}
    if isinstance(levels.dtype, np.dtype) and levels.dtype.kind in "biuf":
        return {"kind": "numbers", "values": levels.to_numpy()}
    if all(isinstance(level, str) for level in levels):
        return {"kind": "text", "values": levels.tolist()}
    return {"kind": "objects", "values": [_value_record(each, levels.name) for each in levels]}


def levels_from(record: Record) -> pd.Index:
    return _of_kind(record).rename(record["name"])


def _of_kind(record: Record) -> pd.Index:
    match record["kind"]:
        case "range":
            return pd.RangeIndex(record["start"], record["stop"], record["step"])
        case "dates":
            dates = pd.DatetimeIndex(record["ticks"].astype(f"datetime64[{record['unit']}]"))
            zone = _zone_from(record["zone"])
            return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)
        case "durations":
            return pd.TimedeltaIndex(record["ticks"].astype(f"timedelta64[{record['unit']}]"))
        case "periods":
            return pd.PeriodIndex.from_ordinals(record["ordinals"], freq=record["frequency"])
        case "intervals":
            left = _of_kind(record["left"])
            right = _of_kind(record["right"])
            return pd.IntervalIndex.from_arrays(left, right, record["closed"])
        case "numbers" | "text":
            return pd.Index(record["values"])
        case "objects":
            values = [value_from(each) for each in record["values"]]
            return pd.Index(values, dtype=object, tupleize_cols=False)
    raise ValueError(record["kind"])


def _zone_record(zone: datetime.tzinfo | None) -> str | float | None:
    """Return a time zone's name, or else its fixed offset from UTC in seconds."""
    if zone is None:
        return None
    # The name as zoneinfo holds it, as pytz does, and at the end of dateutil's file name.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]
    if name and not name.startswith("/"):
        return str(name)
    offset = zone.utcoffset(None)
    if offset is None:
        raise InputError(
            f"the time zone {zone!r} has no name to save; convert the times to a named zone, "
            "as with tz_convert('Europe/Paris')"
        )
    return offset.total_seconds()


def _zone_from(record: str | float | None) -> datetime.tzinfo | None:
    if record is None:
        return None
    if isinstance(record, str):
        return zoneinfo.ZoneInfo(record)
    return datetime.timezone(datetime.timedelta(seconds=record))


class _AsText(NamedTuple):
    """How the values of one type are written as text, and read back."""

    type: type
    write: Callable[[Any], str]
    read: Callable[[str], Any]


_AS_TEXT = {
    "bytes": _AsText(bytes, bytes.hex, bytes.fromhex),
    "complex": _AsText(complex, str, complex),
    "date": _AsText(datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "decimal": _AsText(decimal.Decimal, str, decimal.Decimal),
    "fraction": _AsText(fractions.Fraction, str, fractions.Fraction),
    "time": _AsText(datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "uuid": _AsText(uuid.UUID, str, uuid.UUID),
}
_COLLECTIONS = {"tuple": tuple, "frozenset": frozenset}
_INDEXED = (datetime.datetime, datetime.timedelta, pd.Period, pd.Interval)


def value_record(value: Any) -> Any:
    """Return the record of one value of a kind that a level may have."""
    return _value_record(value, None)


def _value_record(value: Any, factor: str | None) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, _INDEXED):
        return {"type": "indexed", "value": _by_kind(pd.Index([value]))}
    for name, collection in _COLLECTIONS.items():
        if isinstance(value, collection):
            return {"type": name, "value": [_value_record(each, factor) for each in value]}
    for name, as_text in _AS_TEXT.items():
        if type(value) is as_text.type:
            return {"type": name, "value": as_text.write(value)}
    raise InputError(
        f"the level {value!r} of {factor!r} is a {type(value).__name__}, which cannot be rebuilt "
        "without its code; convert the column to text or to numbers, and fit again"
    )


def value_from(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    name = record["type"]
    if name == "indexed":
        return _of_kind(record["value"])[0]
    if name in _COLLECTIONS:
        return _COLLECTIONS[name](map(value_from, record["value"]))
    return _AS_TEXT[name].read(record["value"])
