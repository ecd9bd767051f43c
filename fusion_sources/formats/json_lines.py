"""JSON Lines: an object or a list on each line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from fusion_sources.cells import Cell
from fusion_sources.formats.grid import Record, Row, Rows, numbered_lines, unparsed
from fusion_sources.source import SourceError

# A long whole number stays text, since it may be an id that a float would round.
_decode = json.JSONDecoder(
    parse_int=lambda digits: digits if len(digits) > 15 else float(digits), strict=False
).decode
_SPARE_COMMAS = re.compile(r",\s*([}\]]+)$")
# A topic, a time or noise may stand before an object. The cells of a table's row may not.
_PREFIX = re.compile(r'(?![#"]|//)(?:[^{,;]|(?<=:\d\d),){1,200}(?=\{)')


def kind(lines: list[str]) -> type | None:
    """dict or list, if most of the lines that begin like JSON hold one and few others have data."""
    values = [_prefixed(line)[1] for line in lines if line.strip()][:50]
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
    for numbers, lines in numbered_lines(blocks):
        yield Rows(numbers, [_list_row(line) for line in lines])


def record(line: str) -> Record | None:
    """The keys of an object: a.b inside an object, g[0] inside a list."""
    prefix, value = _prefixed(line)
    if not isinstance(value, dict):
        return None
    return Record(list(flat(value)), [("prefix", prefix)] if prefix else [])


def load(line: str) -> Any:
    try:
        return _decode(_SPARE_COMMAS.sub(r"\1", line.strip().removesuffix(",")))
    except (ValueError, RecursionError):
        return None


def flat(value: Any) -> Iterator[tuple[str, Cell]]:
    pending = [("", value)]
    while pending:
        name, value = pending.pop()
        if isinstance(value, dict):
            pending += [(f"{name}.{key}" if name else key, value[key]) for key in reversed(value)]
        elif isinstance(value, list):
            pending += [(f"{name}[{i}]", value[i]) for i in reversed(range(len(value)))]
        else:
            yield name, value if isinstance(value, float | str) else json.dumps(value)


def _prefixed(line: str) -> tuple[str, Any]:
    if (value := load(line)) is None and (found := _PREFIX.match(line)):
        return found[0].strip(" \t-:>[]"), load(line[found.end() :])
    return "", value


def _list_row(line: str) -> Row:
    value = load(line)
    return [cell for _, cell in flat(value)] if isinstance(value, list) else unparsed(line, "JSON")


def _one_document() -> SourceError:
    return SourceError("is one JSON document: write an object a line, as `jq -c '.[]'` does")
