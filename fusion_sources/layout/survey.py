"""Looking ahead in a table to learn which columns hold numbers, and of what kind."""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from fusion_sources.cells import Cell, as_text, either, is_comment, quantity, state
from fusion_sources.formats.grid import Grid, Row, filled
from fusion_sources.layout.contents import Contents
from fusion_sources.layout.decimals import Column
from fusion_sources.layout.settings import Settings
from fusion_sources.reading import Reading

# Looking ahead ends after this many cells, so that a huge file starts as soon as a small one.
BUDGET = 300_000
_DIGIT = re.compile(r"\d")


def survey(
    grid: Grid,
    anchor: int,
    reading: Reading,
    choosing: bool,
    settings: Settings,
    budget: int = BUDGET,
) -> list[Contents]:
    """When `choosing` columns, go on for as long as one with a name has been empty."""
    contents = [Contents(beside=index in grid.beside) for index in range(len(grid.names))]
    is_sample, seen = _is_time if reading.timing.time else _is_value, 0
    for rows in _likely_rows(grid):
        rows = [row for row in rows if len(row) > anchor and row[0] not in settings]
        if (
            grid.above is None
        ):  # a line without the anchor's key is of another kind, as a greeting is
            rows = [row for row in rows if row[anchor] != ""]
        contents[anchor].add([row[anchor] for row in rows], reading)
        # Units, and the names again, say nothing about what a column holds.
        if rows := [row for row in rows if is_sample(row[anchor])]:
            for index, cells in zip(range(len(contents)), columns_of(rows), strict=False):
                if index != anchor and (seen < budget or contents[index].unknown):
                    contents[index].add(cells, reading)
        seen += len(rows) * len(contents)
        waiting = any(name and c.unknown for name, c in zip(grid.names, contents, strict=True))
        found = contents[anchor].values or reading.timing.time
        if seen >= budget and found and not (choosing and waiting):
            break
    return contents


def columns_ahead(grid: Grid) -> Iterator[list[Column]]:
    seen = 0
    for rows in _likely_rows(grid):
        yield columns_of(rows)
        if (seen := seen + len(rows) * len(grid.names)) >= BUDGET:
            return


def columns_of(rows: Sequence[Row]) -> list[Column]:
    return list(zip_longest(*rows, fillvalue=""))


def _likely_rows(grid: Grid) -> Iterator[list[Row]]:
    width = len(grid.names)
    for block in grid.ahead():
        rows = [row for row in block.cells if row and not is_comment(row[0])]
        # In a row of another length the cells may have moved, so those count only for want of any.
        even = [row for row in rows if len(row) == width]
        if 10 * len(even) <= len(rows):
            even = [row for row in rows if filled(row) <= width and len(row) >= min(2, width)]
        yield even


def _is_value(cell: Cell) -> bool:
    try:
        float(cell)
    except ValueError:
        return either(cell) is not None or state(cell) is not None or quantity(cell) is not None
    return True


def _is_time(cell: Cell) -> bool:
    return bool(_DIGIT.search(as_text(cell)))
