"""A table with a time in each row, and a column for each quantity."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from fusion_sources.cells import as_text
from fusion_sources.layout.table import Picks, Table, Values
from fusion_sources.layout.tables import CellTable
from fusion_sources.reading import Reading
from fusion_sources.rows.joins.inputs import (
    Chosen,
    Feed,
    Progress,
    Track,
    endings,
    file_feeds,
    stamps,
    time_cells,
)
from fusion_sources.rows.joins.ordering import Ordering
from fusion_sources.rows.joins.owners import Blocks, Owners
from fusion_sources.rows.sensors.labels import Labels, Naming
from fusion_sources.rows.time.clock import NO_TIME, Clock
from fusion_sources.rows.time.piece import Piece, new_piece
from fusion_sources.tally import Tally


class Wide:
    def __init__(self, table: Table, times: list[int], clock: Clock, reading: Reading) -> None:
        self._table, self._times, self._clock, self._reading = table, times, clock, reading
        self.label, self.names = table.label, table.names
        contents = table.survey(times[0], choosing=reading.columns is None)
        self._whose = Naming.of(table.names, reading).columns
        self.naming = len(self._whose)
        self.contents = [
            replace(seen, beside=True) if index in (*times, *self._whose) else seen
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
        self, chosen: Chosen, target: int | None, is_complex: bool, stack: ExitStack
    ) -> list[Feed]:
        table = self._table
        self.tally = Tally(table.label, table.unit, table.live)
        track = Track([*chosen.values()], self._reading, self.tally, named=False)
        names = [name for _, name in chosen.values()]
        # Only cells can hold words, which end values.
        verbatim = [*self._times, *(chosen if isinstance(table, CellTable) else ())]
        picks = Picks([*chosen], names, is_complex, verbatim, apart=True)
        owners = Owners({track.name: track.columns}, target, self.tally)
        blocks = (
            owners.apart({track.name: track.screened(self._piece(values, names))}, sensors)
            for values, sensors in self._labelled(picks)
        )
        if table.live:
            return [Feed(track.columns, self._progress(blocks, owners), live=True)]
        return file_feeds(blocks, owners, self._clock.timeline, self.tally, stack)

    def _labelled(self, picks: Picks) -> Iterator[tuple[Values, dict[int, str] | None]]:
        """Each block, with the label of each line."""
        if not self._whose:
            yield from ((values, None) for values in self._table.values(picks, self.tally))
            return
        label, count = Labels(self._reading, self.tally).label, len(picks.verbatim)
        picks = picks._replace(verbatim=[*picks.verbatim, *self._whose])
        for values in self._table.values(picks, self.tally):
            others, cells = values.verbatim[:count], values.verbatim[count:]
            sensors = dict(zip(values.lines.tolist(), map(label, *cells), strict=True))
            yield values._replace(verbatim=others), sensors

    def _progress(self, blocks: Iterator[Blocks], owners: Owners) -> Iterator[Progress]:
        ordering = Ordering(owners.columns, self._clock.timeline, self.tally)
        for block in blocks:
            yield from ordering.push(block)
        yield from ordering.finish()

    def _piece(self, values: Values, names: Sequence[str]) -> Piece:
        """The rows that have a time."""
        lines, numbers, count = values.lines, values.numbers, len(self._times)
        cells, columns = time_cells(values.verbatim[:count]), values.verbatim[count:]
        ended = np.zeros(numbers.shape, bool)
        for at in np.flatnonzero(np.isnan(numbers).any(axis=0)).tolist() if columns else ():
            ended[:, at] = endings(columns[at], numbers[:, at], self._reading)
        piece = new_piece(
            np.full(len(lines), NO_TIME), np.zeros(len(lines), np.int8), lines, numbers, ended
        )
        rows = np.flatnonzero(~values.tallied).tolist()
        found = stamps(self._clock, [cells[i] for i in rows], lines[rows], self.tally)
        piece.times[rows], piece.bases[rows] = found
        # A row of words alone is not used, but it ends the values before it.
        for row in np.flatnonzero(ended.any(axis=1) & ~piece.valued).tolist():
            if values.tallied[row]:
                (piece.times[row],), (piece.bases[row],) = self._clock.read([cells[row]])
            elif piece.times[row] != NO_TIME:
                at = int(ended[row].argmax())
                self.tally.skip(
                    "with text", [int(lines[row])], names[at], as_text(columns[at][row])
                )
        return piece.take(piece.times != NO_TIME)
