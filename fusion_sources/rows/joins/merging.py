"""Reading a join's feeds in step with each other."""

import logging
from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.reading import SECOND
from fusion_sources.rows.joins.inputs import Feed, Input
from fusion_sources.rows.joins.samplers import Latest, Sampler, Steps
from fusion_sources.rows.time.clock import END, NO_TIME
from fusion_sources.rows.time.order import Piece
from fusion_sources.source import named
from protocol.arrays import Array

log = logging.getLogger(__name__)

# A value that is used at this many times its column's mean interval may be from a dead device.
_STALE = 20


def merged(
    feeds: Sequence[tuple[Input, Feed]], sampler: Sampler, spans: "Spans"
) -> Iterator[Steps]:
    """Always read from the feed that is furthest behind, so that little has to wait."""
    horizons = [NO_TIME] * len(feeds)  # each feed has given all that it has before this time
    leader = next(at for at, (_, feed) in enumerate(feeds) if sampler.target in feed.columns)
    endless = any(feed.live for _, feed in feeds)
    while min(horizons) < END and not (endless and horizons[leader] == END and sampler.idle):
        at = horizons.index(min(horizons))
        own, feed = feeds[at]
        with named(own.label):
            progress = next(feed.progress, None)
        for columns, piece in progress.pieces if progress else ():
            sampler.add(columns, piece, own.tally)
            spans.add(columns, piece)
        # A live device is not waited for to say that it has no more for the same time.
        heard = int(spans.last[feed.columns].min()) + 1 if feed.live else NO_TIME
        horizons[at] = max(horizons[at], progress.settled, heard) if progress else END
        if steps := sampler.due(min(horizons)):
            yield steps
            if isinstance(sampler, Latest) and sampler.max_age is None:
                spans.check(sampler.oldest)
        if progress and progress.broken:
            sampler.forget(feed.columns)


class Spans:
    """From when to when each column has had values, and how many."""

    def __init__(self, names: Sequence[str], label: str) -> None:
        self._names, self._label = names, label
        self._first, self.last = np.full(len(names), END), np.full(len(names), NO_TIME)
        self._counts, self._warned = np.zeros(len(names), int), np.zeros(len(names), bool)

    def add(self, columns: Sequence[int], piece: Piece) -> None:
        present, times = ~np.isnan(piece.numbers), piece.times[:, np.newaxis]
        first = np.where(present, times, END).min(axis=0, initial=END)
        last = np.where(present, times, NO_TIME).max(axis=0, initial=NO_TIME)
        self._first[columns] = np.minimum(self._first[columns], first)
        self.last[columns] = np.maximum(self.last[columns], last)
        self._counts[columns] += present.sum(axis=0)

    def check(self, oldest: Array) -> None:
        intervals = (self.last.astype(float) - self._first) / np.maximum(1, self._counts - 1)
        stale = (self._counts > 9) & (oldest > np.maximum(_STALE * intervals, 10 * SECOND))
        for column in np.flatnonzero(stale & ~self._warned).tolist():
            age = timedelta(seconds=int(oldest[column]) // SECOND)
            log.warning(
                f"%s: a value of %s is used when it is %s old: to limit that, "
                f"give {flag('max_age')}",
                self._label,
                self._names[column],
                age,
            )
        self._warned |= stale
