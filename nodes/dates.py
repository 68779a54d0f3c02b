"""Dates and durations of any library, on common scales."""

from __future__ import annotations

import datetime
from typing import Any, NamedTuple

import numpy as np

_NANOSECONDS = {"W": 604_800 * 10**9, "D": 86_400 * 10**9, "h": 3600 * 10**9, "m": 60 * 10**9}
_NANOSECONDS |= {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_EPOCH = datetime.datetime(1970, 1, 1)


class Time(NamedTuple):
    """Two times are the same if they have the same place on the same scale."""

    scale: str
    place: int


def as_time(value: Any) -> Time | None:
    """A date, period, time of day or duration; None for anything else, and for NaT. A day is its midnight."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return None if np.isnat(value) else _from_numpy(value)
    if isinstance(value, datetime.timedelta):
        return Time("duration", _length(value) + getattr(value, "nanoseconds", 0))
    if isinstance(value, datetime.datetime):
        return _from_datetime(value) if value == value else None
    if isinstance(value, datetime.date):
        return _from_datetime(datetime.datetime.combine(value, datetime.time()))
    if isinstance(value, datetime.time):
        return Time("time of day", _from_datetime(datetime.datetime.combine(_EPOCH, value)).place)
    if hasattr(value, "ordinal") and hasattr(value, "freqstr"):
        return Time(f"periods of {value.freqstr}", value.ordinal)
    return None


def _length(duration: datetime.timedelta) -> int:
    return ((duration.days * 86_400 + duration.seconds) * 10**6 + duration.microseconds) * 1000


def _from_datetime(value: datetime.datetime) -> Time:
    on_the_clock = datetime.datetime.combine(value.date(), value.time()) - _EPOCH
    place = _length(on_the_clock) + getattr(value, "nanosecond", 0)
    offset = value.utcoffset()
    return Time("clock", place) if offset is None else Time("UTC", place - _length(offset))


def _from_numpy(value: Any) -> Time:
    is_date = isinstance(value, np.datetime64)
    if is_date and np.datetime_data(value.dtype)[0] in ("Y", "M"):
        value = value.astype("datetime64[D]")
    unit, multiple = np.datetime_data(value.dtype)
    count = int(value.astype("int64")) * multiple
    scale = "clock" if is_date else "duration"
    if unit not in _NANOSECONDS:
        return Time(f"{scale} in {unit}", count)
    return Time(scale, count * _NANOSECONDS[unit])
