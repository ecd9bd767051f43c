"""Samples' times. On the wire and in the journal, a time is the seconds since 1970 in UTC."""

import math
from datetime import UTC, datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np

from protocol.arrays import Array

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The years 1 to 9999, which a `datetime` can hold.
EARLIEST, LATEST = -62_135_596_800.0, 253_402_300_799.0


def read_times(times: Any, count: int) -> Array:
    """The seconds of so many samples, from one time or from one for each. NaN is no time."""
    given = np.asarray(times)
    if given.shape not in ((), (count,)):
        raise ValueError(f"time has shape {given.shape}: give one for each of the {count} samples")
    if given.dtype.kind == "M":
        given = (given.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    elif given.dtype.kind not in "fiu":
        given = np.array([_seconds(time) for time in given.ravel().tolist()])
    seconds = np.full(count, given, float)
    if np.count_nonzero(wild := (seconds < EARLIEST) | (seconds > LATEST)):
        raise ValueError(
            f"the time of sample {wild.argmax()} is {seconds[wild][0]:g}, outside the years "
            "1 to 9999: a number is taken as the seconds since 1970"
        )
    return seconds


def from_nanoseconds(times: Array) -> Array:
    """A source's times as seconds, to the microsecond, which is all that a float can hold."""
    return np.asarray(times // 1000 / 1e6)


def as_datetime(seconds: float | None) -> datetime | None:
    return None if seconds is None or math.isnan(seconds) else _EPOCH + timedelta(0, seconds)


def _seconds(time: object) -> float:
    if isinstance(time, str):
        time = datetime.fromisoformat(time)
    # pandas' NaT passes for a `datetime`, and like NaN it differs from itself.
    if time is None or time != time:
        return math.nan
    if isinstance(time, datetime):
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    if isinstance(time, Real) and not isinstance(time, bool):
        return float(time)
    raise ValueError(f"a time is a datetime, ISO 8601 text or seconds since 1970, not {time!r}")
