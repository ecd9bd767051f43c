"""A live input whose names become known as their values come: a long table in a pipe, or MQTT."""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import NamedTuple

from fusion_sources.cells import Cell
from fusion_sources.flags import flag
from fusion_sources.layout.columns import Names
from fusion_sources.layout.contents import Contents
from fusion_sources.reading import Reading
from fusion_sources.renaming import fitting, matched
from fusion_sources.rows.joins.inputs import Chosen, Feed, Progress
from fusion_sources.rows.joins.long import (
    Entries,
    Series,
    locate_texts,
    sensors_of,
    with_indicators,
)
from fusion_sources.rows.joins.ordering import Ordering
from fusion_sources.rows.joins.owners import Owners
from fusion_sources.rows.joins.room import Room
from fusion_sources.rows.time.clock import NO_TIME, Clock
from fusion_sources.tally import listed

log = logging.getLogger(__name__)

# Without `columns`, all names are taken to be known after this many values of the target, and,
# where time can be told, this many seconds without a new name.
_ROUNDS, _QUIET = 3, 2.0
_MOST_HELD = 100_000
_IMPATIENT = 5.0


class News(NamedTuple):
    entries: Mapping[str, Entries]
    now: int = NO_TIME  # if times are those of arrival, all before this one have come
    broken: bool = False  # values were missed after these


class Listener:
    def __init__(
        self,
        news: Iterator[News],
        clock: Callable[[str], Clock],
        reading: Reading,
        room: Room,
        *,
        naming: int,
        ticking: bool = False,
        grace: float = 0.0,
    ) -> None:
        """`ticking` news come even when there are none. A time settles after `grace` seconds."""
        self.label, self.tally, self.naming, self._room = room.tally.label, room.tally, naming, room
        self.names: list[str] = []
        self.contents: list[Contents] = []
        self._news = map(self._with_indicators, news)
        self._clock, self._reading = clock, reading
        self._ticking, self._grace = ticking, grace
        self._known: dict[str, Contents] = {}
        self._guessed: dict[str, str] = {}  # those of a model's names that have not come as such
        self._held: deque[News] = deque()
        self._size, self._newest = 0, time.monotonic()

    def listen(self, wanted: Sequence[str], choosing: bool) -> None:
        """Names are whole here, since a longer one may come before the one that is meant."""
        start, told = time.monotonic(), False
        while (awaited := self._awaited(wanted, choosing)) is not None:
            if awaited and not told and time.monotonic() - start > _IMPATIENT:
                heard = listed(self.names, 30) or "nothing"
                log.warning(
                    "%s: still waiting for %s; so far: %s", self.label, listed(awaited), heard
                )
                told = True
            if (news := next(self._news, None)) is None:
                return
            self._hold(news)

    def expect(self, names: Sequence[str]) -> None:
        """Take these for columns, though none of their values may have come yet."""
        heard = Names(self.names, self._reading.known)
        for name in [name for name in names if not heard.whole(name)]:
            self._add(name)

    def feeds(
        self, chosen: Chosen, target: int | None, is_complex: bool, stack: ExitStack
    ) -> list[Feed]:
        series = {
            self.names[index]: Series(
                column, self.contents[index], self._reading, is_complex, self.tally
            )
            for index, column in chosen.items()
        }
        return [
            Feed([place for place, _ in chosen.values()], self._progress(series, target), live=True)
        ]

    def _awaited(self, wanted: Sequence[str], choosing: bool) -> list[str] | None:
        """The names that have had no value yet. None if there is nothing more to wait for."""
        reading, complete = self._reading, self._is_complete(wanted)
        # Only once all names have come is it known that just one fits a model's.
        if complete and locate_texts(self.names, reading):
            held, self._held, self._size = self._held, deque(), 0
            for news in held:
                self._hold(self._with_indicators(news))
        names = Names(self.names, reading.known if complete else None)
        awaited = [
            reading.indicators.get(name, name)
            for name in wanted
            if not any(self.contents[at].values for at in names.whole(name))
        ]
        if not awaited:
            return None if complete or not choosing else []
        fits = fitting(self.names, reading.known) if complete else {}
        unclear = any(fits.get(name) and name not in names.matches for name in awaited)
        return None if unclear else [*dict.fromkeys(awaited)]

    def _is_complete(self, wanted: Sequence[str]) -> bool:
        """Whether all names seem to have come."""
        if self._ticking:
            return bool(self.names) and time.monotonic() - self._newest > _QUIET
        names = Names(self.names, self._reading.known)
        paces = [self.contents[at] for name in wanted for at in names.whole(name)[:1]]
        return max((seen.cells for seen in paces or self.contents), default=0) >= _ROUNDS

    def _with_indicators(self, news: News) -> News:
        return news._replace(entries=with_indicators(news.entries, self._reading))

    def _add(self, name: str) -> None:
        self._known[name], self._newest = Contents(), time.monotonic()
        self.names.append(name)
        self.contents.append(self._known[name])

    def _hold(self, news: News) -> None:
        for name, own in news.entries.items():
            if name not in self._known and self._room.admits(name, own.cells[0]):
                self._add(name)
            if name in self._known:
                self._known[name].add(own.cells, self._reading)
        if news.entries or news.broken:
            self._held.append(news)
            self._size += _size(news)
        while self._size > _MOST_HELD and len(self._held) > 1:
            oldest = self._held.popleft()
            self._size -= _size(oldest)
            for own in oldest.entries.values():
                self.tally.skip("from long before the first sample", own.lines.tolist())

    def _progress(self, series: dict[str, Series], target: int | None) -> Iterator[Progress]:
        heard = next(name for name in series if self._known[name].cells)
        self._guessed = {
            name: own
            for name, own in self._reading.known.items()
            if name not in self._known or not self._known[name].cells
        }
        columns = {own.track.name: own.track.columns for own in series.values()}
        owners = Owners(columns, target, self.tally)
        ordering = Ordering(columns, self._clock(heard).timeline, self.tally, self._grace)
        held = (self._held.popleft() for _ in range(len(self._held)))
        for news in chain(held, self._news):
            block, messages = {}, _messages(news)
            for name, own in news.entries.items():
                if name not in self._known:
                    self._notice(name, own, series)
                if name in series:
                    self._guessed.pop(name, None)
                    piece = series[name].piece(own, news.entries, self._clock(name))
                    piece.messages[:] = [messages.get(line, 0) for line in piece.lines.tolist()]
                    block[series[name].track.name] = piece
            blocks = owners.apart(block, sensors_of(news.entries) if self.naming else None)
            yield from ordering.push(blocks, news.now, news.broken)
        yield from ordering.finish()

    def _notice(self, name: str, own: Entries, series: dict[str, Series]) -> None:
        """A name has come after the columns were chosen. It may be one that was expected."""
        if not self._room.admits(name, own.cells[0]):
            return
        seen = self._known[name] = Contents()
        seen.add(own.cells, self._reading)
        for known in matched([name], self._guessed):
            if known in series:
                log.info("%s: %r is taken to mean %r", self.label, known, name)
                series[name] = series.pop(known)
            else:
                log.warning(
                    f"%s: %r may be the model's %r too: if it is, give {flag('rename')}",
                    *(self.label, name, known),
                )
        if self._reading.columns is None and seen.values:
            log.warning(
                f"%s: %r came after the columns were chosen: to use it, give {flag('columns')}",
                self.label,
                name,
            )


def _messages(news: News) -> dict[int, int]:
    """By line, a hash of each message that has several values."""
    found: dict[int, list[tuple[str, Cell]]] = defaultdict(list)
    for name, own in news.entries.items():
        for line, cell in zip(own.lines.tolist(), own.cells, strict=True):
            found[line].append((name, cell))
    return {line: hash(frozenset(cells)) for line, cells in found.items() if len(cells) > 1}


def _size(news: News) -> int:
    return 1 + sum(len(own.lines) for own in news.entries.values())
