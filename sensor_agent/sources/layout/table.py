"""The chosen columns of a table, as numbers."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from protocol.arrays import Array, wire_dtype
from sensor_agent.sources.cells import Cell, as_text, either, is_number, parse
from sensor_agent.sources.columns import Columns, folded
from sensor_agent.sources.formats.grid import Grid, Row, Rows, filled
from sensor_agent.sources.layout import decimals
from sensor_agent.sources.layout.decimals import MARK_NAMES, OTHER_MARK, Column
from sensor_agent.sources.layout.shaping import Shaper, without_totals
from sensor_agent.sources.layout.survey import columns_ahead, columns_of, survey
from sensor_agent.sources.reading import Reading, Values
from sensor_agent.sources.source import SourceError
from sensor_agent.sources.tally import Tally

log = logging.getLogger(__name__)


class Table:
    rate: float | None = None

    def __init__(self, grid: Grid, reading: Reading, live: bool) -> None:
        self._grid, self._reading, self._live, self.unit = grid, reading, live, grid.unit
        self._missing = [word.strip().casefold() for word in reading.missing]
        columns = Columns(grid.names, reading)
        contents = survey(grid, columns.target, self._missing, choosing=not columns.given)
        target = contents[columns.target]
        # A live source may have sent its first samples without their target.
        if not target.numbers and (not live or not any(c.numbers for c in contents)):
            found = target.unfit(live) if target.texts else "nothing"
            raise SourceError(f"has no usable row: the target {reading.anchor!r} holds {found}")
        unfit = {i: why for i, seen in enumerate(contents) if (why := seen.unfit(live))}
        self._indices, self.names, notes = columns.choose(unfit)
        self._numeric = [*self._indices, *(i for i in range(len(contents)) if i not in unfit)]
        self.complex = reading.as_complex or any(contents[i].complex for i in self._indices)
        self._left_out = set() if columns.given else {i for i in unfit if grid.names[i]}
        self.notes = grid.notes + notes
        self._marks = [reading.decimal] * len(self._indices) if reading.decimal else None
        self._proven = False

    def values(self, tally: Tally) -> Iterator[Values]:
        shaper = Shaper(len(self._grid.names), self._numeric, tally)
        begun = False
        for block in without_totals(self._grid.rows(), tally):
            rows, gaps = shaper.shape(block)
            if not rows.lines:
                continue
            numbers, texts = self._numbers(rows)
            tallied = np.zeros(len(numbers), bool)
            tallied[gaps] = True
            void = np.asarray(np.isnan(numbers).all(axis=1))
            for index in np.flatnonzero(void & ~tallied).tolist():
                line, row = rows.lines[index], rows.cells[index]
                if not filled(row):
                    tally.skip("empty", [line])
                elif self._is_header(line, row, begun or not void[:index].all()):
                    tally.skip("repeating the names", [line])
                else:
                    continue
                tallied[index] = True
            for index, (name, cell) in sorted(texts.items()):
                if not tallied[index]:
                    tally.skip("with text", [rows.lines[index]], name, as_text(cell))
                    tallied[index] = True
            begun |= not void.all()
            yield Values(np.asarray(rows.lines), numbers, tallied)

    def _numbers(self, rows: Rows) -> tuple[Array, dict[int, tuple[str, Cell]]]:
        """The numbers, and by row the first column that has text instead, with that text."""
        everything = columns_of(rows.cells)
        chosen = [everything[index] for index in self._indices]
        if self._live:
            self._notice_numbers(everything, rows.lines[-1])
        if self._marks is None and any(map(decimals.has_marks, chosen)):
            self._marks = self._settle_marks(chosen, everything)
        numbers = np.empty((len(rows.lines), len(chosen)), wire_dtype(self.complex))
        texts: dict[int, tuple[str, Cell]] = {}
        for column, cells in enumerate(chosen):
            mark = self._marks[column] if self._marks else "."
            if (plain := decimals.plain_numbers(cells, mark)) is not None:
                numbers[:, column] = plain
                continue
            parsed = [parse(cell, mark) for cell in cells]
            for index, value in enumerate(parsed):
                if value is None or (isinstance(value, complex) and not self.complex):
                    cell, parsed[index] = cells[index], math.nan
                    if as_text(cell).strip().casefold() not in self._missing:
                        self._refuse_other_number(rows.lines[index], column, cell, mark)
                        texts.setdefault(index, (self.names[column], cell))
            numbers[:, column] = parsed
        return numbers, texts

    def _notice_numbers(self, everything: list[Column], line: int) -> None:
        """A live source's columns were chosen from its first sample, which may have been poor."""
        for index in [index for index in self._left_out if is_number(everything[index][-1])]:
            self._left_out.remove(index)
            log.warning(
                "%r was left out, but line %d has a number in it: to use it, give --columns",
                self._grid.names[index],
                line,
            )

    def _settle_marks(self, chosen: list[Column], everything: list[Column]) -> list[str]:
        own = decimals.proven_marks(chosen)
        proven = {*filter(None, own)} or {*filter(None, decimals.proven_marks(everything))}
        for columns in () if proven else columns_ahead(self._grid):
            if proven := {*filter(None, decimals.proven_marks(columns))}:
                break
        self._proven = bool(proven)
        proven = proven or {decimals.customary_mark(chosen, self._grid.delimiter)}
        pairs = zip(own, chosen, strict=True)
        return [mark or decimals.inherited_mark(cells, proven) for mark, cells in pairs]

    def _refuse_other_number(self, line: int, column: int, cell: Cell, mark: str) -> None:
        """Skipping every number of another kind would bias the estimate."""
        place = f"{self.unit} {line} has {cell!r} in {self.names[column]}"
        if isinstance(either(cell), complex) and not self.complex:
            raise SourceError(f"{place}, after real numbers only: give --as-complex")
        # One garbled line must not stop a device whose own mark is beyond doubt.
        settled = self._reading.decimal or (self._live and self._proven)
        if not settled and parse(cell, OTHER_MARK[mark]) is not None:
            raise SourceError(
                f"{place}, but the numbers before it were read with a decimal {MARK_NAMES[mark]}: "
                "mend the file, or give --decimal comma or --decimal point"
            )

    def _is_header(self, line: int, row: Row, begun: bool) -> bool:
        """Files that were joined repeat their names, and must agree on the order."""
        names, keys = self._grid.names, [folded(as_text(cell)) for cell in row]
        if all(keys[index] == folded(names[index]) for index in self._indices):
            return True
        if begun and folded(names[self._indices[-1]]) in keys and not any(map(is_number, row)):
            raise SourceError(
                f"{self.unit} {line} starts a table with other columns: give each table a file"
            )
        return False
