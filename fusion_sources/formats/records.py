"""Rows from lines that name their own values, as JSON objects and labelled lines do."""

import logging
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from fusion_sources.cells import Cell, is_number
from fusion_sources.formats.grid import Record, Row, Rows, numbered_lines, unparsed
from fusion_sources.names import folded, tidy

log = logging.getLogger(__name__)

_MOST_KEYS = 100_000


class Records:
    """The keys in the first lines are the columns."""

    def __init__(
        self, lines: list[str], parse: Callable[[str], Record | None], kind: str, choosing: bool
    ) -> None:
        self.names: list[str] = []
        self._parse, self._kind, self._choosing = parse, kind, choosing
        self._places: dict[str, int | None] = {}
        self._folded: dict[str, int] = {}
        parsed = [*map(parse, lines)]
        self.head = [record for record in parsed if record and (record.values or not record.tags)]
        # The first keys of the lines that follow a blank line or a rule.
        self._openers = {
            record.values[0][0]
            for (line, _), (_, record) in pairwise(zip(lines, parsed, strict=True))
            if record and record.values and not any(map(str.isalnum, line))
        }
        for record in self.head:
            self._learn([key for key, _ in record.values])
        values = len(self.names)
        for record in self.head:
            self._learn([key for key, _ in record.beside])
        self.beside = range(values, len(self.names))

    def rows(self, blocks: Iterator[list[str]]) -> Iterator[Rows]:
        for numbers, lines in numbered_lines(blocks):
            yield Rows(numbers, [self._row(line) for line in lines])

    def cycle(self) -> list[str]:
        """The first keys of the lines of one sample, if it takes several and they take turns."""
        starts: dict[str, str] = {}
        for record in self.head:
            first = record.values[0][0]
            if any(starts.setdefault(key, first) != first for key, _ in record.values):
                return []
        keys = [record.values[0][0] for record in self.head]
        repeated = [key for key in dict.fromkeys(keys) if keys.count(key) > 1]
        turns = list(dict.fromkeys(keys[keys.index(repeated[0]) :])) if repeated else []
        # The lines may begin in the middle of a sample.
        start = next((turn for turn, key in enumerate(turns) if key in self._openers), 0)
        return turns[start:] + turns[:start]

    def stacked_rows(self, blocks: Iterator[list[str]]) -> Iterator[Rows]:
        """A row ends with the cycle's last key, so a lost line costs one row and moves no value."""
        turns = {self._places[key]: turn for turn, key in enumerate(self.cycle())}
        row: list[Cell] = [""] * len(self.names)
        latest = -1
        for block in self.rows(blocks):
            lines, rows = list[int](), list[Row]()
            for line, own in zip(*block, strict=True):
                place = next((at for at, cell in enumerate(own) if cell != ""), None)
                if len(own) != len(row) or place is None or place not in turns:
                    continue
                if turns[place] <= latest:
                    lines.append(line - 1)
                    rows.append(row)
                    row = [""] * len(row)
                row, latest = [new or old for new, old in zip(own, row, strict=True)], turns[place]
                if latest == len(turns) - 1:
                    lines.append(line)
                    rows.append(row)
                    row, latest = [""] * len(row), -1
            yield Rows(lines, rows)

    def _learn(self, keys: Sequence[str]) -> None:
        taken = {self._places[key] for key in keys if key in self._places}
        for key in keys:
            if key not in self._places:
                # T and t are two columns if one line has both, and otherwise one.
                place = self._folded.setdefault(folded(key), len(self.names))
                if place == len(self.names) or place in taken:
                    place = len(self.names)
                    self.names.append(tidy(key))
                self._places[key] = place
                taken.add(place)

    def _row(self, line: str) -> Row:
        if (record := self._parse(line)) is None:
            return unparsed(line, self._kind)
        row: list[Cell] = [""] * len(self.names)
        for key, cell in (*record.beside, *record.values):
            if key not in self._places and len(self._places) < _MOST_KEYS:
                self._places[key] = self._folded.get(folded(key))
                if self._places[key] is None and self._choosing and is_number(cell):
                    log.warning("the key %r is left out, since the first lines lack it", key)
            if (place := self._places.get(key)) is not None:
                row[place] = cell
        return row
