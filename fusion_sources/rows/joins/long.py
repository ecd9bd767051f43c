"""A long table: a row for each value, with its time and the name of its quantity."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import NamedTuple

import numpy as np

from fusion_sources.cells import Cell, as_text, either
from fusion_sources.flags import flag
from fusion_sources.layout.contents import Contents
from fusion_sources.layout.decimals import Column
from fusion_sources.layout.numbers import Numbers
from fusion_sources.layout.table import Picks, Table
from fusion_sources.names import first_named, tidy
from fusion_sources.reading import Reading
from fusion_sources.renaming import matched
from fusion_sources.rows.joins.inputs import (
    Chosen,
    Feed,
    Track,
    endings,
    file_feeds,
    stamps,
    time_cells,
)
from fusion_sources.rows.joins.owners import Owners
from fusion_sources.rows.sensors.labels import Labels
from fusion_sources.rows.time.clock import NO_TIME, Clock
from fusion_sources.rows.time.piece import Piece, new_piece
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from protocol.arrays import Array

MOST_NAMES = 20_000


class Entries(NamedTuple):
    """Values of one name."""

    lines: Array
    times: Column
    cells: Column
    retained: Sequence[bool] = ()  # which of them a broker kept from before, if any
    sensors: Sequence[str] = ()  # whose they are, if the input tells


class Parts(NamedTuple):
    """Where a long table has what."""

    times: list[int]
    names: list[int]
    value: int
    naming: list[int]  # the group and the sensor, as far as it has them


def long_name(parts: Sequence[Cell]) -> str:
    return ".".join(filter(None, (tidy(as_text(part)) for part in parts)))


def sensors_of(block: Mapping[str, Entries]) -> dict[int, str]:
    """By line."""
    pairs = (zip(own.lines.tolist(), own.sensors, strict=True) for own in block.values())
    return dict(chain.from_iterable(pairs))


def entries(
    table: Table, parts: Parts, reading: Reading, tally: Tally
) -> Iterator[dict[str, Entries]]:
    """Each block of the table, by name."""
    whose, count = parts.naming, len(parts.times)
    picks = Picks([], [], verbatim=[*parts.times, *parts.names, parts.value, *whose])
    label = Labels(reading, tally).label
    for lines, _, tallied, verbatim, *_ in table.values(picks, tally):
        sensors = [*map(label, *verbatim[-len(whose) :])] if whose else []
        verbatim = verbatim[: len(verbatim) - len(whose)]
        times, cells = time_cells(verbatim[:count]), verbatim[-1]
        spelled: dict[tuple[Cell, ...], list[int]] = defaultdict(list)
        for index, name in enumerate(zip(*verbatim[count:-1], strict=True)):
            spelled[name].append(index)
        groups: dict[str, list[int]] = defaultdict(list)
        for name, rows in spelled.items():
            groups[reading.renames.streamed(long_name(name))] += rows
        kept = {name: [i for i in sorted(rows) if not tallied[i]] for name, rows in groups.items()}
        tally.skip("without a name", lines[kept.pop("", [])].tolist())
        yield {
            name: Entries(
                lines[rows],
                [times[i] for i in rows],
                [cells[i] for i in rows],
                sensors=sensors and [sensors[i] for i in rows],
            )
            for name, rows in kept.items()
            if rows
        }


def with_indicators(block: Mapping[str, Entries], reading: Reading) -> Mapping[str, Entries]:
    """The block, and a name for each level of the text columns that it has."""
    added, names = {}, [*block]
    for text in reading.texts:
        if (at := first_named([text.source], names, whole=True)) is not None:
            own = block[names[at]]
            # A word such as "unavailable" ends a level as it ends a number.
            words = ["" if either(cell) is not None else cell for cell in own.cells]
            for name, values in zip(text.names, text.indicators(own.cells).T, strict=True):
                cells = [v if v == v else w for v, w in zip(values.tolist(), words, strict=True)]
                added[name] = own._replace(cells=cells)
    return {**block, **added} if added else block


def locate_texts(names: Sequence[str], reading: Reading) -> bool:
    """Find the text columns that have other names here. Return whether that is news."""
    found = {name: names[at] for name, at in matched(names, reading.known).items()}
    moved = [text for text in reading.texts if found.get(text.column, text.source) != text.source]
    for text in moved:
        text.source = found[text.column]
    return bool(moved)


class Series:
    """Reads the entries of one name."""

    def __init__(
        self,
        column: tuple[int, str],
        seen: Contents,
        reading: Reading,
        is_complex: bool,
        tally: Tally,
    ) -> None:
        """`column` is its place in the join, and its name there."""
        self._numbers = Numbers(
            [column[1]], [seen], reading, is_complex=is_complex, live=tally.live
        )
        self._reading, self._tally = reading, tally
        self.track = Track([column], reading, tally, named=True)

    def piece(self, own: Entries, block: Mapping[str, Entries], clock: Clock) -> Piece:
        """The entries that have a time, screened. Their block may prove the decimal mark."""
        others, tally = [[other.cells for other in block.values()]], self._tally
        values, _, fault = self._numbers.read(len(own.lines), [own.cells], lambda: others)
        if fault and not tally.live:
            raise SourceError(f"line {own.lines[fault[0]]} {fault[1]}")
        times, bases = stamps(clock, own.times, own.lines, tally)
        ended = endings(own.cells, values[:, 0], self._reading)
        for row in np.flatnonzero(ended & (times != NO_TIME)).tolist():
            tally.skip("with text", [int(own.lines[row])], self.track.name, as_text(own.cells[row]))
        piece = new_piece(times, bases, own.lines, values, ended[:, np.newaxis])
        piece.retained[:] = own.retained or False
        return self.track.screened(piece.take(times != NO_TIME))


class LongFile:
    """Its rows may be in the order of time, or grouped by name."""

    def __init__(self, table: Table, parts: Parts, clock: Clock, reading: Reading) -> None:
        self._table, self._parts, self._clock, self._reading = table, parts, clock, reading
        self.label, self.tally = table.label, Tally(table.label)
        self.naming = len(parts.naming)
        found = self._survey()
        if locate_texts([*found], reading):
            found = self._survey()
        clock.settle()
        self.names, self.contents = list(found), list(found.values())

    def listen(self, wanted: Sequence[str], choosing: bool) -> None:
        """The whole file has been looked at."""

    def feeds(
        self, chosen: Chosen, target: int | None, is_complex: bool, stack: ExitStack
    ) -> list[Feed]:
        tally = self.tally = Tally(self.label, self._table.unit)
        series = {
            self.names[index]: Series(
                column, self.contents[index], self._reading, is_complex, tally
            )
            for index, column in chosen.items()
        }
        owners = Owners(
            {own.track.name: own.track.columns for own in series.values()}, target, tally
        )

        def pieces(block: Mapping[str, Entries]) -> dict[str, Piece]:
            return {
                series[name].track.name: series[name].piece(own, block, self._clock)
                for name, own in block.items()
                if name in series
            }

        blocks = (
            owners.apart(pieces(block), sensors_of(block) if self.naming else None)
            for block in self._blocks(tally)
        )
        return file_feeds(blocks, owners, self._clock.timeline, tally, stack)

    def _survey(self) -> dict[str, Contents]:
        found: dict[str, Contents] = defaultdict(Contents)
        for block in self._blocks(Tally(self.label)):
            for name, own in block.items():
                found[name].add(own.cells, self._reading)
                self._clock.learn(own.times)
            if len(found) > MOST_NAMES:
                raise SourceError(
                    f"has over {MOST_NAMES} names: {flag('long')} takes NAME,VALUE, in that order"
                )
        return found

    def _blocks(self, tally: Tally) -> Iterator[Mapping[str, Entries]]:
        for block in entries(self._table, self._parts, self._reading, tally):
            yield with_indicators(block, self._reading)
