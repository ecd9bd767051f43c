"""Ending a run on live sources at a signal, with its estimate whole."""

from collections.abc import Iterator
from typing import TypeVar

T = TypeVar("T")


class Stop:
    """Ends the sources when a signal's handler calls it.

    That interrupts only a wait for samples, never an update or the writing of a result.
    """

    def __init__(self) -> None:
        self._asked = self._reading = False

    def __call__(self) -> None:
        again, self._asked = self._asked, True
        if self._reading and not again:
            raise KeyboardInterrupt

    def until_asked(self, items: Iterator[T]) -> Iterator[T]:
        while (item := self._next(items)) is not None:
            yield item

    def _next(self, items: Iterator[T]) -> T | None:
        try:
            try:
                self._reading = True
                return None if self._asked else next(items, None)
            finally:
                self._reading = False
        except KeyboardInterrupt:
            if not self._asked:
                raise
            return None
