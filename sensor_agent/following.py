"""A followed log as one source for each of its files, so that a restart can resume in any."""

import threading
from collections import deque
from collections.abc import Iterator

from fusion_sources import Batch
from fusion_sources.files import FileSource

_MOST_HELD_BYTES, _OVERHEAD_BYTES = 2**25, 512


class Generation:
    """The samples up to the next rotation. The latest are held, to be given again if asked."""

    replayable = True

    def __init__(
        self, source: FileSource, rest: Iterator[Batch] | None = None, first: Batch | None = None
    ) -> None:
        self.features, self.names, self.complex = source.features, source.names, source.complex
        self.many = source.many
        self._source, self._rest = source, rest or source.batches()
        self._rotations = source.rotations
        self._held = deque([first] if first else [])
        self._dropped, self._bytes = 0, sum(map(_size, self._held))
        self._reading = threading.Lock()
        self._ended = False
        self.successor: Generation | None = None

    def batches(self) -> Iterator[Batch]:
        index = 0
        while True:
            index = max(index, self._dropped)
            if index == self._dropped + len(self._held) and not self._read(index):
                return
            yield self._held[max(0, index - self._dropped)]
            index += 1

    def report(self) -> list[str]:
        return self._source.report()

    def _read(self, index: int) -> bool:
        # A pass that was given up may still be waiting for the next line.
        with self._reading:
            if self._ended or index < self._dropped + len(self._held):
                return not self._ended
            batch = next(self._rest, None)
            if batch is None or (self._source.rotations != self._rotations and self._held):
                self._ended = True
                self.successor = batch and Generation(self._source, self._rest, batch)
                return False
            self._rotations = self._source.rotations
            self._held.append(batch)
            self._bytes += _size(batch)
            while self._bytes > _MOST_HELD_BYTES and len(self._held) > 1:
                self._bytes -= _size(self._held.popleft())
                self._dropped += 1
            return True


def _size(batch: Batch) -> int:
    return batch.g.nbytes + batch.y.nbytes + _OVERHEAD_BYTES
