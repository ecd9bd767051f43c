"""Text columns as numbers: an indicator, 1 or 0, for each of their values."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from fusion_sources.cells import Cell, as_text, parse
from fusion_sources.formats.wrapping import without_colours
from fusion_sources.names import folded, tidy
from fusion_sources.tally import listed
from fusion_sources.terms.nodes import Node, level
from protocol.arrays import Array

log = logging.getLogger(__name__)

# Fewer than in a column of numbers, since "none" or "-" may well be a mode.
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "unavailable", "unknown"}
_EXACT_DIGITS = 15
# A column of whole numbers is written so as soon as it has a gap.
_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)\.0")
_MOST_TOLD, _MOST_COUNTED = 10, 20_001


def label_of(cell: Cell) -> str | None:
    """A cell as the name of a level, or None if it is missing. It is text, but 2.0 is 2."""
    text = tidy(cell.strip("\"' \t")) if isinstance(cell, str) else as_text(cell + 0.0)
    if text.casefold() in _MISSING:
        return None
    return found[1] if (found := _WHOLE.fullmatch(text)) else text


def as_number(label: str) -> str | None:
    """The shortest spelling of the number that a label is, if it is one."""
    value = parse(label, ".") if len(label) <= _EXACT_DIGITS else None
    return as_text(value + 0.0) if isinstance(value, float) and np.isfinite(value) else None


def are_numbers(labels: Iterable[str]) -> bool:
    """Whether no label has more to it than its value, as 007 and 1.10 have."""
    return all(as_number(label) == label for label in labels)


def lookalikes(labels: Iterable[str]) -> list[list[str]]:
    """The labels that differ only in case, in what ends or surrounds them, or as numbers do."""
    alike = defaultdict(list)
    for label in labels:
        alike[as_number(label) or folded(without_colours(label)).strip(".,;:!\0")].append(label)
    return [own for own in alike.values() if len(own) > 1]


def any_value(column: str) -> Node:
    """A level that no cell has: it is 0 where the column has a value, and warns of none."""
    return level(column, "")


class Levels:
    """The indicators of one text column. Any other value makes them all 0, and is counted."""

    def __init__(self, column: str, nodes: Sequence[Node], missing: Collection[str] = ()) -> None:
        self.column, self.names = column, [node.text for node in nodes]
        self.source = column
        self.others: Counter[str] = Counter()
        self._labels = [node.value[1] for node in nodes]
        self._expects = any(self._labels)
        self._codes = {label: code for code, label in enumerate(self._labels)}
        self._by_value = all(node.value[2] for node in nodes)
        numbers = [*map(as_number, self._labels)]
        counts = Counter(numbers)
        self._numbers = {own: at for at, own in enumerate(numbers) if own and counts[own] == 1}
        self._missing = {
            (as_number(own) or own).casefold() for own in map(label_of, missing) if own
        }
        self._respelled: set[str] = set()

    def indicators(self, cells: Sequence[Cell]) -> Array:
        """(N, levels), with NaN in the rows whose cell is missing."""
        code_of = {cell: self._code(cell, count) for cell, count in Counter(cells).items()}
        codes = np.array([code_of[cell] for cell in cells], float)[:, np.newaxis]
        return np.where(np.isnan(codes), np.nan, codes == np.arange(len(self.names)))

    def report(self) -> list[str]:
        counts = [f"{label[:40]!r} ({count})" for label, count in dict(self.others).items()]
        line = f"  {self.column} had values that are none of its levels: {listed(counts, 5)}"
        return [line] if counts and self._expects else []

    def _code(self, cell: Cell, count: int) -> float:
        if (label := label_of(cell)) is None or self._is_missing(label):
            return np.nan
        if label in self._codes:
            return self._codes[label]
        # A number that was stored as one has lost its spelling.
        if (self._by_value or not isinstance(cell, str)) and (
            code := self._numbers.get(as_number(label) or "")
        ) is not None:
            self._tell_respelled(label, self._labels[code])
            return code
        if self._expects and label not in self.others and len(self.others) < _MOST_TOLD:
            log.warning(
                "%s has the value %r, which is not among its levels (%s): they are all 0 there",
                *(self.column, label[:40], listed(self._labels, 8)),
            )
        if label in self.others or len(self.others) < _MOST_COUNTED:
            self.others[label] += count
        return -1

    def _is_missing(self, label: str) -> bool:
        return bool(self._missing) and (as_number(label) or label).casefold() in self._missing

    def _tell_respelled(self, label: str, level: str) -> None:
        if label not in self._respelled and len(self._respelled) < _MOST_TOLD:
            self._respelled.add(label)
            log.warning(
                "%s has the value %r, which is taken for its level %s", self.column, label, level
            )


def levels_of(nodes: Iterable[Node], missing: Collection[str] = ()) -> list[Levels]:
    """One for each text column that these nodes read."""
    groups: dict[str, list[Node]] = {}
    for node in nodes:
        if node.kind == "level":
            groups.setdefault(node.value[0], []).append(node)
    return [Levels(column, own, missing) for column, own in groups.items()]
