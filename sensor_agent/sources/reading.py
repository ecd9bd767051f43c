"""What a user says about a file, and what the readers of all formats have in common."""

import codecs
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

from protocol.arrays import Array
from sensor_agent.sources.cells import either, is_number, parse
from sensor_agent.sources.source import SourceError
from sensor_agent.sources.tally import Tally


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of the same names. What is None is found out from the file."""

    target: str | None  # without one, `columns` must be given
    columns: Sequence[str] | None = None
    missing: Sequence[str] = ()
    taps: int = 1
    as_complex: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    channel: int | None = None

    def __post_init__(self) -> None:
        if self.target is None and self.columns is None:
            raise SourceError("name the column of y with --target, or those of g with --columns")
        if self.taps < 1:
            raise SourceError(f"--taps must be 1 or more, not {self.taps}")
        if self.columns is not None and not self.columns:
            raise SourceError("--columns is empty: name some, or leave it out to take them all")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise SourceError(f"--delimiter takes one character, tab or space: {self.delimiter!r}")
        if self.decimal not in (None, ".", ","):
            raise SourceError(f"--decimal takes point or comma, not {self.decimal!r}")
        for value in self.missing:
            several = all(map(is_number, value.split(","))) and parse(value, ",") is None
            if "," in value and (several or None not in (parse(value, "."), parse(value, ","))):
                raise SourceError(
                    f"--missing {value} is unclear: repeat --missing for each value, "
                    "and write numbers without commas"
                )
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise SourceError(
                    f"--encoding {self.encoding} is unknown: try utf-8, cp1252 or the like"
                ) from None

    @property
    def wanted(self) -> list[str]:
        return [*([] if self.target is None else [self.target]), *(self.columns or ())]

    @property
    def anchor(self) -> str:
        """The name by which a table is found among what surrounds it."""
        return self.wanted[0]

    @cached_property
    def missing_numbers(self) -> list[complex]:
        return [value for value in map(either, self.missing) if value is not None]

    def allow(self, kind: str, *options: str) -> None:
        """Refuse the options that mean nothing for this kind of file."""
        for option in ("delimiter", "decimal", "encoding", "header", "sheet", "channel"):
            if option not in options and getattr(self, option) is not None:
                raise SourceError(f"--{option} does not apply to {kind}: leave it out")


class Values(NamedTuple):
    """Consecutive time steps."""

    lines: Array  # (N,) where each stands in the file
    numbers: Array  # (N, columns + 1), the target last; NaN where there is no number
    tallied: Array  # (N,) whether the reader has already said why the row is of no use


class Reader(Protocol):
    """The chosen columns of one file."""

    names: list[str]  # the target last
    complex: bool
    unit: str  # what `Values.lines` counts
    rate: float | None  # rows a second, if the file says
    notes: list[str]  # what the user should know about the choices made

    def values(self, tally: Tally) -> Iterator[Values]: ...
