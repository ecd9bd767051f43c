"""A table with a time in each row, and a column for each quantity."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from fusion_sources.layout.table import Picks, Table
from fusion_sources.reading import Reading
from fusion_sources.rows.joins.inputs import Feed, Track, stamps, time_cells
from fusion_sources.rows.time.clock import NO_TIME, Clock
from fusion_sources.rows.time.order import Piece
from fusion_sources.rows.time.spool import oldest_first
from fusion_sources.tally import Tally


class Wide:
    def __init__(self, table: Table, times: list[int], clock: Clock, reading: Reading) -> None:
        self._table, self._times, self._clock, self._reading = table, times, clock, reading
        self.label, self.names = table.label, table.names
        contents = table.survey(times[0], choosing=reading.columns is None)
        self.contents = [
            replace(seen, beside=True) if index in times else seen
            for index, seen in enumerate(contents)
        ]
        self.tally = Tally(table.label, table.unit, table.live)
        if not table.live:
            for values in table.values(Picks([], [], verbatim=times), Tally(table.label)):
                clock.learn(time_cells(values.verbatim))
            clock.settle()

    def listen(self, wanted: Sequence[str], choosing: bool) -> None:
        """The header has told all names."""

    def feeds(
        self, chosen: Mapping[int, tuple[int, str]], is_complex: bool, stack: ExitStack
    ) -> list[Feed]:
        table = self._table
        self.tally = Tally(table.label, table.unit, table.live)
        track = Track([*chosen.values()], self._reading, self.tally, named=False)
        names = [name for _, name in chosen.values()]
        pieces = self._pieces(Picks([*chosen], names, is_complex, self._times, apart=True))
        if not table.live:
            pieces = stack.enter_context(closing(oldest_first(pieces)))
        return [Feed(track.columns, track.progress(pieces, self._clock), table.live)]

    def _pieces(self, picks: Picks) -> Iterator[Piece]:
        for lines, numbers, tallied, verbatim, *_ in self._table.values(picks, self.tally):
            rows = np.flatnonzero(~tallied).tolist()
            cells = time_cells(verbatim)
            times, local = stamps(self._clock, [cells[i] for i in rows], lines[rows], self.tally)
            yield Piece(times, local, lines[rows], numbers[rows]).take(times != NO_TIME)
