"""Reading a blocking source from asyncio, at a set rate."""

import asyncio
import math
import threading
import time
from collections.abc import AsyncGenerator, Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from fusion_sources import Batch

T = TypeVar("T")

# After a longer hold-up than this, in seconds, the schedule restarts instead of catching up.
_MOST_LAG = 1.0


async def in_thread(work: Callable[[], T]) -> T:
    """Like `asyncio.to_thread`, but a read that never returns cannot keep the process alive."""
    result: Future[T] = Future()

    def run() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)


class Pace:
    """A schedule of `rate` samples a second. Without a rate, every sample is due at once."""

    def __init__(self, rate: float | None) -> None:
        self._rate, self._due = rate, -math.inf

    async def parts(self, batch: Batch) -> AsyncGenerator[Batch, None]:
        """Yield a batch's samples as they fall due."""
        rate = self._rate
        while count := len(batch.y):
            if rate is not None and math.isfinite(rate):
                await asyncio.sleep(max(0.0, self._due - time.monotonic()))
                if (lag := time.monotonic() - self._due) > _MOST_LAG:
                    self._due, lag = time.monotonic(), 0.0
                count = min(count, 1 + int(max(lag, 0.0) * rate))
                self._due += count / rate
            yield batch.take(slice(count))
            batch = batch.take(slice(count, None))


async def paced(batches: Iterator[Batch], rate: float | None) -> AsyncGenerator[Batch, None]:
    """Yield the samples as they fall due, or as they come if there is no `rate`."""
    pace = Pace(rate)
    while batch := await in_thread(lambda: next(batches, None)):
        async for part in pace.parts(batch):
            yield part
