"""From lines to rows of cells. A stray quote costs at most its own row."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress

from fusion_sources.cells import is_comment
from fusion_sources.formats.grid import Rows

_MOST_LINES_IN_A_ROW = 100


def split(blocks: Iterable[list[str]], delimiter: str) -> Iterator[Rows]:
    """A space as the delimiter stands for any run of spaces and tabs."""
    splitter = _Splitter(delimiter)
    yield from map(splitter.feed, blocks)
    yield splitter.finish()


class _Splitter:
    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._held: list[str] = []  # the lines of a row whose quote is still open
        self._line = 1
        self._width = 0

    def feed(self, lines: list[str]) -> Rows:
        if self._delimiter == " ":
            lines = [line.replace("\t", " ").strip() for line in lines]
        if self._held or (rows := self._one_row_a_line(lines)) is None:
            return self._row_by_row(self._held + lines, final=False)
        first, self._line = self._line, self._line + len(rows)
        self._width = len(rows[-1]) if rows else self._width
        return Rows(range(first, self._line), rows)

    def finish(self) -> Rows:
        return self._row_by_row(self._held, final=True)

    def _one_row_a_line(self, lines: list[str]) -> list[list[str]] | None:
        # An open quote swallows the line after it, so one is added for the last line to swallow.
        with suppress(csv.Error):
            rows = list(csv.reader([*lines, ""], delimiter=self._delimiter, skipinitialspace=True))
            if len(rows) > len(lines):
                return rows[:-1]
        return None

    def _row_by_row(self, lines: list[str], final: bool) -> Rows:
        numbers, rows, start = [], [], 0
        while start < len(lines):
            window = lines[start : start + _MOST_LINES_IN_A_ROW]
            found = self._first_row(window)
            if found is None and not final and len(window) < _MOST_LINES_IN_A_ROW:
                break
            count, row = found or (1, self._literal(window[0]))
            numbers.append(self._line + start)
            rows.append(row)
            start, self._width = start + count, len(row) or self._width
        self._held, self._line = lines[start:], self._line + start
        return Rows(numbers, rows)

    def _first_row(self, lines: list[str]) -> tuple[int, list[str]] | None:
        """How many lines the first row takes, and its cells. None while its quote is open."""
        if rows := self._one_row_a_line(lines[:1]):
            return 1, rows[0]
        alone = self._literal(lines[0])
        if is_comment(alone[0]):
            return 1, alone
        for count, line in enumerate(lines[1:], 2):
            whole = len(alone) >= self._width or line.count('"') % 2 == 0
            if whole and 1 < self._width <= len(self._literal(line)):
                return 1, alone
            if '"' in line and (rows := self._one_row_a_line([" ".join(lines[:count])])):
                return count, rows[0]
        return None

    def _literal(self, line: str) -> list[str]:
        return line.split(None if self._delimiter == " " else self._delimiter)
