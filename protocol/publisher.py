"""The socket that estimates leave by."""

import asyncio
import logging
from collections.abc import Sequence
from itertools import count
from typing import Any

import zmq

from protocol.channel import DONTWAIT, Channel
from protocol.codec import encode
from protocol.keys import KeyPair
from protocol.limits import MIB, PING_EVERY
from protocol.messages import Ping

log = logging.getLogger(__name__)

# A subscriber this far behind misses estimates. Frames are shared among subscribers.
_BACKLOG_BYTES = 64 * MIB
_BACKLOG_FRAMES = 2**15
_LINGER = 1.0
# ZeroMQ reconnects within 0.2 seconds.
_RECONNECTING = 0.6


class Publisher:
    """Sends every frame to all subscribers, and the latest to a new one. It never waits.

    ZeroMQ bounds a backlog by its count of frames, and changing that on a socket with subscribers
    can crash its I/O thread. So if frames turn out to be large, the socket is replaced, once,
    and frames are held until the subscribers have had time to come back.
    """

    def __init__(
        self, endpoint: str, context: zmq.Context[Any] | None = None, keys: KeyPair | None = None
    ) -> None:
        self.endpoint, self._context, self._keys = endpoint, context, keys
        self.latest, self._idle, self._subscribed = encode(Ping()), True, False
        self._held: list[bytes] = []
        self._backlog = _BACKLOG_FRAMES
        self._bind()
        self._task = asyncio.create_task(self._repeat())

    def publish(self, frames: Sequence[bytes]) -> None:
        self.latest, self._idle = frames[-1], False
        if self._held or len(self.latest) * self._backlog > 2 * _BACKLOG_BYTES:
            self._held += frames
            self._channel.wake()
        else:
            self._send(frames)

    def close(self) -> None:
        self._task.cancel()
        if not self._channel.socket.closed:
            self._send(self._held)
        self._channel.close(_LINGER)

    def _bind(self) -> None:
        self._channel = Channel(zmq.XPUB, self._context)
        socket = self._channel.socket
        socket.xpub_verbose = True
        # Subscribers send nothing but a subscription; a CURVE handshake needs this much.
        socket.maxmsgsize = 1024
        socket.sndhwm = self._backlog
        try:
            self.endpoint = self._channel.bind(self.endpoint, self._keys, "subscribe")
        except (OSError, ValueError):
            self._channel.close()
            raise

    def _send(self, frames: Sequence[bytes]) -> None:
        send = self._channel.socket.send
        for frame in frames:
            send(frame, DONTWAIT)
        self._channel.after_send()

    async def _repeat(self) -> None:
        # A subscriber that fell behind lost the newest frames: the repeat lets it catch up.
        while True:
            self._idle = True
            await self._channel.wait(PING_EVERY)
            joined = self._take_subscriptions()
            if self._held:
                await self._replace_socket()
            elif joined or self._idle:
                self._channel.send(self.latest)

    def _take_subscriptions(self) -> bool:
        joined = False
        for _ in range(256):
            if (frame := self._channel.receive()) is None:
                break
            joined |= frame.startswith(b"\x01")
        self._subscribed |= joined
        return joined

    async def _replace_socket(self) -> None:
        self._backlog = max(1, _BACKLOG_BYTES // len(self.latest))
        self._channel.close()
        for attempt in count(1):
            # The old socket lets go of its port in the background.
            await asyncio.sleep(0.01)
            try:
                self._bind()
                break
            except OSError as error:
                del self._held[: -self._backlog]
                if attempt == 100:
                    log.error("no estimate goes out while this lasts: %s", error)
        if self._subscribed:
            await asyncio.sleep(_RECONNECTING)
        held, self._held = self._held, []
        self._send(held)
