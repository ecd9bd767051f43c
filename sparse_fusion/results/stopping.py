"""Ending a run on live sources at a signal, with its estimate whole."""

import signal
from collections.abc import Iterator
from typing import Any, Self, TypeVar

T = TypeVar("T")


class Stop:
    """Within its block, Ctrl-C or SIGTERM ends the sources, and a second one the program.

    The first interrupts only a wait for samples, never an update or the writing of a result.
    """

    def __init__(self) -> None:
        self.asked = self._reading = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in (signal.SIGINT, signal.SIGTERM):
            self._before[number] = signal.signal(number, self._signalled)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def until_asked(self, items: Iterator[T]) -> Iterator[T]:
        while (item := self._next(items)) is not None:
            yield item

    def _next(self, items: Iterator[T]) -> T | None:
        try:
            try:
                self._reading = True
                return None if self.asked else next(items, None)
            finally:
                self._reading = False
        except KeyboardInterrupt:
            if not self.asked:
                raise
            return None

    def _signalled(self, *_: object) -> None:
        again, self.asked = self.asked, True
        if again or self._reading:
            raise KeyboardInterrupt
