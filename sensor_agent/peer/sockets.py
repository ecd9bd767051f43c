"""A peer's two sockets: its children connect to one, and the other connects to its parent."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Any

import zmq

from protocol.channel import DONTWAIT, SNDMORE, Channel, Client
from protocol.errors import ProtocolError
from protocol.gate import Gate
from protocol.keys import Access
from protocol.limits import PING_EVERY
from protocol.publisher import Publisher
from sensor_agent.peer.config import PeerConfig
from sensor_agent.peer.node import UP, Node

log = logging.getLogger(__name__)

TICK = PING_EVERY / 4
# More than all the totals between two checkpoints, which may be sent at once.
_OUTGOING = 2**14
_INCOMING = 8
# After this many messages from one socket, the others get their turn.
_BATCH = 64
_LINGER = 1.0


def open_context(access: Access | None, stack: AsyncExitStack) -> zmq.Context[Any]:
    context: zmq.Context[Any] = zmq.Context()
    stack.push_async_callback(asyncio.to_thread, context.term)
    if access is not None:
        subscribers = {key for key, rights in access.rights.items() if rights.subscribe}
        stack.callback(
            Gate(context, {"send": access.rights.keys(), "subscribe": subscribers}).close
        )
    return context


def open_publisher(
    endpoint: str | None, access: Access | None, context: zmq.Context[Any], stack: AsyncExitStack
) -> Publisher | None:
    if endpoint is None:
        return None
    publisher = Publisher(endpoint, context, access.own if access else None)
    stack.callback(publisher.close)
    log.info("publishing on %s (see it with: watch --publish ENDPOINT)", publisher.endpoint)
    return publisher


class Sockets:
    def __init__(
        self, config: PeerConfig, context: zmq.Context[Any], stack: AsyncExitStack
    ) -> None:
        self._config = config
        self._up: Client | None = None
        self._down = Channel(zmq.ROUTER, context)
        stack.callback(self._close)
        self._options: dict[str, int] = {
            "sndhwm": _OUTGOING,
            "rcvhwm": _INCOMING,
            "maxmsgsize": config.limits.max_frame,
        }
        for name, value in self._options.items():
            setattr(self._down.socket, name, value)
        keys = config.access.own if config.access else None
        try:
            self.endpoint = self._down.bind(config.endpoint, keys, "send")
        except OSError as error:
            raise OSError(f"{error}, or give this machine's own address with --listen") from None

    def send(self, connection: bytes, frame: bytes) -> None:
        """A frame is lost only with its connection, and a new one begins with introductions."""
        if connection != UP:
            self._down.socket.send(connection, DONTWAIT | SNDMORE)
            self._down.send(frame)
        elif self._up is not None:
            self._up.send(frame)

    async def serve_children(self, node: Node, advance: Callable[[], None]) -> None:
        socket, keyed = self._down.socket, self._config.access is not None
        while True:
            await self._down.wait(60)
            for _ in range(_BATCH):
                if not self._down.readable():
                    break
                connection, frame = socket.recv(DONTWAIT), socket.recv(DONTWAIT, copy=False)
                if frame.more:
                    socket.recv_multipart(DONTWAIT, copy=False)
                    continue
                key = str(frame.get("User-Id")) if keyed else None
                node.handle(connection, frame.bytes, time.monotonic(), key)
            advance()

    async def serve_parent(self, parent: str, node: Node, advance: Callable[[], None]) -> None:
        endpoint, credentials = self._config.network.endpoints[parent], self._config.credentials()
        while True:
            self._up = Client(zmq.DEALER, endpoint, credentials, **self._options)
            node.introduce()
            if await self._listen_until_silent(self._up, node, advance):
                cause = (
                    f"peer {parent!r} at {endpoint} refuses the connection: give all peers "
                    "--key and the same --allow, or none, and check the network file"
                )
                node.refused(ProtocolError("forbidden", cause))
            self._up.close()

    async def _listen_until_silent(
        self, up: Client, node: Node, advance: Callable[[], None]
    ) -> bool:
        """Say whether handshakes have failed since the last message."""
        heard, refused = time.monotonic(), False
        while up.readable() or time.monotonic() - heard < self._config.timeout:
            await up.wait(TICK)
            try:
                if not up.readable():
                    up.check_handshake()
            except ProtocolError:
                # Not yet a verdict: a tunnel hangs up too, until its far end is there.
                refused = True
            for _ in range(_BATCH):
                if (frame := up.receive()) is None:
                    break
                heard, refused = time.monotonic(), False
                node.handle(UP, frame, heard)
            advance()
        return refused

    def _close(self) -> None:
        self._down.close(_LINGER)
        if self._up is not None:
            self._up.close(_LINGER)
