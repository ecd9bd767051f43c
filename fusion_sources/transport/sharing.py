"""A pipe or a port that several readers share. Each gets all of its bytes."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Any

from fusion_sources.transport.stream import Stream


class Sharing:
    """Opens streams for so many readers, which may be in different threads."""

    def __init__(self, readers: int) -> None:
        self._readers, self._opening = readers, threading.Lock()
        self._unclaimed: dict[str, list[Stream]] = {}

    def open(self, path: str, **options: Any) -> Stream:
        with self._opening:
            if path not in self._unclaimed:
                stream = Stream(path, **options)
                if stream.follower or not stream.live:
                    return stream
                self._unclaimed[path] = [*map(stream.going_on, _tee(stream, self._readers))]
            return self._unclaimed[path].pop()


def _tee(stream: Stream, count: int) -> list[Iterator[bytes]]:
    """Like `itertools.tee`, but a reader that waits for more holds up none that is behind."""
    chunks, reading = stream.chunks(), threading.Lock()
    queues: list[deque[bytes | Exception]] = [deque() for _ in range(count)]
    next(chunks)  # every copy has the start

    def read() -> bytes | Exception:
        try:
            return next(chunks, b"")
        except Exception as error:
            return error

    def branch(own: deque[bytes | Exception]) -> Iterator[bytes]:
        while True:
            while not own:
                if reading.acquire(timeout=0.05):
                    if not own:
                        chunk = read()
                        for queue in queues:
                            queue.append(chunk)
                    reading.release()
            if isinstance(chunk := own.popleft(), Exception):
                raise chunk
            if not chunk:
                return
            yield chunk

    return [*map(branch, queues)]
