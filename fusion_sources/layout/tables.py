"""Tables of cells, as in text and workbooks, and tables that are stored as numbers."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from fusion_sources.cells import Cell, as_text, is_number
from fusion_sources.flags import flag
from fusion_sources.formats.binary.stored import Stored
from fusion_sources.formats.grid import Grid, filled
from fusion_sources.layout.contents import Contents
from fusion_sources.layout.decimals import Column
from fusion_sources.layout.numbers import Numbers
from fusion_sources.layout.settings import Settings
from fusion_sources.layout.shaping import Shaper, without_totals
from fusion_sources.layout.survey import BUDGET, columns_ahead, columns_of, survey
from fusion_sources.layout.table import Picks, Values
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from fusion_sources.transport.stream import Stream
from protocol.arrays import Array, wire_dtype

log = logging.getLogger(__name__)

_BLOCK_CELLS = 2**17
_MOST_REMEMBERED = 2**16


class CellTable:
    def __init__(self, grid: Grid, stream: Stream, reading: Reading) -> None:
        self._grid, self._stream, self._reading = grid, stream, reading
        self.label, self.names, self.notes = stream.label, grid.names, grid.notes
        self.unit, self.live = grid.unit, stream.live and grid.unit == "line"
        self.rate: float | None = None
        self._settings = Settings(reading, grid)

    @property
    def done(self) -> float | None:
        return self._stream.done

    def survey(self, anchor: int, choosing: bool) -> list[Contents]:
        self._anchor, self._choosing = anchor, choosing
        self._contents = survey(self._grid, anchor, self._reading, choosing, self._settings)
        return self._contents

    def values(self, picks: Picks, tally: Tally) -> Iterator[Values]:
        needed = sorted({*picks.indices, *picks.verbatim})
        unfit = {i for i, seen in enumerate(self._contents) if seen.unfit(self.live)}
        shaper = self._shaper(self._anchor, self._contents, needed, picks.verbatim, tally)
        reader = Numbers(
            picks.names,
            [self._contents[index] for index in picks.indices],
            self._reading,
            is_complex=picks.complex,
            live=self.live,
            delimiter=self._grid.delimiter,
        )
        watched = {i for i in unfit - {*needed, *self._grid.beside} if self.names[i]}
        for block in without_totals(self._grid.rows(tally), tally):
            rows, gaps, fault = shaper.shape(block)
            if rows.lines:
                everything = columns_of(rows.cells)
                if self.live and self._choosing:
                    self._notice_numbers(watched, everything, rows.lines[-1])
                chosen, count = [everything[index] for index in picks.indices], len(rows.lines)
                others = partial(chain, [everything], columns_ahead(self._grid))
                numbers, texts, stop = reader.read(count, chosen, others)
                if stop:
                    count, fault = stop[0], f"{self.unit} {rows.lines[stop[0]]} {stop[1]}"
                tallied = np.zeros(len(numbers), bool)
                tallied[gaps] = True
                for index in np.flatnonzero(np.isnan(numbers).all(axis=1) & ~tallied).tolist():
                    if not filled(rows.cells[index]):
                        tally.skip("empty", [rows.lines[index]])
                        tallied[index] = True
                for index, (name, cell) in sorted(texts.items()):
                    if picks.apart and not np.isnan(numbers[index]).all():
                        tally.aside(f"with text in {name}, whose other values are used")
                    elif not tallied[index] and index < count:
                        tally.skip("with text", [rows.lines[index]], name, as_text(cell))
                        tallied[index] = True
                verbatim = [everything[index][:count] for index in picks.verbatim]
                # A live source cannot be read again, so what came before a fault goes out.
                if count and (self.live or not fault):
                    yield Values(
                        np.asarray(rows.lines[:count]), numbers[:count], tallied[:count], verbatim
                    )
            if fault:
                raise SourceError(fault)

    def distinct(self, anchor: int, indices: Sequence[int]) -> Iterator[list[set[Cell]]]:
        """These columns' different cells, some at a time. It is quicker than reading them."""
        tally, known = Tally(self.label), {at: set[Cell]() for at in indices}
        contents = survey(self._grid, anchor, self._reading, False, self._settings, budget=1)
        shaper = self._shaper(anchor, contents, sorted(known), indices, tally)
        for block in without_totals(self._grid.rows(tally), tally):
            # Only where a cell is new does it matter whether its row is a sample.
            if not shaper.moved and all(
                own.issuperset(row[at] if at < len(row) else None for row in block.cells if row)
                for at, own in known.items()
            ):
                continue
            rows, _, fault = shaper.shape(block)
            if fault:
                raise SourceError(fault)
            found = [{row[at] for row in rows.cells} for at in indices]
            for at, cells in zip(indices, found, strict=True):
                if len(known[at]) < _MOST_REMEMBERED:
                    known[at] |= cells
            yield found

    def _shaper(
        self,
        anchor: int,
        contents: list[Contents],
        needed: Sequence[int],
        verbatim: Sequence[int],
        tally: Tally,
    ) -> Shaper:
        numeric = [i for i, own in enumerate(contents) if own.values and not own.unfit(self.live)]
        # Any word may stand in a column that the user has named for its labels.
        labelled = 0 in verbatim and not (self._reading.timing.time and anchor == 0)
        settings = Settings(self._reading) if labelled else self._settings
        return Shaper(self._grid, anchor, needed, numeric, settings, tally)

    def _notice_numbers(self, left_out: set[int], everything: list[Column], line: int) -> None:
        """A live source's columns were chosen from its first sample, which may have been poor."""
        for index in [index for index in left_out if is_number(everything[index][-1])]:
            left_out.remove(index)
            log.warning(
                f"%r was left out, but line %d has a number in it: to use it, "
                f"give {flag('columns')}",
                self.names[index],
                line,
            )


class StoredTable:
    def __init__(self, stored: Stored, label: str, reading: Reading) -> None:
        self._stored, self._missing = stored, reading.missing_numbers
        self.label, self.names, self.notes = label, stored.names, stored.notes
        self.unit, self.rate, self.live = stored.unit, stored.rate, False
        self.done: float | None = None
        if not stored.length or not stored.names:
            raise SourceError("has no usable row: there is no data")

    def survey(self, anchor: int, choosing: bool) -> list[Contents]:
        columns = next(self._stored.blocks(1 + BUDGET // len(self.names)), None)
        if columns is None:
            raise SourceError("has no usable row: there is no data")
        columns = self._numbers(columns)
        rows = self._present(columns[anchor])
        contents = []
        for column in columns:
            seen = Contents(cells=int(rows.sum()), complex=column.dtype.kind == "c")
            if column.dtype.kind in "biufc":
                # Numbers may yet come, further down.
                seen.numbers = max(1, int((self._present(column) & rows).sum()))
            else:
                seen.texts, seen.example = len(column), str(column[0])
            contents.append(seen)
        return contents

    def values(self, picks: Picks, tally: Tally) -> Iterator[Values]:
        for index, name in zip(picks.indices, picks.names, strict=True):
            dtype = self._stored.dtypes[index]
            if dtype.kind not in "biufc" and index not in self._stored.numerals:
                raise SourceError(f"{name or self.names[index]!r} holds {dtype}, not numbers")
        first = 1
        for columns in self._stored.blocks(1 + _BLOCK_CELLS // len(self.names)):
            verbatim = [_cells(columns[index]) for index in picks.verbatim]
            count, columns = len(columns[0]), self._numbers(columns)
            numbers = np.empty((count, len(picks.indices)), wire_dtype(picks.complex))
            with np.errstate(all="ignore"):
                for place, index in enumerate(picks.indices):
                    numbers[:, place] = columns[index]
                    numbers[~self._present(columns[index]), place] = np.nan
            self.done = min(1.0, (first + count - 1) / self._stored.length)
            yield Values(np.arange(first, first + count), numbers, np.zeros(count, bool), verbatim)
            first += count

    def distinct(self, anchor: int, indices: Sequence[int]) -> Iterator[list[set[Cell]]]:
        for columns in self._stored.blocks(1 + _BLOCK_CELLS // len(self.names)):
            yield [{*_cells(columns[at])} for at in indices]

    def _numbers(self, columns: Sequence[Array]) -> list[Array]:
        return [
            np.where(own == "", "nan", own).astype(float) if at in self._stored.numerals else own
            for at, own in enumerate(columns)
        ]

    def _present(self, column: Array) -> Array:
        present = np.ones(len(column), bool)
        if column.dtype.kind in "biufc":
            with np.errstate(all="ignore"):
                present &= column == column
                # Compared before widening, since -999.9 is another number in 32 bits.
                for missing in self._missing:
                    present &= column != missing
        return present


FileTable = CellTable | StoredTable


def _cells(column: Array) -> Column:
    if column.dtype.kind in "bf":
        with np.errstate(all="ignore"):
            return list(map(float, column.astype(float)))
    if column.dtype.kind == "S":
        return [cell.decode(errors="replace") for cell in column]
    return list(map(str, column))
