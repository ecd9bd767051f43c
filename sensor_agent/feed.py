"""Sending a whole source, from where the center left off."""

import asyncio
import hashlib
import logging
from collections.abc import Iterator
from contextlib import aclosing, suppress
from functools import partial
from itertools import chain
from typing import NamedTuple
from uuid import uuid4

from fusion_sources import Batch, Source, SourceError
from fusion_sources.files import FileSource
from fusion_sources.source import skip
from fusion_sources.tally import listed
from protocol.arrays import join_rows
from protocol.errors import ProtocolError
from protocol.keys import Credentials
from protocol.messages import Welcome
from sensor_agent.following import Generation
from sensor_agent.inheriting import nearer_columns
from sensor_agent.pacing import in_thread, paced
from sensor_agent.sender import StateLostError
from sensor_agent.sensor import Sensor

log = logging.getLogger(__name__)

# Seconds to wait for a center where going on without it would lose something.
_PATIENCE = 5.0


async def feed(
    source: Source,
    endpoint: str,
    id: str,
    *,
    rate: float | None = None,
    credentials: Credentials | None = None,
) -> int:
    """Send a source's samples, at most `rate` a second. Return how many were new to the center.

    A source whose columns were chosen for the user takes those of a run that has begun.
    """
    tried: set[frozenset[str]] = set()
    while True:
        try:
            return await _feed_all(source, _Target(endpoint, id, rate, credentials))
        except ProtocolError as refusal:
            if not (isinstance(source, FileSource) and source.choosing):
                raise
            tried.add(frozenset(source.columns))
            if (columns := nearer_columns(source, refusal)) is None or frozenset(columns) in tried:
                raise
            try:
                await in_thread(partial(source.take_columns, columns))
            except SourceError as error:
                raise ProtocolError(refusal.code, f"{refusal}; {error}") from None
            log.info("taking the run's columns: %s", listed(source.columns, 30))


class _Target(NamedTuple):
    endpoint: str
    id: str
    rate: float | None
    credentials: Credentials | None


async def _feed_all(source: Source, target: _Target) -> int:
    if not (isinstance(source, FileSource) and source.followed):
        return await _feed(source, target)
    sent = 0
    part: Generation | None = Generation(source)
    while part:
        sent += await _feed(part, target)
        part = part.successor
    return sent


async def _feed(source: Source, target: _Target) -> int:
    endpoint, id, rate, credentials = target
    dtype = complex if source.complex else float
    kind = _Replaying if source.replayable else _Feeding
    while True:
        try:
            sensor = kind(endpoint, id, names=source.names, dtype=dtype, credentials=credentials)
            return await sensor.send_source(source, rate)
        except StateLostError as error:
            log.warning("%s; starting again from the first row", error)


class _Feeding(Sensor):
    async def send_source(self, source: Source, rate: float | None) -> int:
        async with self:
            if isinstance(source, FileSource) and source.choosing:
                # Once live input has been read, its columns can no longer give way to the run's.
                link = self._uplink
                with suppress(TimeoutError):
                    await asyncio.wait_for(link.until(lambda: link.sender.welcome), _PATIENCE)
            return await self._send_all(source.batches(), rate)

    async def _send_all(self, batches: Iterator[Batch], rate: float | None) -> int:
        async def send() -> int:
            sent = 0
            async with aclosing(paced(batches, rate)) as due:
                async for batch in due:
                    await self.send_many(batch.g, batch.y, weight=batch.weight)
                    sent += len(batch.y)
            return sent

        # A refusal must end the run even while the source has nothing to give.
        link, sending = self._uplink, asyncio.create_task(send())
        sending.add_done_callback(lambda _: link.wake())
        try:
            await link.until(sending.done)
            return sending.result()
        except SourceError:
            # What was good before the fault may not be there to be read again.
            with suppress(TimeoutError):
                await asyncio.wait_for(self.flush(), _PATIENCE)
            raise
        finally:
            sending.cancel()
            await asyncio.gather(sending, return_exceptions=True)


class _Replaying(_Feeding):
    """Names its stream by content, so that a restart finds it and another file does not.

    The name comes from the first sample, so a log that has grown keeps it. The center's checksum
    then tells whether the samples that it holds are this source's first.
    """

    async def send_source(self, source: Source, rate: float | None) -> int:
        batches = source.batches()
        first = await in_thread(lambda: next(batches))
        self._rest: Iterator[Batch] = chain([first], batches)
        row = join_rows(first.g[:1], first.y[:1], source.complex)
        self._source, self._session = source, uuid4().hex
        self._stream = _digest(repr(source.names).encode() + row.tobytes())
        async with self:
            return await self._send_all(self._rest, rate)

    async def __aenter__(self) -> "_Replaying":
        try:
            while True:
                link = self._open(self._session, self._stream)
                await link.until(lambda: link.sender.welcome)  # noqa: B023
                if link.sender.welcome and await self._skip_known(link.sender.welcome):
                    return self
                await self._close(goodbye=False)
        except BaseException:
            await self._close()
            raise

    async def _skip_known(self, welcome: Welcome) -> bool:
        """Pass over what the center has. If that is not this source's, take another name."""
        batches = self._rest
        seen, total, rest = await in_thread(
            lambda: skip(batches, welcome.acked, self._source.complex)
        )
        if (seen, total) != (welcome.acked, welcome.checksum):
            log.info("this is not the data that %r sent before: all of it counts as new", self.id)
            self._stream = _digest(f"after {self._stream}".encode())
            self._rest = self._source.batches()
            return False
        if seen:
            log.info("resuming after row %d: the center has acknowledged those before", seen)
        self._rest = chain(rest, batches)
        return True


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
