"""A peer's own samples between its source and its sums."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fusion_sources import Batch
from fusion_sources.source import skip
from protocol.arrays import Array, checksum


@dataclass
class Backlog:
    rows: Array  # waiting, in the source's own column order
    taken: int = 0  # samples taken from the source, ever
    checksum: int = 0  # of those
    ended: bool = False

    def add(self, rows: Array) -> None:
        """No rows at all stand for the end of the source."""
        self.rows = np.concatenate([self.rows, rows])
        self.taken += len(rows)
        self.checksum = checksum(rows, self.checksum)
        self.ended = not len(rows)

    def next_instance(self) -> Array | None:
        """The next row, no row after the end, or None while the source is awaited."""
        if not (len(self.rows) or self.ended):
            return None
        first, self.rows = self.rows[:1], self.rows[1:]
        return first

    def pass_over(self, batches: Iterator[Batch]) -> Iterable[Batch] | None:
        """Read what was taken before a restart, and return the rest of the last batch read.

        Return None if the batches do not begin with those samples.
        """
        seen, total, rest = skip(batches, self.taken, self.rows.dtype.kind == "c")
        return rest if (seen, total) == (self.taken, self.checksum) else None
