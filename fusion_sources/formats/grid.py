"""Rows of cells: what text files, workbooks and JSON Lines all come down to."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fusion_sources.cells import Cell, as_text, is_blank
from fusion_sources.names import tidy
from fusion_sources.tally import Tally

# How far down a header is looked for, in rows.
HEAD = 1000
_MARKER = re.compile(r"^\s*(?:#+|%+|//)\s*")

Row = Sequence[Cell]


class Record(NamedTuple):
    """A line that names its own values."""

    values: Sequence[tuple[str, Cell]]
    beside: Sequence[tuple[str, Cell]]  # what tells of the line: a time, a tag, a prefix
    tags: Sequence[tuple[str, str]] = ()  # in line protocol: the measurement, and then its tags


class Rows(NamedTuple):
    lines: Sequence[int]
    cells: Sequence[Row]  # a blank line has none

    def part(self, start: int, stop: int | None = None) -> "Rows":
        return Rows(self.lines[start:stop], self.cells[start:stop])

    def plus(self, more: "Rows") -> "Rows":
        if not self.lines:
            return more
        return Rows([*self.lines, *more.lines], [*self.cells, *more.cells])


@dataclass(frozen=True, kw_only=True)
class Grid:
    names: list[str]  # empty for a column that has none
    rows: Callable[[Tally], Iterator[Rows]]  # those below the header
    ahead: Callable[[], Iterator[Rows]]  # those that can be looked at without using them up
    above: Sequence[Row] | None = None  # the rows above the header; None if lines name their values
    beside: Collection[int] = ()  # columns that are used only if they are asked for
    delimiter: str | None = None
    unit: str = "line"
    notes: list[str] = field(default_factory=list)


def filled(row: Row) -> int:
    """The length of a row without the empty cells at its end."""
    length = len(row)
    while length and is_blank(row[length - 1]):
        length -= 1
    return length


def spellings(row: Row, spaced: bool) -> Iterator[list[str]]:
    """A row as names, without the sign of a comment before them and with it."""
    names = [tidy(as_text(cell)) for cell in row]
    if names and (bare := _MARKER.sub("", names[0]).strip('"')) != names[0]:
        yield [bare, *names[1:]] if bare or not spaced else names[1:]
    yield names


def numbered_lines(blocks: Iterator[list[str]]) -> Iterator[tuple[range, list[str]]]:
    first = 1
    for lines in blocks:
        yield range(first, first + len(lines)), lines
        first += len(lines)


def unparsed(line: str, kind: str) -> Row:
    """The row of a line that is not of the file's kind."""
    if not line.strip():
        return []
    return [line if line.startswith(("#", "//")) else f"not {kind}: {line}"]


def from_line(first: int, blocks: Iterable[Rows]) -> Iterator[Rows]:
    for block in blocks:
        if block.lines and block.lines[0] < first:
            block = block.part(sum(line < first for line in block.lines))
        if block.lines:
            yield block
