"""Sending a whole source, from where the center left off."""

import asyncio
import hashlib
import logging
from collections.abc import Iterator
from contextlib import aclosing
from itertools import chain
from uuid import uuid4

from protocol.arrays import join_rows
from protocol.keys import Credentials
from protocol.messages import Welcome
from sensor_agent.pacing import in_thread, paced
from sensor_agent.sender import StateLostError
from sensor_agent.sensor import Sensor
from sensor_agent.sources import Batch, Source
from sensor_agent.sources.source import skip

log = logging.getLogger(__name__)


async def feed(
    source: Source,
    endpoint: str,
    id: str,
    *,
    rate: float | None = None,
    credentials: Credentials | None = None,
) -> int:
    """Send a source's samples, at most `rate` a second. Return how many were new to the center."""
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
            return await self._send_all(source.batches(), rate)

    async def _send_all(self, batches: Iterator[Batch], rate: float | None) -> int:
        async def send() -> int:
            sent = 0
            async with aclosing(paced(batches, rate)) as due:
                async for batch in due:
                    await self.send_many(*batch)
                    sent += len(batch.y)
            return sent

        # A refusal must end the run even while the source has nothing to give.
        link, sending = self._uplink, asyncio.create_task(send())
        sending.add_done_callback(lambda _: link.wake())
        try:
            await link.until(sending.done)
            return sending.result()
        finally:
            sending.cancel()
            await asyncio.gather(sending, return_exceptions=True)


class _Replaying(_Feeding):
    """Names its stream by content, so that a restart finds it and another file does not.

    The name comes from the first sample, so a log that has grown keeps it. The center's checksum
    then tells whether the samples that it holds are this source's first.
    """

    async def send_source(self, source: Source, rate: float | None) -> int:
        first = await in_thread(lambda: next(source.batches()))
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
        batches = self._source.batches()
        seen, total, rest = await in_thread(
            lambda: skip(batches, welcome.acked, self._source.complex)
        )
        if (seen, total) != (welcome.acked, welcome.checksum):
            log.info("this is not the data that %r sent before: all of it counts as new", self.id)
            self._stream = _digest(f"after {self._stream}".encode())
            return False
        if seen:
            log.info("resuming after row %d: the center has acknowledged those before", seen)
        self._rest = chain(rest, batches)
        return True


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
