"""Several readers of one source, as for several targets. Each goes at its own pace."""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from queue import Queue
from typing import Any, TypeVar

from fusion_sources.transport.sharing import Sharing
from fusion_sources.transport.stream import Stream

T = TypeVar("T")

_END: Any = object()


def open_each(openers: Sequence[Callable[[Callable[..., Stream]], T]], *, live: bool) -> list[T]:
    """Each opener is handed the way to open a stream.

    Opening `live` input waits for a first sample, so all do that at once, and none misses any.
    """
    if len(openers) == 1 or not live:
        return [opener(Stream) for opener in openers]
    sharing = Sharing(len(openers))
    opening = [map(partial(_opened, sharing), [opener]) for opener in openers]
    opened = dict(interleaved(opening, live=True))
    return [opened[index] for index in range(len(openers))]


def interleaved(iterators: Sequence[Iterator[T]], *, live: bool) -> Iterator[tuple[int, T]]:
    """Each item with the index of its iterator: in turn, or if they are `live`, as items come."""
    if live and len(iterators) > 1:
        yield from _as_they_come(iterators)
        return
    left = dict(enumerate(iterators))
    while left:
        for index, iterator in list(left.items()):
            if (item := next(iterator, _END)) is _END:
                del left[index]
            else:
                yield index, item


def _opened(sharing: Sharing, opener: Callable[[Callable[..., Stream]], T]) -> T:
    return opener(sharing.open)


def _as_they_come(iterators: Sequence[Iterator[T]]) -> Iterator[tuple[int, T]]:
    arrivals: Queue[tuple[int, T] | Exception | None] = Queue(len(iterators))

    def read(index: int) -> None:
        try:
            for item in iterators[index]:
                arrivals.put((index, item))
        except Exception as error:
            arrivals.put(error)
        arrivals.put(None)

    for index in range(len(iterators)):
        # A read that never returns must not keep the process alive.
        threading.Thread(target=read, args=(index,), daemon=True).start()
    for _ in iterators:
        while (arrival := arrivals.get()) is not None:
            if isinstance(arrival, Exception):
                raise arrival
            yield arrival
