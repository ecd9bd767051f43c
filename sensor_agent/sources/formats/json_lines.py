"""JSON Lines: an object or a list on each line."""

import json
import logging
import re
from collections.abc import Iterator
from typing import Any

from sensor_agent.sources.cells import Cell
from sensor_agent.sources.columns import folded, tidy
from sensor_agent.sources.formats.grid import Row, Rows
from sensor_agent.sources.reading import Reading
from sensor_agent.sources.source import SourceError

log = logging.getLogger(__name__)

_decode = json.JSONDecoder(parse_int=float, strict=False).decode
_SPARE_COMMAS = re.compile(r",\s*([}\]]+)$")
_MOST_KEYS = 100_000


def kind(lines: list[str]) -> type | None:
    """dict or list, if most of the lines that begin like JSON hold one and few others have data."""
    values = [_load(line) for line in lines if line.strip()][:50]
    for container in (dict, list):
        found = [value for value in values if isinstance(value, container)]
        # A device may greet first, and a table may have a line of JSON above it.
        if found and (2 * len(found) > len(values) or isinstance(values[-1], container)):
            if len(values) == 1 and container is list and dict in map(type, found[0]):
                raise _one_document()
            return container
    if [line.strip() for line in lines[:1]] in (["["], ["{"]):
        raise _one_document()
    return None


def lists(blocks: Iterator[list[str]]) -> Iterator[Rows]:
    for numbers, lines in _numbered(blocks):
        yield Rows(numbers, [_list_row(line) for line in lines])


class Records:
    """The keys of the first objects are the columns: a.b inside an object, g[0] inside a list."""

    def __init__(self, lines: list[str], reading: Reading) -> None:
        self.names: list[str] = []
        self._places: dict[str, int | None] = {}
        self._folded: dict[str, int] = {}
        self._choosing = reading.columns is None
        for value in map(_load, lines):
            keys = [key for key, _ in _flat(value)] if isinstance(value, dict) else []
            if not self._places.keys() >= {*keys}:
                self._learn(keys)
        self.has_target = folded(reading.anchor) in self._folded

    def rows(self, blocks: Iterator[list[str]]) -> Iterator[Rows]:
        for numbers, lines in _numbered(blocks):
            yield Rows(numbers, [self._row(line) for line in lines])

    def _learn(self, keys: list[str]) -> None:
        taken = {self._places[key] for key in keys if key in self._places}
        for key in keys:
            if key not in self._places:
                # T and t are two columns if one object has both, and otherwise one.
                place = self._folded.setdefault(folded(key), len(self.names))
                if place == len(self.names) or place in taken:
                    place = len(self.names)
                    self.names.append(tidy(key))
                self._places[key] = place
                taken.add(place)

    def _row(self, line: str) -> Row:
        if not isinstance(record := _load(line), dict):
            return _unparsed(line)
        row: list[Cell] = [""] * len(self.names)
        for key, cell in _flat(record):
            if key not in self._places and len(self._places) < _MOST_KEYS:
                self._places[key] = self._folded.get(folded(key))
                if self._places[key] is None and self._choosing and isinstance(cell, float):
                    log.warning("the key %r is left out, since the first lines lack it", key)
            if (place := self._places.get(key)) is not None:
                row[place] = cell
        return row


def _numbered(blocks: Iterator[list[str]]) -> Iterator[tuple[range, list[str]]]:
    first = 1
    for lines in blocks:
        yield range(first, first + len(lines)), lines
        first += len(lines)


def _list_row(line: str) -> Row:
    value = _load(line)
    return [cell for _, cell in _flat(value)] if isinstance(value, list) else _unparsed(line)


def _unparsed(line: str) -> Row:
    return (
        [f"not JSON: {line}" if not line.startswith(("#", "//")) else line] if line.strip() else []
    )


def _load(line: str) -> Any:
    try:
        return _decode(_SPARE_COMMAS.sub(r"\1", line.strip().removesuffix(",")))
    except (ValueError, RecursionError):
        return None


def _flat(value: Any) -> Iterator[tuple[str, Cell]]:
    pending = [("", value)]
    while pending:
        name, value = pending.pop()
        if isinstance(value, dict):
            pending += [(f"{name}.{key}" if name else key, value[key]) for key in reversed(value)]
        elif isinstance(value, list):
            pending += [(f"{name}[{i}]", value[i]) for i in reversed(range(len(value)))]
        else:
            yield name, value if isinstance(value, float | str) else json.dumps(value)


def _one_document() -> SourceError:
    return SourceError("is one JSON document: write an object a line, as `jq -c '.[]'` does")
