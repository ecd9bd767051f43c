"""What a join takes from each of its inputs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple, Protocol

import numpy as np

from fusion_sources.cells import as_text, is_blank
from fusion_sources.layout.columns import Names
from fusion_sources.layout.contents import Contents
from fusion_sources.layout.decimals import Column
from fusion_sources.layout.table import Table
from fusion_sources.reading import Reading
from fusion_sources.rows.screening import Screen
from fusion_sources.rows.time.clock import NO_TIME, Clock, Stamps
from fusion_sources.rows.time.order import Order, Piece
from fusion_sources.tally import Tally
from protocol.arrays import Array

_MIDNIGHT = re.compile(r"[ T]00:00:00$")


class Progress(NamedTuple):
    pieces: Sequence[tuple[Sequence[int], Piece]]  # each with the columns that it holds
    settled: int  # no more rows are expected before this time
    broken: bool = False  # rows were missed after these


class Feed(NamedTuple):
    """Some of a join's columns, in the order of time."""

    columns: Sequence[int]
    progress: Iterator[Progress]
    live: bool


class Input(Protocol):
    label: str
    names: list[str]
    contents: list[Contents]
    tally: Tally  # of the latest pass

    def listen(self, wanted: Sequence[str], choosing: bool) -> None:
        """If names become known only as their values come, wait for these, or for all."""

    def feeds(
        self, chosen: Mapping[int, tuple[int, str]], is_complex: bool, stack: ExitStack
    ) -> list[Feed]:
        """`chosen` gives each own column that is used its place in the join, and its name there."""


def find_parts(table: Table, specs: Sequence[str]) -> tuple[str, list[int]] | None:
    """The first of `specs` that the table has, and its columns: Date+Time is two."""
    names = Names(table.names)
    for find in (names.whole, names.loose):
        for spec in specs:
            for parts in ([spec], spec.split("+")):
                found = [find(part) for part in parts]
                if all(len(own) == 1 for own in found):
                    return spec, [own[0] for own in found]
    return None


def time_cells(parts: Sequence[Column]) -> Column:
    if len(parts) == 1:
        return parts[0]
    # A workbook gives a date as its midnight.
    dates = [_MIDNIGHT.sub("", as_text(cell).strip()) for cell in parts[0]]
    return [
        "" if any(map(is_blank, cells)) else " ".join(map(as_text, cells))
        for cells in zip(dates, *parts[1:], strict=True)
    ]


def stamps(clock: Clock, cells: Column, lines: Array, tally: Tally) -> Stamps:
    """Read times, and count the rows that have none. A live input's first times teach its clock."""
    if not clock.settled:
        clock.learn(cells)
        if clock.informed or tally.count("without a time") >= 20:
            clock.settle()
    found = clock.read(cells)
    if len(lacking := np.flatnonzero(found.times == NO_TIME)):
        tally.skip("without a time", lines[lacking].tolist(), example=as_text(cells[lacking[0]]))
    return found


class Track:
    """The way of one device's rows into a join: screened, then put in order."""

    def __init__(
        self, chosen: Sequence[tuple[int, str]], reading: Reading, tally: Tally, *, named: bool
    ) -> None:
        self.columns, names = [place for place, _ in chosen], [name for _, name in chosen]
        self._screen, self._tally = Screen(names, reading, tally), tally
        self._column = names[0] if named else ""
        self.order = Order(tally, reading.timing.zone, self._column)

    def push(self, piece: Piece, of_day: bool) -> tuple[Sequence[int], Piece]:
        """A row with some values is of use. One with none is counted."""
        faults = self._screen.faults(piece.numbers)
        left = void = np.asarray(np.isnan(piece.numbers).all(axis=1))
        for reason, cells in reversed(faults) if void.any() else ():
            new = left & cells.any(axis=1)
            self._tally.skip(reason, piece.lines[new].tolist(), self._column)
            left = left & ~new
        return self.columns, self.order.push(piece.take(~void), of_day)

    def finish(self) -> list[tuple[Sequence[int], Piece]]:
        return [(self.columns, held)] if (held := self.order.finish()) else []

    def progress(self, pieces: Iterator[Piece], clock: Clock) -> Iterator[Progress]:
        for piece in pieces:
            yield Progress([self.push(piece, clock.of_day)], self.order.latest)
        yield Progress(self.finish(), self.order.latest)
