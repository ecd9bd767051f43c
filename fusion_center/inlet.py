"""The socket that sensors talk to."""

import time
from collections.abc import Iterable, Iterator
from typing import Any

import zmq

from fusion_center.decisions.core import Core
from fusion_center.decisions.roster import Connection, Reply
from protocol.bundles import bundled
from protocol.channel import DONTWAIT, SNDMORE, Channel
from protocol.codec import encode
from protocol.errors import ProtocolError

# ZeroMQ holds this many messages of one connection before TCP pushes back, and serves
# connections in turn. So a flood costs bounded memory and starves nobody.
_QUEUED_MESSAGES = 8
# One drain ends after this many seconds, so that other work gets its turn.
_DRAIN = 0.01


class Inlet(Channel):
    def __init__(self, core: Core, context: zmq.Context[Any]) -> None:
        super().__init__(zmq.ROUTER, context)
        self._core, self._keyed = core, core.config.access is not None
        self.socket.router_mandatory = True
        self.socket.rcvhwm = _QUEUED_MESSAGES
        self.socket.sndhwm = 256
        self.socket.maxmsgsize = core.config.limits.max_frame

    def drain(self) -> bool:
        """Hand waiting messages to the core and send its replies. Say if none is left."""
        core, recv = self._core, self.socket.recv
        now = time.monotonic()
        until, core.office.epoch = now + _DRAIN, time.time() - now
        while now < until and (connection := self.receive()) is not None:
            frame = recv(DONTWAIT, copy=False)
            now = time.monotonic()
            if frame.more:
                while recv(DONTWAIT, copy=False).more:
                    pass
                core.refuse(connection, ProtocolError("unreadable", "a message is a single frame"))
            else:
                key = str(frame.get("User-Id")) if self._keyed else None
                core.handle(connection, frame.bytes, now, key)
        self.flush()
        return now < until

    def flush(self) -> None:
        while replies := self._core.take_replies():
            self.reply(replies)

    def reply(self, replies: Iterable[Reply]) -> None:
        for address, frames, connections in addressed(replies):
            try:
                for frame in frames:
                    self.socket.send(address, DONTWAIT | SNDMORE)
                    self.socket.send(frame, DONTWAIT)
            except zmq.Again:
                # It has stopped reading. Its next ping gets an acknowledgement of everything.
                pass
            except zmq.ZMQError as error:
                if error.errno != zmq.EHOSTUNREACH:
                    raise
                for connection in connections:
                    self._core.unreachable(connection, time.monotonic())
        self.after_send()


def addressed(
    replies: Iterable[Reply],
) -> Iterator[tuple[bytes, Iterable[bytes], list[Connection]]]:
    """A routing id, frames for it, and whom they are for. The lanes' replies go in bundles."""
    lanes: dict[bytes, list[tuple[int, bytes]]] = {}
    for connection, message in replies:
        if isinstance(connection, bytes):
            yield connection, [encode(message)], [connection]
        else:
            lanes.setdefault(connection[0], []).append((connection[1], encode(message)))
    for address, frames in lanes.items():
        yield address, bundled(frames), [(address, lane) for lane, _ in frames]
