"""The library's way to receive estimates."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator
from typing import Any

import zmq

from protocol import endpoints
from protocol.channel import Client
from protocol.codec import decode
from protocol.estimate import Estimate, read_estimate
from protocol.keys import Credentials
from protocol.limits import PING_EVERY, SILENCE
from protocol.messages import Broadcast

log = logging.getLogger(__name__)

# A backlog is read without waiting, but other tasks get a turn this often, in seconds.
_TURN = 0.005


def subscribe(
    center: str = endpoints.DEFAULT_CENTER,
    *,
    publish: str | None = None,
    credentials: Credentials | None = None,
) -> AsyncGenerator[Estimate, None]:
    """Yield a center's estimates in order, each once, starting from its latest.

    `center` is the address that sensors use. Give `publish` if the center publishes elsewhere
    than on that port plus one. A subscriber that falls far behind skips estimates. If the center
    loses its state, a warning is logged and t starts again. A wait that times out or is cancelled
    loses nothing, and the next one goes on from there.
    """
    return _Subscription(center, publish, credentials)


class _Subscription(AsyncGenerator[Estimate, None]):
    """Does the waiting for `_listen`, since a generator ends when a wait inside it is cancelled."""

    def __init__(self, center: str, publish: str | None, credentials: Credentials | None) -> None:
        self._center, self._publish, self._credentials = center, publish, credentials
        self._position = _Position()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._closed = self._waiting = False
        self._rested = 0.0

    async def asend(self, value: None) -> Estimate:
        if self._waiting:
            raise RuntimeError("another task is already waiting for this subscription")
        self._waiting = True
        try:
            if time.monotonic() - self._rested > _TURN:
                await asyncio.sleep(0)
                self._rested = time.monotonic()
            while not self._closed:
                if isinstance(found := await self._step(), Estimate):
                    return found
                await found.wait(PING_EVERY / 4)
                self._rested = time.monotonic()
            raise StopAsyncIteration
        finally:
            self._waiting = False

    async def athrow(self, kind: Any, value: Any = None, traceback: Any = None) -> Estimate:
        self._closed = True
        if self._loop is asyncio.get_running_loop():
            await self._steps.aclose()
        raise kind if value is None else value

    async def _step(self) -> Estimate | Client:
        if (loop := asyncio.get_running_loop()) is not self._loop:
            # A socket belongs to one loop, which closes the generator that holds it.
            endpoint = self._publish or endpoints.publishing(self._center)
            self._loop, self._steps = loop, _listen(endpoint, self._credentials, self._position)
        return await anext(self._steps)


class _Position:
    """The last estimate that a subscriber was given."""

    def __init__(self) -> None:
        self.run: str | None = None
        self.t = 0

    def advance(self, message: Broadcast) -> bool:
        """Move to this estimate, unless it is a repeat."""
        if (message.center, message.t) == (self.run, self.t):
            return False
        if self.run not in (None, message.center) or message.t < self.t:
            log.warning("the center has lost its state: t starts again, after %d", self.t)
        self.run, self.t = message.center, message.t
        return True


async def _listen(
    endpoint: str, credentials: Credentials | None, position: _Position
) -> AsyncGenerator[Estimate | Client, None]:
    """Yield each new estimate, and between them the channel to wait on. It never waits itself."""
    absent = False
    while True:
        channel = Client(zmq.SUB, endpoint, credentials, subscribe=b"")
        try:
            heard = time.monotonic()
            while True:
                if (frame := channel.receive()) is None:
                    channel.check_handshake(proven=position.run is not None)
                    if time.monotonic() - heard > SILENCE:
                        break
                    yield channel
                    continue
                message, absent = decode(frame), False
                if isinstance(message, Broadcast) and position.advance(message):
                    yield read_estimate(message)
                else:
                    yield channel
                heard = time.monotonic()
        finally:
            channel.close()
        if not absent:
            log.warning("no answer from %s: still trying", endpoint)
        absent = True
