"""What the times of a source's rows mean to its terms."""

import logging
from datetime import UTC, tzinfo
from typing import TYPE_CHECKING

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.layout.table import Values
from fusion_sources.reading import DAY, NO_TIME, Timing
from fusion_sources.rows.pasts import UNKNOWN_TIMES, rows_of_sensors
from fusion_sources.source import SourceError
from fusion_sources.spans import spell_span, zone_named
from fusion_sources.terms import nodes
from fusion_sources.terms.cycles import AS_WRITTEN, ELAPSED, wall_clock
from fusion_sources.terms.evaluation import Program
from fusion_sources.terms.history import Past
from protocol.arrays import Array

if TYPE_CHECKING:
    from fusion_sources.rows.time.clock import Kind

log = logging.getLogger(__name__)

_FEW = 8  # rows, which show no pace
_CLOCKS = {"LOCAL": AS_WRITTEN, "OF_DAY": AS_WRITTEN, "ELAPSED": ELAPSED}  # by the kind of times
_TOLD = {AS_WRITTEN: "times without a zone", ELAPSED: "times since some start"}


class Timekeeper:
    def __init__(self, program: Program, timing: Timing) -> None:
        self._program, self._timing = program, timing
        self.kind: str | None = None  # of the times, as a history names it
        self._zone: tzinfo = UTC
        self._paced = False
        self.restart()

    def restart(self) -> None:
        self._latest: dict[str, int] = {}  # the time of each sensor's latest interval

    def follow(self, kind: "Kind | None", clock: str | None) -> str | None:
        """Return the clock that the terms follow, given the recipe's and the kind of the times."""
        self.kind = kind.name.lower() if kind else None
        if kind is None or not self._program.timed:
            return clock
        for node in self._program.nodes:
            lacks = ("ELAPSED",) if node.text == "hour()" else ("ELAPSED", "OF_DAY")
            if node.kind == "calendar" and kind.name in lacks:
                raise SourceError(
                    f"{node.text} cannot be told from {kind.value}: check {flag('time')}"
                )
        zone = self._timing.zone
        own = _CLOCKS.get(kind.name) or str(zone or UTC)
        clock = clock or own
        if own not in _TOLD and (clock not in _TOLD or (clock == AS_WRITTEN and zone)):
            self._zone = zone if zone and clock == AS_WRITTEN else zone_named(clock)
        elif clock != own:
            remedy = "time" if ELAPSED in (own, clock) else "zone"
            raise SourceError(
                f"the model's terms follow {_TOLD.get(clock, 'times with a zone')}, "
                f"but these are {kind.value}: check {flag(remedy)}"
            )
        return clock

    def shown(self, values: Values) -> Array:
        """The rows' times on the clock that the terms follow. Any numbers will do if none does."""
        if self._program.timed and values.times is not None:
            return wall_clock(values.times, self._zone)
        return values.lines

    def placed(self, past: Past, clock: str | None) -> Past:
        """A past with its times on this source's clock, once that is known."""
        if not past.times or self.kind in (None, clock):
            return past
        if (clock, self.kind) == ("local", "zoned") and self._timing.zone:
            walls = (np.array(own, np.int64) for own in (past.times, past.sampled))
            times, sampled = (2 * own - wall_clock(own, self._timing.zone) for own in walls)
            return past._replace(times=times.tolist(), sampled=sampled.tolist())
        return past._replace(times=UNKNOWN_TIMES, sampled=())

    def check_pace(self, values: Values) -> None:
        """Warn of a cycle that the rows always meet at one point."""
        if self._paced or not self._program.timed or values.times is None:
            return
        times = wall_clock(np.unique(values.times[values.times != NO_TIME]), self._zone)
        self._paced = len(times) > _FEW
        step = int(np.gcd.reduce(np.diff(times))) if self._paced else 0
        waves = nodes.of_kind(self._program.features, "wave")
        if step and (periods := [own.value[1] for own in waves if step % own.value[1] == 0]):
            period = max(periods)
            months = ": m stands for minutes, and a month is about 30.44d" * (period < DAY // 24)
            log.warning(
                "a cycle of %s is constant on rows that are %s apart%s",
                *(nodes.spell_period(period), spell_span(step), months * (step >= DAY)),
            )

    def without_gaps(self, values: Values) -> Values:
        """Put in as many empty rows for a gap as it has intervals, or as the lags reach back."""
        if not self._timing.every or values.times is None:
            return values
        values = values.take(np.flatnonzero(values.times != NO_TIME))
        assert values.times is not None
        empty = np.zeros(len(values.times), int)
        for sensor, rows in rows_of_sensors(values).items() if self._program.reach else ():
            times = values.times[rows]
            # Rounded, since a day may have 23 or 25 hours.
            spans = np.diff(times, prepend=self._latest.get(sensor, times[0])) / self._timing.every
            # A clock that has started again leaves a gap of unknown length.
            empty[rows] = np.where(spans < 0, np.inf, spans.round() - 1).clip(
                0, self._program.reach
            )
            self._latest[sensor] = int(times[-1])
        if not empty.any():
            return values
        wide = values.take(np.repeat(np.arange(len(empty)), empty + 1))
        added = np.ones(len(wide.lines), bool)
        added[np.cumsum(empty + 1) - 1] = False
        assert wide.times is not None
        wide.numbers[added], wide.tallied[added], wide.times[added] = np.nan, True, NO_TIME
        if wide.derived is not None:
            wide.derived[added] = np.nan
        return wide
