"""The socket that estimates leave by."""

import asyncio
from collections.abc import Iterable
from typing import Any

import zmq

from protocol.channel import DONTWAIT, Channel
from protocol.codec import encode
from protocol.keys import KeyPair
from protocol.limits import MIB, PING_EVERY
from protocol.messages import Ping

# A subscriber this far behind misses estimates. Frames are shared among subscribers.
_BACKLOG_BYTES = 64 * MIB
_BACKLOG_FRAMES = 100_000
_LINGER = 1.0


class Publisher:
    """Sends every frame to all subscribers, and the latest to a new one. It never waits."""

    def __init__(
        self, endpoint: str, context: zmq.Context[Any] | None = None, keys: KeyPair | None = None
    ) -> None:
        self._channel = Channel(zmq.XPUB, context)
        socket = self._channel.socket
        socket.xpub_verbose = True
        # Subscribers send nothing but a subscription; a CURVE handshake needs this much.
        socket.maxmsgsize = 1024
        socket.sndhwm = self._backlog = _BACKLOG_FRAMES
        self.latest, self._idle = encode(Ping()), True
        try:
            self.endpoint = self._channel.bind(endpoint, keys, "subscribe")
        except (OSError, ValueError):
            self._channel.close()
            raise
        self._task = asyncio.create_task(self._repeat())

    def publish(self, frames: Iterable[bytes]) -> None:
        send = self._channel.socket.send
        for frame in frames:
            send(frame, DONTWAIT)
            self.latest, self._idle = frame, False
        if self._backlog != self._fitting_backlog():
            self._limit_backlog()
        self._channel.after_send()

    def close(self) -> None:
        self._task.cancel()
        self._channel.close(_LINGER)

    async def _repeat(self) -> None:
        # A subscriber that fell behind lost the newest frames: the repeat lets it catch up.
        while True:
            self._idle = True
            await self._channel.wait(PING_EVERY)
            joined = sum(
                (self._channel.receive() or b"")[:1] == b"\x01"
                for _ in range(256)
                if self._channel.readable()
            )
            if joined:
                # A new connection starts with the limit that held at bind time.
                self._limit_backlog()
            if joined or self._idle:
                self._channel.send(self.latest)

    def _fitting_backlog(self) -> int:
        rounded_size = 1 << len(self.latest).bit_length()
        return min(_BACKLOG_FRAMES, max(16, _BACKLOG_BYTES // rounded_size))

    def _limit_backlog(self) -> None:
        self._channel.socket.sndhwm = self._backlog = self._fitting_backlog()
