"""The socket that estimates leave by."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any

import zmq

from protocol.broadcast import outlooks
from protocol.broadcast.frames import (
    ASK_OUTLOOK,
    ASK_RECIPE,
    ASK_SPARSE,
    Frames,
    prefix,
    typed_frame,
)
from protocol.channel import DONTWAIT, Channel
from protocol.codec import encode
from protocol.keys import KeyPair
from protocol.limits import MIB, PING_EVERY
from protocol.messages import Broadcast, OutlookPart, Ping, RunRecipe, SparseBroadcast
from protocol.shape import Shape

log = logging.getLogger(__name__)

# A subscriber this far behind misses estimates. Frames are shared among subscribers.
_BACKLOG_BYTES = 64 * MIB
_BACKLOG_FRAMES = 2**15
_LINGER = 1.0
# ZeroMQ reconnects within 0.2 seconds.
_RECONNECTING = 0.6
# After making an outlook, the next waits this many times as long as that took.
_REST = 9

_PING, _DENSE, _SPARSE = encode(Ping()), prefix(Broadcast), prefix(SparseBroadcast)
_RECIPE, _OUTLOOK = prefix(RunRecipe), prefix(OutlookPart)


class Publisher:
    """Sends every estimate to all subscribers, and the latest to a new one. It never waits.

    The empty prefix would match every form of frame. So a subscription is read as a request,
    and the publisher itself chooses which frames that subscriber gets.

    ZeroMQ bounds a backlog by its count of frames, and changing that on a socket with subscribers
    can crash its I/O thread. So if frames turn out to be large, the socket is replaced, once,
    and frames are held until the subscribers have had time to come back.
    """

    def __init__(
        self, endpoint: str, context: zmq.Context[Any] | None = None, keys: KeyPair | None = None
    ) -> None:
        self.endpoint, self._context, self._keys = endpoint, context, keys
        self._newest: Frames | None = None
        self._held: list[Frames] = []
        self._idle, self._subscribed = True, False
        self._backlog = _BACKLOG_FRAMES
        self._bind()
        # It must return while what it packed still belongs to the latest estimate.
        self.pack_outlook: Callable[[], Awaitable[bytes]] = _no_outlook
        self._outlook_due = asyncio.Event()
        self._tasks = [asyncio.create_task(job) for job in (self._repeat(), self._send_outlooks())]

    def publish(self, frames: Frames) -> None:
        self._newest, self._idle = frames, False
        if self._held or frames.size * self._backlog > 2 * _BACKLOG_BYTES:
            self._held.append(frames)
            self._channel.wake()
        else:
            self._take_subscriptions()
            self._send(frames)

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if not self._channel.socket.closed:
            self._send_held()
        self._channel.close(_LINGER)

    def _bind(self) -> None:
        self._channel = Channel(zmq.XPUB, self._context)
        socket = self._channel.socket
        socket.xpub_manual = True
        self._sparse_subscribers = self._outlook_subscribers = 0
        self._announced: Shape | None = None  # whose names they all have
        self._recipe_told: Shape | None = None  # whose recipe those who asked all have
        # Subscribers send nothing but a subscription; a CURVE handshake needs this much.
        socket.maxmsgsize = 1024
        socket.sndhwm = self._backlog
        try:
            self.endpoint = self._channel.bind(self.endpoint, self._keys, "subscribe")
        except (OSError, ValueError):
            self._channel.close()
            raise

    def _send(self, frames: Frames, first: int = 0) -> None:
        shape, encoded = frames.encoder.shape, []
        if shape is not self._recipe_told:
            self._recipe_told, encoded = shape, [typed_frame(RunRecipe(recipe=shape.recipe))]
        if self._subscribed:
            encoded += frames.dense(first)
        if self._sparse_subscribers:
            encoded += frames.sparse(first, with_names=shape is not self._announced)
            self._announced = shape
        send = self._channel.socket.send
        for frame in encoded:
            send(frame, DONTWAIT)
        self._channel.after_send()
        if self._outlook_subscribers:
            self._outlook_due.set()

    async def _send_outlooks(self) -> None:
        """Follow the latest estimate with its outlook, as often as a tenth of the time allows."""
        described, packed, before = None, b"", 0.0
        while await self._outlook_due.wait():
            start = time.monotonic()
            if described is not self._newest:
                packed = await self.pack_outlook()
                described = self._newest
            self._outlook_due.clear()
            if described and not self._held:
                t, most = int(described.series.t[-1]), _BACKLOG_BYTES // self._backlog
                for part in outlooks.parts(t, packed, most):
                    self._channel.socket.send(typed_frame(part), DONTWAIT)
                self._channel.after_send()
            # One slow turn may have waited for an update, or compiled.
            took = time.monotonic() - start
            await asyncio.sleep(_REST * min(took, before))
            before = took

    def _send_held(self) -> None:
        self._take_subscriptions()
        held, self._held = self._held, []
        for frames in held:
            self._send(frames)

    async def _repeat(self) -> None:
        # A subscriber that fell behind lost the newest frames: the repeat lets it catch up.
        while True:
            self._idle = True
            await self._channel.wait(PING_EVERY)
            joined = self._take_subscriptions()
            if self._held:
                await self._replace_socket()
            elif (joined or self._idle) and self._newest:
                self._send(self._newest, -1)
            elif joined or self._idle:
                self._channel.send(_PING)

    def _take_subscriptions(self) -> bool:
        """Give each new subscriber its form of frame, and say whether there was one."""
        socket, joined, asked = self._channel.socket, False, False
        for _ in range(256):
            if (frame := self._channel.receive()) is None:
                break
            # These options act on the subscriber whose message was read last.
            if frame == b"\x01":
                socket.set(zmq.SUBSCRIBE, _PING)
                socket.set(zmq.SUBSCRIBE, _DENSE)
                joined = self._subscribed = True
            elif frame == b"\x01" + ASK_SPARSE:
                socket.set(zmq.UNSUBSCRIBE, _DENSE)
                socket.set(zmq.SUBSCRIBE, _SPARSE)
                self._sparse_subscribers += 1
                joined, self._announced = True, None
            elif frame == b"\x01" + ASK_RECIPE:
                socket.set(zmq.SUBSCRIBE, _RECIPE)
                joined, self._recipe_told = True, None
            elif frame == b"\x01" + ASK_OUTLOOK:
                socket.set(zmq.SUBSCRIBE, _OUTLOOK)
                self._outlook_subscribers += 1
                joined = asked = True
            elif frame == b"\x00" + ASK_OUTLOOK:
                self._outlook_subscribers = max(0, self._outlook_subscribers - 1)
            elif frame == b"\x00" + ASK_SPARSE:
                self._sparse_subscribers = max(0, self._sparse_subscribers - 1)
        if asked:
            # The first outlook may take longer than a subscriber waits for an answer.
            self._channel.send(typed_frame(OutlookPart()))
        return joined

    async def _replace_socket(self) -> None:
        self._backlog = max(1, _BACKLOG_BYTES // self._held[-1].size)
        self._channel.close()
        for attempt in count(1):
            # The old socket lets go of its port in the background.
            await asyncio.sleep(0.01)
            try:
                self._bind()
                break
            except OSError as error:
                while sum(map(len, self._held[1:])) >= self._backlog:
                    del self._held[0]
                if attempt == 100:
                    log.error("no estimate goes out while this lasts: %s", error)
        if self._subscribed:
            await asyncio.sleep(_RECONNECTING)
        self._send_held()


async def _no_outlook() -> bytes:
    return outlooks.pack()
