"""Finding a table's header among the titles, comments and units around it."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from sensor_agent.sources.cells import as_text, either, is_comment, is_number
from sensor_agent.sources.columns import folded, numbered, position, tidy
from sensor_agent.sources.grid import Row, Rows, filled
from sensor_agent.sources.reading import Reading
from sensor_agent.sources.source import SourceError

# How far down a header is looked for, in rows.
HEAD = 1000
# A live source is judged on what it has sent by this many rows of numbers, at the latest.
_PATIENCE = 20
_MARKER = re.compile(r"^\s*(?:#+|%+|//)\s*")


class Layout(NamedTuple):
    merit: tuple[int, ...]  # compares the layouts that several delimiters give
    names: list[str]
    first: int  # the line below the header
    sure: bool  # whether a live source need not wait for more
    fault: str = ""  # why it cannot be used, if it is the best there is

    @property
    def has_target(self) -> bool:
        return self.merit[0] > 0

    def checked(self) -> "Layout":
        if self.fault:
            raise SourceError(self.fault)
        return self


class Head:
    """The first rows of a table."""

    def __init__(self, rows: Rows, reading: Reading, delimiter: str | None = None) -> None:
        self._lines, self._rows = rows.part(0, HEAD)
        self._reading, self._spaced = reading, delimiter == " "

    def by_name(self) -> Layout | None:
        """The best layout whose header has the target's name, or is where --header says."""
        return max(self._headed(), key=lambda layout: layout.merit, default=None)

    def by_shape(self) -> Layout | None:
        """The layout that the numbers themselves suggest."""
        rows, numbers = self._rows, self._numbers
        weights: Counter[int] = Counter()
        for row, found in zip(rows, numbers, strict=True):
            weights[len(row)] += len(found)
        if not weights.total():
            return None
        ((width, weight),) = weights.most_common(1)
        body = [i for i, row in enumerate(rows) if len(row) == width and numbers[i]]
        counts = Counter(column for i in body for column in numbers[i])
        numeric = {column for column, count in counts.items() if 2 * count > len(body)}
        start = next((i for i in body if self._is_data(i, numeric)), body[0])
        used = max(filled(rows[i]) for i in body)
        names = self._header_above(start, used) if self._reading.header is None else None
        words = sum(either(cell) is None for cell in rows[start])
        # "Probe 1 of 2" is more likely a greeting than a sample.
        plain = len(numbers[start]) > 1 and not (self._spaced and words > 1 and len(body) < 3)
        findable = names is not None or self._reading.target.strip(" c-").isdigit()
        fault = ""
        counting = [*map(as_text, rows[start])] == [*map(str, range(width))]
        if counting and width > 2 and names is None and self._reading.header is None:
            line = self._lines[start]
            fault = (
                f"0, 1, 2 in line {line} may be names or data: give --header {line} or --header 0"
            )
        sure = (plain and findable) or len(body) >= _PATIENCE
        merit = 0, width > 1, weight, -words
        return Layout(merit, names or numbered(used), self._lines[start], sure, fault)

    @cached_property
    def _numbers(self) -> list[set[int]]:
        """For each row, the columns that hold a number."""
        return [
            {column for column, cell in enumerate(row) if is_number(cell)}
            if row and not is_comment(row[0])
            else set()
            for row in self._rows
        ]

    def _is_data(self, index: int, numeric: set[int]) -> bool:
        row, found = self._rows[index], self._numbers[index]
        textual = any(either(row[column]) is None for column in numeric)
        return not textual and 2 * len(found & numeric) >= len(numeric)

    def _header_above(self, start: int, width: int) -> list[str] | None:
        above = [row for row in self._rows[:start] if filled(row)][-3:]
        fitting = [
            (not is_comment(row[0]), len({*names} - {""}), names)
            for row in above
            for names in self._spellings(row)
            if filled(names) <= width <= len(names) and 2 * sum(map(bool, names)) > width
        ]
        return max(fitting, key=lambda found: found[:2])[2] if fitting else None

    def _spellings(self, row: Row) -> Iterator[list[str]]:
        """A row as names, without the sign of a comment before them and with it."""
        names = [tidy(as_text(cell)) for cell in row]
        if names and (bare := _MARKER.sub("", names[0]).strip('"')) != names[0]:
            yield [bare, *names[1:]] if bare or not self._spaced else names[1:]
        yield names

    def _headed(self) -> Iterator[Layout]:
        target, line = folded(self._reading.target), self._reading.header
        if line is None:
            # A small number is a column's position, and may be in any row.
            candidates = (
                index
                for index, row in enumerate(self._rows)
                if target in folded(" ".join(map(as_text, row)))
                and position(target, len(row)) is None
            )
        else:
            candidates = (index for index, number in enumerate(self._lines) if number == line)
        found = (
            self._below(index, names)
            for index in candidates
            for names in self._spellings(self._rows[index])
            if line is not None or target in map(folded, names)
        )
        return islice(found, _PATIENCE)

    def _below(self, index: int, names: list[str]) -> Layout:
        rows, numbers = self._rows, self._numbers
        body = [i for i in range(index + 1, len(rows)) if numbers[i]]
        if self._has_row_numbers([rows[i] for i in body], len(names)):
            names = ["", *names]
        width, keys = filled(names), [folded(name) for name in names]
        fitting = [i for i in body if len(rows[i]) >= width and filled(rows[i]) <= len(names)]
        named = {column for column, name in enumerate(names) if name}
        target = folded(self._reading.target)
        at = keys.index(target) if target in keys else None
        fault, line = "", self._lines[index]
        if body and not fitting:
            fault = (
                f"line {line} has {width} names, but line {self._lines[body[0]]} has "
                f"{filled(rows[body[0]])} fields: mend the file, give its --delimiter, or give "
                "--header 0 and choose columns by number"
            )
        merit = (
            1,
            sum(len(numbers[i] & named) for i in fitting),
            len(named) > 1,
            len({*map(folded, self._reading.wanted)} & {*keys}),
            not (rows[index] and is_comment(rows[index][0])),
            0 if self._spaced else len(named),
        )
        begun = any(at is None or either(rows[i][at]) is not None for i in fitting)
        return Layout(merit, names, line + 1, begun or len(body) >= _PATIENCE, fault)

    def _has_row_numbers(self, body: list[Row], width: int) -> bool:
        """R and pandas print a number before each row, and no name above it."""
        if not self._spaced or not body or any(len(row) != width + 1 for row in body):
            return False
        labels = [as_text(row[0]) for row in body]
        counts = ([str(start + i) for i in range(len(body))] for start in (0, 1))
        return len(body) > 2 and labels in counts
