"""The clock that a cycle follows, and a cycle's two coefficients as an amplitude and a peak."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fusion_sources.reading import DAY, NO_TIME, SECOND, TIME_UNITS
from fusion_sources.terms.nodes import Feature, spell_period
from protocol.arrays import Array

# A recipe's clock is one of these, or the name of a zone.
AS_WRITTEN, ELAPSED = "as written", "elapsed"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Zones change their offset only on a quarter of an hour.
_QUARTER = 900 * SECOND
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def wall_clock(times: Array, zone: tzinfo) -> Array:
    """Unix times as the zone's clocks show them."""
    if zone is UTC:
        return times
    known, shown = times != NO_TIME, times.copy()
    quarters, places = np.unique(times[known] // _QUARTER, return_inverse=True)
    moments = (_EPOCH + timedelta(minutes=15 * quarter) for quarter in quarters.tolist())
    offsets = [moment.astimezone(zone).utcoffset() or timedelta() for moment in moments]
    shown[known] += np.array([int(own.total_seconds()) for own in offsets], int)[places] * SECOND
    return shown


class Cycle(NamedTuple):
    """amplitude · cos(2π (time − peak) / period). Times are in nanoseconds since 1970."""

    period: Fraction
    amplitude: float
    peak: float  # the first one

    def describe(self, clock: str | None) -> str:
        zone = "" if clock in (None, AS_WRITTEN, ELAPSED) else f" {clock}"
        return (
            f"cycle of {spell_period(self.period)}: amplitude {self.amplitude:.4g}, "
            f"peak {self._when(clock != ELAPSED, zone)}"
        )

    def _when(self, dated: bool, zone: str) -> str:
        moment = _EPOCH + timedelta(minutes=round(self.peak / TIME_UNITS["min"]))
        if dated and self.period == 7 * DAY:
            return f"on {_WEEKDAYS[moment.weekday()]} at {moment:%H:%M}{zone}"
        if dated and DAY % self.period == 0 and self.period >= TIME_UNITS["h"]:
            return f"at {moment:%H:%M}{zone}"
        longest = max(1, self.period // 2)
        size, unit = max((s, u) for u, s in TIME_UNITS.items() if s <= longest)
        start = "1 January 1970" if dated else "time 0"
        return f"{self.peak / size:.4g}{unit} into each period, counted from {start}{zone}"


def cycles(features: Sequence[Feature], coef: Mapping[str, complex]) -> Iterator[Cycle]:
    """Those cycles that stand alone in g, and whose coefficients are real and not 0."""
    waves = {node.value: coef[name] for name, node in features if node.kind == "wave"}
    for period in dict.fromkeys(period for _, period in waves):
        sine, cosine = (waves.get((function, period), 0) for function in ("sin", "cos"))
        if (sine or cosine) and not (sine.imag or cosine.imag):
            turns = math.atan2(sine.real, cosine.real) / math.tau % 1
            yield Cycle(period, math.hypot(sine.real, cosine.real), turns * period)
