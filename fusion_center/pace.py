"""Running blocking work without starving the event loop, or paying for a thread needlessly."""

import asyncio
import math
import time
from collections.abc import Callable

# Work expected to take less than this many seconds runs on the loop's own thread.
BRIEF = 0.005


class Pace:
    """Learns how long one kind of work takes for its size."""

    def __init__(self) -> None:
        self._size, self.took = 0, 0.0  # of the last piece

    def note(self, size: int, seconds: float) -> None:
        self._size, self.took = size, max(seconds, 1e-6)

    def size_for(self, seconds: float) -> int:
        """How much work fits in about `seconds`. It grows by steps, as timings bear it out."""
        return max(1, int(self._size * min(8.0, seconds / self.took))) if self._size else 1

    def seconds_for(self, size: int) -> float:
        return self.took * max(1.0, size / self._size) if self._size else math.inf

    async def run(self, work: Callable[[], None]) -> None:
        def timed() -> None:
            start = time.perf_counter()
            work()
            self.note(1, time.perf_counter() - start)

        if self.seconds_for(1) < BRIEF:
            timed()
        else:
            await asyncio.to_thread(timed)
