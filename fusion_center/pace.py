"""Running blocking work without starving the event loop, or paying for a thread needlessly."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Work expected to take less than this many seconds runs on the loop's own thread.
_BRIEF = 0.005


class Pace:
    """Learns how long one kind of work takes for its size."""

    def __init__(self) -> None:
        self._size, self._seconds = 1, math.inf

    def size_for(self, seconds: float) -> int:
        """How much work fits in about `seconds`. It grows by steps, as timings bear it out."""
        return max(1, int(self._size * min(8.0, seconds / self._seconds)))

    def is_brief(self, size: int) -> bool:
        return self._seconds * max(1.0, size / self._size) < _BRIEF

    async def run(self, work: Callable[[], T], size: int) -> T:
        def timed() -> T:
            start = time.perf_counter()
            result = work()
            self._size, self._seconds = size, max(time.perf_counter() - start, 1e-6)
            return result

        return timed() if self.is_brief(size) else await asyncio.to_thread(timed)
