"""Samples from a CSV file or standard input."""

import csv
import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext

import numpy as np

from protocol.limits import LARGEST_VALUE
from sensor_agent.sources.source import Batch, SourceError

_BATCH_ROWS = 1024


class Table:
    complex = False

    def __init__(
        self, path: str, target: str, columns: Sequence[str] | None, missing: float | None
    ) -> None:
        self._path, self._missing, self.replayable = path, missing, path != "-"
        self._used = self._skipped = 0
        self._rows = self._read()
        header = next(self._rows, [])
        self.names = tuple(columns or (name for name in header if name != target))
        self.features = len(self.names)
        for name in (*self.names, target):
            if name not in header:
                raise SourceError(f"{path} has no column {name!r}: it has {', '.join(header)}")
        self._indices = [header.index(name) for name in (*self.names, target)]

    def batches(self) -> Iterator[Batch]:
        if self.replayable:
            self._rows = self._read()
            next(self._rows)
        self._used = self._skipped = 0
        block: list[list[float]] = []
        for row in self._rows:
            if values := self._values(row):
                block.append(values)
            if len(block) >= (_BATCH_ROWS if self.replayable else 1):
                yield _batch(block)
                block = []
        if block:
            yield _batch(block)
        if not self._used:
            raise SourceError(f"{self._path} has no usable row")

    def report(self) -> list[str]:
        return [f"{self._path}: {self._used} rows used, {self._skipped} incomplete rows skipped"]

    def _values(self, row: list[str]) -> list[float] | None:
        try:
            values = [float(row[index]) for index in self._indices]
        except (ValueError, IndexError):
            values = []
        if values and all(abs(v) <= LARGEST_VALUE and v != self._missing for v in values):
            self._used += 1
            return values
        self._skipped += 1
        return None

    def _read(self) -> Iterator[list[str]]:
        with (
            open(self._path, newline="", encoding="utf-8-sig")
            if self.replayable
            else nullcontext(sys.stdin)
        ) as lines:
            yield from csv.reader(lines)


def _batch(block: list[list[float]]) -> Batch:
    rows = np.array(block)
    return Batch(rows[:, :-1], rows[:, -1])
