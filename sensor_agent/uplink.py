"""The socket and the task behind a sensor."""

import asyncio
import logging
import time
from collections.abc import Callable

import zmq

from protocol.channel import Client
from protocol.codec import decode, encode
from protocol.keys import Credentials
from protocol.limits import PING_EVERY
from protocol.messages import Hello
from sensor_agent.sender import Sender

log = logging.getLogger(__name__)

_TICK = PING_EVERY / 4
# Samples this close together share a message; a lone one leaves at once.
_GATHER = 0.002


class Uplink:
    """Runs a `Sender` over a connection that it remakes when needed."""

    def __init__(self, endpoint: str, hello: Hello, credentials: Credentials | None) -> None:
        self._endpoint, self._credentials = endpoint, credentials
        self._channel = self._connect()
        self.sender = Sender(hello, time.monotonic())
        self._exchanged, self._served = 0.0, time.monotonic()
        self._absent = False
        self._progress = asyncio.Event()
        self._task = asyncio.create_task(self._run())
        self._task.add_done_callback(lambda _: self.wake())

    async def nudge(self) -> None:
        """Send what is new. Now and then this yields, for a caller that never does."""
        self.check()
        if time.monotonic() - self._exchanged <= _GATHER:
            self._channel.wake()
            return
        if self._channel.readable():
            # What has arrived goes first, and only the task may act on it.
            self._channel.wake()
        else:
            self._send_due(time.monotonic())
        await asyncio.sleep(0)

    def neglected(self) -> bool:
        """Whether the caller has blocked the loop for longer than the link ever rests."""
        rest = self.sender.ping_every if self.sender.welcomed else _TICK
        return time.monotonic() - self._served > 1.5 * rest

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait for a condition of the sender, or raise what ended the link."""
        self._channel.wake()
        while not condition():
            self.check()
            self._progress.clear()
            await self._progress.wait()

    def wake(self) -> None:
        """Make `until` look at its condition again."""
        self._progress.set()

    def check(self) -> None:
        if self._task.done():
            self._task.result()
            raise RuntimeError("the sensor is closed")

    async def close(self, *, goodbye: bool) -> None:
        """End the link. With `goodbye`, make one last try to tell the center."""
        self._task.cancel()
        tell = goodbye and not self.sender.finished
        if tell:
            self._channel.send(encode(self.sender.give_up()))
        self._channel.close(0.5 if tell else 0)
        await asyncio.gather(self._task, return_exceptions=True)

    async def _run(self) -> None:
        sender = self.sender
        while True:
            now = self._exchange()
            self._progress.set()
            if sender.finished:
                return
            if sender.stale:
                self._reconnect(now)
            elif sender.welcomed:
                await self._channel.wait(sender.next_ping() - now)
            else:
                self._channel.check_handshake(proven=sender.welcome is not None)
                await self._channel.wait(_TICK)

    def _exchange(self) -> float:
        """Take in what has arrived and send what is due. Return the time."""
        sender, now = self.sender, time.monotonic()
        self._served = now
        while (frame := self._channel.receive()) is not None:
            sender.handle(decode(frame), now)
        if self._absent and sender.welcomed:
            self._absent = False
            log.info("connected to %s", self._endpoint)
        self._send_due(now)
        return now

    def _send_due(self, now: float) -> None:
        self._exchanged = now
        for message in self.sender.outgoing(now):
            self._channel.send(encode(message))

    def _reconnect(self, now: float) -> None:
        if now - self.sender.heard > self.sender.ping_every and not self._absent:
            self._absent = True
            log.warning("no answer from %s: still trying, and no sample is lost", self._endpoint)
        self._channel.close()
        self._channel = self._connect()
        self.sender.connect(now)

    def _connect(self) -> Client:
        # Flow control bounds what is queued, so ZeroMQ need not.
        return Client(zmq.DEALER, self._endpoint, self._credentials, sndhwm=0)
