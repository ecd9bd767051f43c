"""What a join takes from each of its inputs."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import NamedTuple, Protocol

import numpy as np

from fusion_sources.cells import as_text, either, is_blank
from fusion_sources.layout.columns import Names
from fusion_sources.layout.contents import Contents
from fusion_sources.layout.decimals import Column
from fusion_sources.layout.table import Table
from fusion_sources.reading import Reading
from fusion_sources.rows.joins.owners import EVERYONE, Blocks, Owners
from fusion_sources.rows.screening import Screen
from fusion_sources.rows.time.clock import NO_TIME, Clock, Stamps, Timeline
from fusion_sources.rows.time.file_order import FileOrder
from fusion_sources.rows.time.piece import Piece
from fusion_sources.tally import Tally
from protocol.arrays import Array

# Home Assistant's words for a device that is away. They end a value, even if said to be missing.
_AWAY = ("unavailable", "unknown")
_MIDNIGHT = re.compile(r"[ T]00:00:00$")

# For each column of an input that is used, its place in the join and its name there.
Chosen = Mapping[int, tuple[int, str]]


class Progress(NamedTuple):
    pieces: Sequence[tuple[Sequence[int], Piece]]  # each with the columns that it holds
    settled: int  # no more rows are expected before this time
    broken: bool = False  # rows were missed after these
    back_to: int | None = None  # if the clock was set back before these, to when
    # The rows that name a sensor. They come after `pieces`, which are for all sensors.
    sensors: Mapping[str, Sequence["Progress"]] = {}


class Feed(NamedTuple):
    """Some of a join's columns, in the order of time."""

    columns: Sequence[int]
    progress: Iterable[Progress]  # that of a file can be gone through again
    live: bool
    direction: int = 1  # 1 if lines are in the order of events, -1 if in the opposite, else 0
    sensor: str = EVERYONE  # of a file's rows


class Input(Protocol):
    label: str
    names: list[str]
    contents: list[Contents]
    tally: Tally  # of the latest pass
    naming: int  # how many its rows may name of their group and their sensor

    def listen(self, wanted: Sequence[str], choosing: bool) -> None:
        """If names become known only as their values come, wait for these, or for all."""

    def feeds(
        self, chosen: Chosen, target: int | None, is_complex: bool, stack: ExitStack
    ) -> list[Feed]:
        """`target` is the place of y in the join, if it has one."""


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


def endings(cells: Column, numbers: Array, reading: Reading) -> Array:
    """Where a column has a word in a number's place. An empty or missing value says nothing."""
    ended = np.zeros(len(numbers), bool)
    for row in np.flatnonzero(np.isnan(numbers)).tolist():
        if cells[row] != "" and either(cells[row]) is None:
            word = as_text(cells[row]).strip().casefold()
            ended[row] = word in _AWAY or word not in reading.missing_words
    return ended


class Track:
    """The way of one series into a join: its columns there, and the screening of its values."""

    def __init__(
        self, chosen: Sequence[tuple[int, str]], reading: Reading, tally: Tally, *, named: bool
    ) -> None:
        self.columns, names = [place for place, _ in chosen], [name for _, name in chosen]
        self._screen, self._tally = Screen(names, reading, tally), tally
        self.name = names[0] if named else ""

    def screened(self, piece: Piece) -> Piece:
        """A row that starts or ends some value is of use. Any other is counted."""
        faults = self._screen.faults(piece.numbers)
        left = void = np.asarray(~piece.reported.any(axis=1))
        for reason, cells in reversed(faults) if void.any() else ():
            new = left & cells.any(axis=1)
            self._tally.skip(reason, piece.lines[new].tolist(), self.name)
            left = left & ~new
        return piece.take(~void)


def file_feeds(
    blocks: Iterable[Blocks], owners: Owners, timeline: Timeline, tally: Tally, stack: ExitStack
) -> list[Feed]:
    """Read all of a file's screened series, and make a feed of each, for each sensor."""
    file = stack.enter_context(TemporaryFile())  # noqa: SIM115
    orders: dict[str, FileOrder] = defaultdict(lambda: FileOrder(file, timeline, tally))
    for block in blocks:
        for sensor, own in block.items():
            orders[sensor].push(own)
    feeds, mixed = [], EVERYONE in orders and len(orders) > 1
    for sensor, order in (orders or {EVERYONE: orders[EVERYONE]}).items():
        spools, direction = order.finish(), 0 if order.grouped else order.direction
        for name, columns in owners.columns.items():
            places = owners.places(name, shared=sensor == EVERYONE) if mixed else slice(None)
            if own_columns := np.array(columns)[places].tolist():
                replay = _Replay(own_columns, spools.get(name, ()), places)
                feeds.append(Feed(own_columns, replay, False, direction, sensor))
    return feeds


class _Replay:
    def __init__(
        self, columns: Sequence[int], pieces: Iterable[Piece], places: list[int] | slice
    ) -> None:
        """`places` are those of the columns within the pieces."""
        self._columns, self._pieces, self._places = columns, pieces, places

    def __iter__(self) -> Iterator[Progress]:
        for piece in self._pieces:
            numbers, ended = piece.numbers[:, self._places], piece.ended[:, self._places]
            own = piece._replace(numbers=numbers, ended=ended)
            yield Progress([(self._columns, own)], int(piece.times[-1]))
