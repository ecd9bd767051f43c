"""Reading a join's feeds in step with each other."""

import logging
from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.reading import SECOND
from fusion_sources.rows.joins.inputs import Feed, Input, Progress
from fusion_sources.rows.joins.latest import Latest
from fusion_sources.rows.joins.samplers import Plan, Sampler, Sender, Steps
from fusion_sources.rows.time.clock import END, NO_TIME
from fusion_sources.rows.time.piece import Piece
from fusion_sources.source import named
from protocol.arrays import Array

log = logging.getLogger(__name__)

# A value that is used at this many times its column's mean interval may be from a dead device.
_STALE = 20


def merged(feeds: Sequence[tuple[Input, Feed]], sampler: Sampler, plan: Plan) -> Iterator[Steps]:
    return Merge(feeds, sampler, plan).read(live=True)


class Merge:
    """Always reads from the feed that is furthest behind, so that little has to wait."""

    def __init__(self, feeds: Sequence[tuple[Input, Feed]], sampler: Sampler, plan: Plan) -> None:
        self.readers = [Reader(*pair) for pair in feeds]
        self._sampler, self._plan, self._spans = sampler, plan, Spans(plan)
        self._staleness = plan.staleness() if plan.staleness else None
        for _, feed in feeds:
            if not feed.live:
                pieces = (piece for progress in feed.progress for _, piece in progress.pieces)
                sampler.preview(feed.columns, pieces)
        # Once these have ended, no sample can come, and a live partner is not waited for.
        self._leaders = [own for own in self.readers if plan.leads(own.feed.columns)]

    @property
    def waiting(self) -> bool:
        """Whether a sample may fall due though no live feed brings a value of the target."""
        unread = any(own.horizon < END and not own.feed.live for own in self._leaders)
        return unread or not self._sampler.idle

    def read(self, *, live: bool) -> Iterator[Steps]:
        """Go on to the end. Unless `live`, stop where a live feed is furthest behind."""
        while (reader := min(self.readers, key=lambda own: own.horizon)).horizon < END:
            ended = all(own.horizon == END for own in self._leaders)
            if (reader.feed.live and not live) or (self._plan.live and ended and not self.waiting):
                return
            yield from self.take(reader, reader.read())

    def take(self, reader: "Reader", progress: Progress) -> Iterator[Steps]:
        sampler, spans, readers = self._sampler, self._spans, self.readers
        columns = reader.feed.columns
        if progress.back_to is not None:
            yield from map(self._marked, sampler.due(END, END))
            sampler.rewind(progress.back_to)
            spans.rewind()
            if self._staleness:
                self._staleness.rewind()
            for own in readers:
                own.rewind(sampler)
        for own_columns, piece in progress.pieces:
            sampler.add(own_columns, piece, reader.sender)
            spans.add(own_columns, piece)
            if self._staleness:
                self._staleness.add(own_columns, piece)
        # A live device is not waited for to say that it has no more for the same time.
        heard = int(spans.last[columns].min()) + 1 if reader.feed.live else NO_TIME
        reader.settled = max(reader.settled, progress.settled)
        reader.horizon = max(reader.horizon, reader.settled, heard)
        reader.sender.tally.warn_of_losses(ended=reader.settled == END)
        before, final = min(own.horizon for own in readers), min(own.settled for own in readers)
        for steps in sampler.due(before, final):
            yield self._marked(steps)
            if isinstance(sampler, Latest) and sampler.max_age == END:
                spans.check(sampler.oldest)
        if progress.broken:
            sampler.forget(columns)

    def _marked(self, steps: Steps) -> Steps:
        if self._staleness is None:
            return steps
        return steps._replace(numbers=np.hstack([steps.numbers, self._staleness.at(steps.times)]))


class Reader:
    def __init__(self, source: Input, feed: Feed) -> None:
        self.feed, self.sender = feed, Sender(source.tally, feed.direction)
        self._label, self._progress = source.label, iter(feed.progress)
        # It has given all that it has before `settled`, and need not be awaited before `horizon`.
        self.settled = self.horizon = NO_TIME

    def read(self) -> Progress:
        with named(self._label):
            return next(self._progress, Progress([], END))

    def rewind(self, sampler: Sampler) -> None:
        """A live clock has gone back, so a file is read from its start."""
        self.settled = self.horizon = NO_TIME
        if not self.feed.live:
            self._progress = iter(self.feed.progress)
            sampler.forget(self.feed.columns)


class Spans:
    """From when to when each column has had values, and how many."""

    def __init__(self, plan: Plan) -> None:
        self._plan, names = plan, plan.names
        self._first, self.last = np.full(len(names), END), np.full(len(names), NO_TIME)
        self._counts = np.zeros(len(names), int)

    def add(self, columns: Sequence[int], piece: Piece) -> None:
        present, times = ~np.isnan(piece.numbers), piece.times[:, np.newaxis]
        first = np.where(present, times, END).min(axis=0, initial=END)
        last = np.where(present, times, NO_TIME).max(axis=0, initial=NO_TIME)
        self._first[columns] = np.minimum(self._first[columns], first)
        self.last[columns] = np.maximum(self.last[columns], last)
        self._counts[columns] += present.sum(axis=0)

    def rewind(self) -> None:
        self._first[:], self.last[:], self._counts[:] = END, NO_TIME, 0

    def check(self, oldest: Array) -> None:
        intervals = (self.last.astype(float) - self._first) / np.maximum(1, self._counts - 1)
        stale = (self._counts > 9) & (oldest > np.maximum(_STALE * intervals, 10 * SECOND))
        for column in np.flatnonzero(stale).tolist():
            if not self._plan.is_news("stale", column):
                continue
            age = timedelta(seconds=int(oldest[column]) // SECOND)
            log.warning(
                f"%s: a value of %s is used when it is %s old: to limit that, "
                f"give {flag('max_age')}",
                self._plan.label,
                self._plan.names[column],
                age,
            )
