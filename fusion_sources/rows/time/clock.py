"""Reading a column of times, as nanoseconds since 1970."""

import logging
import math
import re
from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from enum import Enum, IntEnum
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fusion_sources.cells import Cell, as_text, parse
from fusion_sources.flags import flag
from fusion_sources.layout.decimals import Column, proven_marks
from fusion_sources.reading import DATE_ORDERS, DAY, SECOND, TIME_UNITS, Reading, Timing
from fusion_sources.reading import NO_TIME as NO_TIME
from fusion_sources.rows.time.fields import Fields
from fusion_sources.rows.time.spelling import Spelled, lacks_year, spelled
from fusion_sources.source import SourceError
from fusion_sources.spans import unix_unit
from protocol.arrays import Array

log = logging.getLogger(__name__)

END = 7 * 10**18
EPOCH = datetime(1970, 1, 1)
_EARLIEST = -(22 * 10**17)
# A spreadsheet counts days from the end of 1899. These are the years 1982 to 2064.
_SERIAL_EPOCH, _SERIALS = 25_569, (30_000, 60_000)
_DIGITS_OF_A_DATE = re.compile(r"(?:19\d|20[0-3])\d(?:0[1-9]|1[0-2])(?:[0-3]\d(?:\d\d){0,3})?")
# Unix times of our years can look like these, but not so many in a row.
_TOO_EARLY, _MANY = re.compile(r"1[78]\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d)?)?"), 48
_NAMED_UNIT = re.compile(r"(?:[(\[_/ ]|^)(ns|us|µs|ms|millis|micros|s|sec|min|h)[)\]]?$")
_ALIASES = {"µs": "us", "millis": "ms", "micros": "us", "sec": "s"}


class Kind(Enum):
    ZONED = "times with a zone"
    LOCAL = "times without a zone"
    OF_DAY = "times of day without a date"
    ELAPSED = "times since some start"


class Basis(IntEnum):
    """What must still be done to a time, with the help of the rows before it."""

    ABSOLUTE = 0
    WALL = 1  # it is as a wall clock shows it, and a zone's offset must come off
    OF_DAY = 2  # it starts again at midnight


class Stamps(NamedTuple):
    times: Array  # (N,) NO_TIME where there is none
    bases: Array  # (N,) the Basis of each


class Timeline:
    """Sees to it that all the times of one source can be compared."""

    def __init__(self, timing: Timing) -> None:
        self.zone = timing.zone
        self.durations = False  # whether some times without a date are no times of day
        self._first: tuple[Kind, str] | None = None
        self._offsets: list[int] = []

    @property
    def kind(self) -> Kind | None:
        """Known once the first time has been read."""
        return self._first[0] if self._first else None

    def after_restart(self, count: int, offset: int, step: int) -> int:
        """What to add to times after `count` earlier restarts. Series that nearly agree, agree."""
        if count == len(self._offsets):
            self._offsets.append(offset)
        return self._offsets[count] if abs(self._offsets[count] - offset) <= 10 * step else offset

    def admit(self, kind: Kind, where: str) -> None:
        kind = Kind.ZONED if kind is Kind.LOCAL and self.zone else kind
        first, there = self._first = self._first or (kind, where)
        if kind is not first:
            remedy = (
                f"give the zone of those without one, such as {flag('zone')} Europe/Berlin or "
                f"{flag('zone')} UTC"
                if {kind, first} == {Kind.ZONED, Kind.LOCAL}
                else f"check {flag('time')} and {flag('time_unit')}"
            )
            raise SourceError(
                f"{kind.value} ({where}) cannot be mixed with {first.value} ({there}): {remedy}"
            )

    def spell(self, time: int) -> str:
        kind = self.kind or Kind.ELAPSED
        if kind is Kind.ELAPSED:
            return f"{time / SECOND:.15g}"
        moment = EPOCH + timedelta(microseconds=time // 1000)
        if kind is Kind.OF_DAY and self.durations:
            return f"{time // (DAY // 24):02}{moment.time().isoformat()[2:]}"
        if kind is Kind.ZONED:
            moment = moment.replace(tzinfo=UTC).astimezone(self.zone or UTC)
        return (moment.time() if kind is Kind.OF_DAY else moment).isoformat()


class Clock:
    """One column of times. Before it reads, it learns from all of a file or a live start."""

    def __init__(self, name: str, label: str, reading: Reading, timeline: Timeline) -> None:
        self._name, self._label, self.timeline = name, label, timeline
        self._timing, self._mark = reading.timing, reading.decimal
        self._missing = reading.missing_numbers
        self._dates, self._fields = _DateOrder(), Fields(name)
        self._kinds: dict[Kind, str] = {}  # with an example of each
        self._numbers = self._texts = self._too_early = 0
        self._daily = False  # whether any date names its day
        self._low, self._high, self._whole, self._example = math.inf, -math.inf, True, ""
        self._unix: Counter[str] = Counter()  # how many numbers fit each unit of Unix time
        self._durations = False
        self._order = self._unit = ""
        self._notes: list[str] = []

    def learn(self, cells: Column) -> None:
        self._mark = self._mark or proven_marks([cells[:100]])[0]
        for cell in cells:
            found = self._parse(cell)
            if isinstance(found, Spelled):
                self._texts += 1
                self._kinds.setdefault(_kind(found), as_text(cell))
                self._durations |= found.duration
                if found.days:
                    self._daily |= not found.coarse
                    self._dates.see(found.days, as_text(cell))
            elif found is not None:
                self._numbers += 1
                self._low, self._high = min(self._low, found), max(self._high, found)
                self._unix[unix_unit(found)] += 1
                self._whole &= found == int(found)
                if self._too_early == self._numbers - 1:
                    self._too_early += bool(_TOO_EARLY.fullmatch(as_text(cell).strip()))
            self._example = self._example or as_text(cell).strip()

    @property
    def informed(self) -> bool:
        return bool(self._numbers or self._texts)

    @property
    def settled(self) -> bool:
        return bool(self._order or self._unit)

    def settle(self) -> None:
        if not self.informed and lacks_year(self._example):
            raise SourceError(
                f"{flag('time')} {self._name!r} holds dates without a year, such as "
                f"{self._example[:40]!r}: add the year to them, or name a column that has it, "
                f"as in {flag('time')} '{self._name}+Year'"
            )
        if self._too_early == self._numbers >= _MANY and not self._timing.time_unit:
            raise SourceError(
                f"{self._example!r} in {self._name!r} seems to be a date before 1900, which cannot "
                f"be read: if it is a count of seconds, give {flag('time_unit')} s"
            )
        if not self.informed:
            found = f"text such as {self._example[:40]!r}" if self._example else "nothing"
            raise SourceError(
                f"{flag('time')} {self._name!r} holds {found}, which is no date or time"
            )
        if self._numbers > self._texts:
            self._unit, kind = self._scale()
            self._kinds = {kind: self._example}
        else:
            self._order = self._dates.settle(self._timing.dates, self._notes)
            # Among dated times, a lone time of day is a damaged one.
            if len(self._kinds) > 1:
                self._kinds.pop(Kind.OF_DAY, None)
            self.timeline.durations |= self._durations and Kind.OF_DAY in self._kinds
        for kind, example in self._kinds.items():
            self.timeline.admit(kind, f"{example!r} in {self._label}")
        for note in self._notes:
            log.info("%s: %s", self._label, note)

    def read(self, cells: Column) -> Stamps:
        times, bases = np.full(len(cells), NO_TIME), np.zeros(len(cells), np.int8)
        for index, cell in enumerate(cells):
            found = self._parse(cell)
            if not isinstance(found, Spelled):
                if found is not None and self._unit:
                    times[index] = self._counted(found)
                    bases[index] = Basis.WALL * (Kind.LOCAL in self._kinds)
            elif self._order and (kind := _kind(found)) in self._kinds:
                day = found.days.get(self._order) if found.days else 0
                # Among whole dates, a lone month is one that was cut short.
                if day is not None and not (found.coarse and self._daily):
                    times[index] = day * DAY + found.clock - (found.offset or 0)
                    bases[index] = self._basis(kind, found)
        return Stamps(times, bases)

    def _basis(self, kind: Kind, found: Spelled) -> Basis:
        self.timeline.durations |= found.duration
        if kind is Kind.OF_DAY and not self.timeline.durations:
            return Basis.OF_DAY
        return Basis.WALL if kind is Kind.LOCAL else Basis.ABSOLUTE

    def _parse(self, cell: Cell) -> Spelled | float | None:
        text = self._fields.rewritten(as_text(cell).strip("\"' \t"))
        if ":" in text or (
            not (self._unit or self._timing.time_unit) and _DIGITS_OF_A_DATE.fullmatch(text)
        ):
            found = spelled(text)
            if found or ":" in text:
                return found
        if isinstance(cell, str) and text.isascii() and text.isdigit() and len(text) < 20:
            number: complex | None = int(text)  # a float has too few digits for nanoseconds
        else:
            number = parse(cell, self._mark or ("." if "." in text else ","))
        if number is None or not text:
            return spelled(text)
        usable = not isinstance(number, complex) and abs(number) < END
        return number.real if usable and number not in self._missing else None

    def _scale(self) -> tuple[str, Kind]:
        """The unit of times that are numbers, and what they count from."""
        named = _NAMED_UNIT.search(self._name.lower())
        unit = self._timing.time_unit or (named and _ALIASES.get(named[1], named[1]))
        ((unix, _),) = self._unix.most_common(1)
        if unix and unit in (None, unix):
            return unix, Kind.ZONED
        if unit in (None, "d") and _SERIALS[0] <= self._low <= self._high <= _SERIALS[1]:
            if self._whole and not unit:
                raise SourceError(
                    f"{self._example!r} in {self._name!r} may be a spreadsheet's date or a count "
                    f"of seconds: give {flag('time_unit')} d or {flag('time_unit')} s"
                )
            self._notes.append(f"{self._name!r} is read as a spreadsheet's dates")
            return "d", Kind.LOCAL
        if not unit:
            self._notes.append(
                f"{self._name!r} is read as seconds; if it is not, give {flag('time_unit')}"
            )
        return unit or "s", Kind.ELAPSED

    def _counted(self, number: float) -> int:
        scale = TIME_UNITS[self._unit]
        if Kind.LOCAL in self._kinds:
            time = _serial(number)
        elif Kind.ZONED in self._kinds and unix_unit(number) != self._unit:  # an unset clock
            return NO_TIME
        else:
            time = int(number) * scale + round((number - int(number)) * scale)
            if isinstance(number, float) and Kind.ZONED in self._kinds:
                time = round(time, -3)  # finer digits are the float's own
        return time if _EARLIEST < time < END else NO_TIME


def _kind(found: Spelled) -> Kind:
    return Kind.OF_DAY if not found.days else Kind.LOCAL if found.offset is None else Kind.ZONED


def _serial(days: float) -> int:
    """The roundest time that these digits can stand for: 45352.04167 is one o'clock sharp."""
    time = round((days - _SERIAL_EPOCH) * DAY)
    digits = max(5, len(repr(days).partition(".")[2]))
    for step in (60 * SECOND, SECOND):
        if abs((near := (time + step // 2) // step * step) - time) <= DAY / 10**digits:
            return near
    return round(time, -6)


class _DateOrder:
    """Which of day, month and year comes first: what the dates of a column leave possible."""

    def __init__(self) -> None:
        self._possible = list(DATE_ORDERS)
        self._latest: Mapping[str, int] = {}
        self._proof = ""
        self._differing: dict[tuple[str, str], str] = {}  # a date on which two orders differ
        self._gradual: set[str] = set()  # orders in which some step is less than a year

    def see(self, days: Mapping[str, int], text: str) -> None:
        if days == self._latest:
            return
        possible = [order for order in self._possible if order in days]
        if not possible:
            raise SourceError(
                f"{self._proof!r} and {text!r} put day and month in different orders: mend the file"
            )
        if possible != self._possible:
            self._possible, self._proof = possible, text
        for pair in combinations(possible, 2):
            if days[pair[0]] != days[pair[1]]:
                self._differing.setdefault(pair, text)
        if self._latest:
            self._gradual |= {o for o in possible if abs(days[o] - self._latest[o]) < 330}
        self._latest = days

    def settle(self, asked: str | None, notes: list[str]) -> str:
        if asked in self._possible:
            return asked
        # 13/03/24 may be in 2013, but not if the next row is then in 2014.
        possible = [order for order in self._possible if order in self._gradual] or self._possible
        for pair in combinations(possible, 2):
            if pair in self._differing:
                raise SourceError(
                    f"{self._differing[pair]!r} may be {' or '.join(possible)}, and no other date "
                    f"tells: give {' or '.join(flag('dates') + ' ' + order for order in possible)}"
                )
        if asked:
            notes.append(f"dates are read {possible[0]}, since {self._proof!r} cannot be {asked}")
        return possible[0]
