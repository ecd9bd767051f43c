"""A long table: a row for each value, with its time and the name of its quantity."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from fusion_sources.cells import Cell, as_text
from fusion_sources.flags import flag
from fusion_sources.layout.contents import Contents
from fusion_sources.layout.decimals import Column
from fusion_sources.layout.numbers import Numbers
from fusion_sources.layout.table import Picks, Table
from fusion_sources.names import tidy
from fusion_sources.reading import Reading
from fusion_sources.rows.joins.inputs import Feed, Track, stamps, time_cells
from fusion_sources.rows.time.clock import NO_TIME, Clock
from fusion_sources.rows.time.order import Piece
from fusion_sources.rows.time.spool import oldest_first, spool
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from protocol.arrays import Array

MOST_NAMES = 20_000


class Entries(NamedTuple):
    """Values of one name."""

    lines: Array
    times: Column
    cells: Column


class Parts(NamedTuple):
    """Where a long table has what."""

    times: list[int]
    names: list[int]
    value: int


def entries(table: Table, parts: Parts, tally: Tally) -> Iterator[dict[str, Entries]]:
    """Each block of the table, by name."""
    picks, count = (
        Picks([], [], verbatim=[*parts.times, *parts.names, parts.value]),
        len(parts.times),
    )
    for lines, _, tallied, verbatim, *_ in table.values(picks, tally):
        times, cells = time_cells(verbatim[:count]), verbatim[-1]
        spelled: dict[tuple[Cell, ...], list[int]] = defaultdict(list)
        for index, name in enumerate(zip(*verbatim[count:-1], strict=True)):
            spelled[name].append(index)
        groups: dict[str, list[int]] = defaultdict(list)
        for name, rows in spelled.items():
            groups[".".join(filter(None, (tidy(as_text(part)) for part in name)))] += rows
        kept = {name: [i for i in sorted(rows) if not tallied[i]] for name, rows in groups.items()}
        tally.skip("without a name", lines[kept.pop("", [])].tolist())
        yield {
            name: Entries(lines[rows], [times[i] for i in rows], [cells[i] for i in rows])
            for name, rows in kept.items()
            if rows
        }


def piece_of(
    own: Entries, block: Mapping[str, Entries], numbers: Numbers, clock: Clock, tally: Tally
) -> Piece:
    """The entries that have a time and no text. Their block may prove the decimal mark."""
    others = [[other.cells for other in block.values()]]
    values, texts, fault = numbers.read(len(own.lines), [own.cells], lambda: others)
    if fault and not tally.live:
        raise SourceError(f"line {own.lines[fault[0]]} {fault[1]}")
    times, local = stamps(clock, own.times, own.lines, tally)
    kept = times != NO_TIME
    for index, (name, cell) in texts.items():
        if kept[index]:
            tally.skip("with text", [int(own.lines[index])], name, as_text(cell))
            kept[index] = False
    return Piece(times, local, own.lines, values).take(np.flatnonzero(kept))


class LongFile:
    """Its rows may be in the order of time, or grouped by name."""

    def __init__(self, table: Table, parts: Parts, clock: Clock, reading: Reading) -> None:
        self._table, self._parts, self._clock, self._reading = table, parts, clock, reading
        self.label, self.tally = table.label, Tally(table.label)
        found: dict[str, Contents] = defaultdict(Contents)
        for block in entries(table, parts, Tally(table.label)):
            for name, own in block.items():
                found[name].add(own.cells, reading)
                clock.learn(own.times)
            if len(found) > MOST_NAMES:
                raise SourceError(
                    f"has over {MOST_NAMES} names: {flag('long')} takes NAME,VALUE, in that order"
                )
        clock.settle()
        self.names, self.contents = list(found), list(found.values())

    def listen(self, wanted: Sequence[str], choosing: bool) -> None:
        """The whole file has been looked at."""

    def feeds(
        self, chosen: Mapping[int, tuple[int, str]], is_complex: bool, stack: ExitStack
    ) -> list[Feed]:
        tally = self.tally = Tally(self.label, self._table.unit)
        held, reading = stack.enter_context(spool()), self._reading
        readers = {
            self.names[index]: (
                index,
                Numbers([name], [self.contents[index]], reading, is_complex=is_complex, live=False),
            )
            for index, (_, name) in chosen.items()
        }
        for block in entries(self._table, self._parts, tally):
            for name in filter(readers.__contains__, block):
                index, numbers = readers[name]
                held.add(index, piece_of(block[name], block, numbers, self._clock, tally))
        feeds = []
        for index, column in chosen.items():
            track = Track([column], reading, tally, named=True)
            pieces = stack.enter_context(closing(oldest_first(held.read(index))))
            feeds.append(Feed(track.columns, track.progress(pieces, self._clock), live=False))
        return feeds
