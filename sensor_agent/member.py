"""One of the sensors that an agent speaks for."""

import asyncio
import hashlib
import time
from typing import Any

from fusion_sources import Batch, Source
from protocol.arrays import checksum, join_rows
from protocol.errors import ProtocolError
from protocol.messages import Welcome
from protocol.times import from_nanoseconds
from sensor_agent.sender import StateLostError
from sensor_agent.sensor import Sensor


def first_stream(source: Source, batch: Batch) -> str:
    """A stream is named by its first sample, so a log that has grown keeps its name."""
    row = join_rows(batch.g[:1], batch.y[:1], source.complex)
    return _digest(repr(source.names).encode() + row.tobytes())


def next_stream(name: str) -> str:
    """The name to try when the center has other samples under this one."""
    return _digest(f"after {name}".encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


class Member(Sensor):
    """A sensor that may leave and come back, and passes over the samples that the center has.

    The center's checksum tells whether the samples that it holds are really this sensor's first.
    """

    def __init__(
        self, session: str, stream: str | None, *, simulated: bool, **options: Any
    ) -> None:
        """A sensor without a `stream` cannot be resumed."""
        super().__init__(**options)
        self._hello = self._hello.model_copy(update={"simulated": simulated or None})
        self.active = time.monotonic()  # when it last had a sample
        self.passed = self._checksum = 0
        self._session, self._stream = session, stream
        self._first: Welcome | None = None
        self._changing = asyncio.Lock()

    @property
    def joined(self) -> bool:
        return self._link is not None

    @property
    def pending(self) -> int:
        return self._link.sender.pending if self._link else 0

    @property
    def failure(self) -> Exception | None:
        """Whatever has ended the connection before its time."""
        link = self._link
        return (
            link.failure if link and not (link.sender.closing or self._changing.locked()) else None
        )

    @property
    def silent(self) -> bool:
        """Whether it holds a place, and has had no sample for as long as the center's timeout."""
        welcome = self._link and self._link.sender.welcome
        return bool(
            welcome and not self.pending and time.monotonic() - self.active > welcome.timeout
        )

    @property
    def behind(self) -> bool:
        """Whether the center has samples that have not come by yet."""
        return self._first is not None and self.passed < self._first.acked

    @property
    def differs(self) -> bool:
        """Whether the center's samples have turned out to be others."""
        return bool(self._first and not self.behind and self._checksum != self._first.checksum)

    async def join(self) -> None:
        async with self._changing:
            await self._join()

    async def welcomed(self) -> Welcome:
        link = self._uplink
        await link.until(lambda: link.sender.welcome)
        assert link.sender.welcome is not None
        return link.sender.welcome

    def pass_over(self, batch: Batch) -> int:
        """Return how many of these next samples, from the first on, are not to be sent."""
        count = min(len(batch.y), self._first.acked - self.passed) if self._first else 0
        if count:
            rows = join_rows(batch.g[:count], batch.y[:count], bool(self._complex))
            self.passed, self._checksum = self.passed + count, checksum(rows, self._checksum)
        return len(batch.y) if self.differs else count

    async def put(self, batch: Batch) -> None:
        async with self._changing:
            await self._join()
            times = None if batch.time is None else from_nanoseconds(batch.time)
            await self.send_many(batch.g, batch.y, weight=batch.weight, time=times)

    async def leave(self, error: type[BaseException] | None = None) -> None:
        async with self._changing:
            if self._link is not None:
                await self.__aexit__(error)

    async def step_aside(self) -> None:
        """Leave, if instances wait for this sensor and it has nothing on its way."""
        sender = None if self._changing.locked() or not self._link else self._link.sender
        lockstep = sender and sender.welcomed and sender.welcome and sender.welcome.lockstep
        if sender and lockstep and not sender.pending:
            await self.leave()

    async def hang_up(self) -> None:
        """End the connection without leaving, so that a lock-step run goes on waiting."""
        await self._close(goodbye=False)

    async def _join(self) -> None:
        if self._link is not None:
            return
        if self._stream is None:
            await self.__aenter__()
            return
        self._open(self._session, self._stream)
        try:
            welcome = await self.welcomed()
        except ProtocolError:
            await self._close()
            raise
        self._first = self._first or welcome
        if welcome.center != self._first.center:
            raise StateLostError("the center has lost its state")
