"""Looking ahead in a table to learn which columns hold numbers, and of what kind."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from sensor_agent.sources.cells import as_text, either, is_blank, is_comment
from sensor_agent.sources.formats.grid import Grid, Row, filled
from sensor_agent.sources.layout.decimals import Column, plain_numbers

# Looking ahead ends after this many cells, so that a huge file starts as soon as a small one.
_BUDGET = 300_000
_ENOUGH_TEXT = 500


@dataclass
class Contents:
    """What was seen in one column."""

    numbers: int = 0
    texts: int = 0
    example: str = ""  # the first text
    marked_missing: bool = False
    complex: bool = False

    @property
    def unknown(self) -> bool:
        return not (self.numbers or self.texts)

    def add(self, cells: Column, missing: Sequence[str]) -> None:
        if self.texts > _ENOUGH_TEXT + 10 * self.numbers:
            return
        for mark in ".,":
            if (plain := plain_numbers(cells, mark)) is not None and not np.isnan(plain).any():
                self.numbers += len(cells)
                return
        for cell, count in Counter(cells).items():
            value = either(cell)
            if value is None and as_text(cell).strip().casefold() not in missing:
                self.texts, self.example = self.texts + count, self.example or as_text(cell)
            elif value is not None and value == value:
                self.numbers += count
                self.complex |= isinstance(value, complex)
            else:
                self.marked_missing |= not is_blank(cell)

    def unfit(self, live: bool) -> str:
        """Why the column is not numeric, if it is not. In a live source, NA promises numbers."""
        if self.unknown:
            return "" if live and self.marked_missing else "empty"
        return "" if self.numbers >= self.texts else f"text such as {self.example.strip()[:24]!r}"


def survey(grid: Grid, target: int, missing: Sequence[str], choosing: bool) -> list[Contents]:
    """When `choosing` columns, go on for as long as one with a name has been empty."""
    contents = [Contents() for _ in grid.names]
    seen = 0
    for rows in _likely_rows(grid):
        contents[target].add([row[target] for row in rows if len(row) > target], missing)
        # Units, and the names again, say nothing about what a column holds.
        if rows := [row for row in rows if len(row) > target and _is_value(row[target])]:
            for index, cells in zip(range(len(contents)), columns_of(rows), strict=False):
                if index != target and (seen < _BUDGET or contents[index].unknown):
                    contents[index].add(cells, missing)
        seen += len(rows) * len(contents)
        waiting = any(name and c.unknown for name, c in zip(grid.names, contents, strict=True))
        if seen >= _BUDGET and contents[target].numbers and not (choosing and waiting):
            break
    return contents


def columns_ahead(grid: Grid) -> Iterator[list[Column]]:
    seen = 0
    for rows in _likely_rows(grid):
        yield columns_of(rows)
        if (seen := seen + len(rows) * len(grid.names)) >= _BUDGET:
            return


def columns_of(rows: Sequence[Row]) -> list[Column]:
    return list(zip_longest(*rows, fillvalue=""))


def _likely_rows(grid: Grid) -> Iterator[list[Row]]:
    width, named = len(grid.names), filled(grid.names)
    for block in grid.ahead():
        # In a row of another length the cells may have moved, so those count only for want of any.
        rows = [row for row in block.cells if len(row) == width and not is_comment(row[0])]
        yield rows or [
            row
            for row in block.cells
            if row and not is_comment(row[0]) and filled(row) <= width and len(row) >= named
        ]


def _is_value(cell: str | float) -> bool:
    try:
        float(cell)
    except ValueError:
        return either(cell) is not None
    return True
