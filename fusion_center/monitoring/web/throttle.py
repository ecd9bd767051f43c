"""Keeping readers from taking the estimator's time."""

import asyncio
import time
from collections.abc import Callable, Hashable

# After building answers, rest this many times as long as that took.
_REST = 40
# Large answers come less often, to spare the network: this many bytes a second for a reader.
_BANDWIDTH = 2**20
_LONGEST_REST = 3.0


class Throttle:
    """Builds answers only so often, and shares each among all who asked the same meanwhile.

    A reader waits for the next answer and never gets an old one.
    """

    def __init__(self, build: Callable[..., bytes], every: float = 0.0) -> None:
        self._build, self._every = build, every
        self._rested = 0.0
        self._questions: set[tuple[Hashable, ...]] = set()
        self._next: asyncio.Task[dict[tuple[Hashable, ...], bytes]] | None = None

    async def answer(self, *question: Hashable) -> bytes:
        """What `build` gives for these arguments."""
        self._questions.add(question)
        if self._next is None:
            self._next = asyncio.create_task(self._build_when_rested())
        return (await asyncio.shield(self._next))[question]

    def close(self) -> None:
        if self._next is not None:
            self._next.cancel()

    async def _build_when_rested(self) -> dict[tuple[Hashable, ...], bytes]:
        await asyncio.sleep(self._rested - time.monotonic())
        questions, self._questions = self._questions, set()
        self._next, start = None, time.thread_time()
        bodies = {question: self._build(*question) for question in questions}
        largest = max(map(len, bodies.values()))
        rest = max(self._every, _REST * (time.thread_time() - start), largest / _BANDWIDTH)
        self._rested = time.monotonic() + min(rest, _LONGEST_REST)
        return bodies
