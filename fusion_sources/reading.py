"""What a user says about a source."""

import codecs
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any, Protocol

from fusion_sources.cells import Cell, either, is_number, parse
from fusion_sources.flags import flag
from fusion_sources.renaming import Renames
from fusion_sources.source import SourceError
from protocol.arrays import Array

NO_TIME = -(2**62)  # stands for a time that is not known
SECOND = 10**9
DAY = 86_400 * SECOND
TIME_UNITS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": SECOND,
    "min": 60 * SECOND,
    "h": 3600 * SECOND,
    "d": DAY,
}
DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The options of the same names. Spans are in nanoseconds."""

    time: Sequence[str] = ()
    join: Sequence[str] = ()
    long: Sequence[str] | None = None
    every: int | None = None
    max_age: int | None = None
    changes_only: Sequence[str] | None = None
    dates: str | None = None
    zone: tzinfo | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        if not all(spec.strip("+ ") for spec in self.time):
            raise SourceError(f"{flag('time')} is empty: name a column")
        if self.long is not None and len(self.long) != 2:
            raise SourceError(f"{flag('long')} takes two columns, NAME,VALUE")
        if self.every is not None and self.every <= 0:
            raise SourceError(f"{flag('every')} must be above 0")
        if self.dates not in (None, *DATE_ORDERS):
            raise SourceError(f"{flag('dates')} takes {', '.join(DATE_ORDERS)}, not {self.dates!r}")
        if self.time_unit not in (None, *TIME_UNITS):
            raise SourceError(
                f"{flag('time_unit')} takes {', '.join(TIME_UNITS)}, not {self.time_unit!r}"
            )


class TextColumn(Protocol):
    """A column that is read as several inputs, each 1 or 0 for one of its levels."""

    column: str
    source: str  # what the source calls it
    names: list[str]

    def indicators(self, cells: Sequence[Cell]) -> Array:
        """(N, names), with NaN in the rows whose cell is missing."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of the same names. What is None is found out from the file."""

    target: str | None  # without one, `columns` must be given
    others: Sequence[str] = ()  # the other targets, which are inputs only if named as such
    columns: Sequence[str] | None = None
    terms: Sequence[str] = ()
    weight: str | None = None
    model_name: str = ""
    group: str | None = None
    sensor: str | None = None
    sensor_optional: bool = False  # a source that lacks that column is one sensor's
    missing: Sequence[str] = ()
    taps: int = 1
    as_complex: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    channel: int | None = None
    follow: bool = False
    baud: int | None = None
    timing: Timing = Timing()
    renames: Renames = field(default_factory=Renames, compare=False)
    inherited: bool = False  # `columns` are a run's: whole names, in the order of the file
    in_order: bool = False  # rows that are grouped by sensor keep the order of the file
    forecasting: bool = False  # a table may lack the target, whose earlier values are known
    doubting: bool = False  # rows tell what a prediction from them rests on
    # A model's columns, which may have other names here, and what its own source called them.
    known: Mapping[str, str] = field(default_factory=dict)
    literal: Collection[str] = ()  # the source's columns whose names look like terms
    coordinates: bool = False  # `columns` are places, which may well stand far apart
    # What follows from the terms:
    counter: bool = False  # y is the increase of the target
    derived: Sequence[tuple[str, str]] = ()  # sin, cos or increase of a column, before any mean
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of text columns, if known
    inputs: Sequence[str] = ()  # whole names of the columns to read besides `columns`
    spare: Sequence[str] = ()  # likewise, but only if the source has them
    optional: Collection[str] = ()  # the columns in which a missing value does not skip the row
    texts: Sequence[TextColumn] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        if self.taps < 1:
            raise SourceError(f"{flag('taps')} must be 1 or more, not {self.taps}")
        if self.columns is not None and not (self.columns or self.inputs or self.terms):
            raise SourceError(
                f"{flag('columns')} is empty: name some, or leave it out to take them all"
            )
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise SourceError(
                f"{flag('delimiter')} takes one character, tab or space: {self.delimiter!r}"
            )
        if self.decimal not in (None, ".", ","):
            raise SourceError(f"{flag('decimal')} takes point or comma, not {self.decimal!r}")
        for value in self.missing:
            several = all(map(is_number, value.split(","))) and parse(value, ",") is None
            if "," in value and (several or None not in (parse(value, "."), parse(value, ","))):
                raise SourceError(
                    f"{flag('missing')} {value} is unclear: "
                    f"repeat {flag('missing')} for each value, "
                    "and write numbers without commas"
                )
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise SourceError(
                    f"{flag('encoding')} {self.encoding} is unknown: try utf-8, cp1252 or the like"
                ) from None

    @property
    def wanted(self) -> list[str]:
        names = [self.target, *(self.columns or ()), *self.inputs, self.weight]
        return [name for name in names if name is not None]

    @cached_property
    def indicators(self) -> dict[str, str]:
        """The text column that each indicator is read from."""
        return {name: text.column for text in self.texts for name in text.names}

    @cached_property
    def anchors(self) -> list[str]:
        """Names of which a table has one, and by which it is found among what surrounds it."""
        times = [name for spec in self.timing.time for name in (spec, spec.split("+")[0])]
        return list(dict.fromkeys(times)) or self.wanted[:1]

    @cached_property
    def missing_numbers(self) -> list[complex]:
        return [value for value in map(either, self.missing) if value is not None]

    @cached_property
    def missing_words(self) -> set[str]:
        return {word.strip().casefold() for word in self.missing}

    def respelled(self, spell: Callable[[str], str]) -> "Reading":
        """With other names for the columns that the options name."""
        timing, lists = self.timing, ("others", "columns", "inputs", "spare")

        def spelled(holder: object, options: Sequence[str]) -> dict[str, Any]:
            given = {option: getattr(holder, option) for option in options}
            return {
                option: spell(names) if isinstance(names, str) else tuple(map(spell, names))
                for option, names in given.items()
                if names
            }

        return replace(
            self,
            **spelled(self, ("target", "weight", "group", "sensor", *lists)),
            timing=replace(timing, **spelled(timing, ("time", "long", "changes_only"))),
        )

    def allow(self, kind: str, *options: str) -> None:
        """Refuse the options that mean nothing for this kind of file, unless it has partners."""
        for option in ("delimiter", "decimal", "encoding", "header", "sheet", "channel"):
            if option not in options and getattr(self, option) is not None and not self.timing.join:
                raise SourceError(f"{flag(option)} does not apply to {kind}: leave it out")
