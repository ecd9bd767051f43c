"""A peer's two sockets: its children connect to one, and the other connects to its parent."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Any

import zmq

from protocol.broadcast.publisher import Publisher
from protocol.channel import DONTWAIT, SNDMORE, Channel, Client
from protocol.errors import ProtocolError
from protocol.gate import Gate
from protocol.keys import Access
from protocol.limits import PING_EVERY, allow_many_connections
from sensor_agent.peer.config import PeerConfig
from sensor_agent.peer.node import UP, Node

log = logging.getLogger(__name__)

_TICK = PING_EVERY / 4
# More than all the totals between two checkpoints, which may be sent at once.
_OUTGOING = 2**14
_INCOMING = 8
# After this many messages, other work gets its turn.
_BATCH = 64
_LINGER = 1.0


def open_context(access: Access | None, stack: AsyncExitStack) -> zmq.Context[Any]:
    allow_many_connections()
    context: zmq.Context[Any] = zmq.Context()
    stack.push_async_callback(asyncio.to_thread, context.term)
    if access is not None:
        subscribers = {key for key, rights in access.rights.items() if rights.subscribe}
        admitted = {"send": set(access.rights), "subscribe": subscribers}
        stack.callback(Gate(context, admitted).close)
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
    """Messages are handled in the event loop's own callback.

    A round waits for several in a row, and waking a task for each would cost half as much again.
    """

    def __init__(
        self, config: PeerConfig, context: zmq.Context[Any], stack: AsyncExitStack
    ) -> None:
        self._config, self._loop = config, asyncio.get_running_loop()
        self._up: Client | None = None
        self._down = Channel(zmq.ROUTER, context)
        stack.callback(self._close)
        most = config.limits.max_frame
        self._options = {"sndhwm": _OUTGOING, "rcvhwm": _INCOMING, "maxmsgsize": most}
        for name, value in self._options.items():
            setattr(self._down.socket, name, value)
        keys = config.access.own if config.access else None
        try:
            self.endpoint = self._down.bind(config.endpoint, keys, "send")
        except OSError as error:
            raise OSError(f"{error}, or give this machine's own address with --listen") from None
        # ZeroMQ signals a new message once, and a send can use that signal up.
        self._unchecked: list[Channel] = []
        self._draining, self._heard, self._refused = False, 0.0, False
        self._failure: asyncio.Future[None] = self._loop.create_future()

    def send(self, connection: bytes, frame: bytes) -> None:
        """A frame is lost only with its connection, and a new one begins with introductions."""
        channel = self._up if connection == UP else self._down
        assert channel is not None
        try:
            if connection != UP:
                channel.socket.send(connection, DONTWAIT | SNDMORE)
            channel.socket.send(frame, DONTWAIT)
        except zmq.Again:
            # The parent has hung up for good. Its silence will bring a new socket.
            pass
        if not self._draining:
            self._loop.call_soon(self._drain, channel)
        elif channel not in self._unchecked:
            self._unchecked.append(channel)

    async def serve(self, node: Node, advance: Callable[[], None]) -> None:
        """Hand messages to `node`, and call `advance` after each, until something fails."""
        self._node, self._advance = node, advance
        try:
            self._watch(self._down)
            while not self._failure.done():
                if self._config.parent is not None:
                    self._tend_uplink(self._config.parent)
                node.tick(time.monotonic())
                advance()
                await asyncio.wait([self._failure], timeout=_TICK)
            self._failure.result()
        finally:
            self._failure.cancel()

    def _tend_uplink(self, parent: str) -> None:
        endpoint, up = self._config.network.endpoints[parent], self._up
        if up is not None:
            try:
                up.check_handshake()
            except ProtocolError:
                # Not yet a verdict: a tunnel hangs up too, until its far end is there.
                self._refused = True
            self._drain(up)
            if time.monotonic() - self._heard < self._config.timeout:
                return
            up.close()
        self._up = Client(zmq.DEALER, endpoint, self._config.credentials(), **self._options)
        self._watch(self._up)
        self._node.introduce()
        if self._refused:
            cause = (
                f"peer {parent!r} at {endpoint} refuses the connection: give all peers "
                "--key and the same --allow, or none, and check the network file"
            )
            self._node.refused(ProtocolError("forbidden", cause))
        self._heard, self._refused = time.monotonic(), False

    def _watch(self, channel: Channel) -> None:
        self._loop.add_reader(channel.socket.fileno(), self._drain, channel)
        self._loop.call_soon(self._drain, channel)

    def _drain(self, channel: Channel) -> None:
        if self._failure.done():
            # Left readable, the socket would keep the loop spinning until it is closed.
            if not channel.socket.closed:
                self._loop.remove_reader(channel.socket.fileno())
            return
        unchecked = self._unchecked = [channel]
        self._draining = True
        try:
            for _ in range(_BATCH):
                if not unchecked:
                    return
                channel = unchecked.pop(0)
                if not channel.socket.closed and channel.readable():
                    unchecked.append(channel)
                    self._receive(channel)
                    self._advance()
            for channel in unchecked:
                self._loop.call_soon(self._drain, channel)
        except Exception as error:
            self._failure.set_exception(error)
        finally:
            self._draining = False

    def _receive(self, channel: Channel) -> None:
        socket, now = channel.socket, time.monotonic()
        if channel is self._up:
            self._heard, self._refused = now, False
            self._node.handle(UP, socket.recv(DONTWAIT), now)
            return
        connection, frame = socket.recv(DONTWAIT), socket.recv(DONTWAIT, copy=False)
        if frame.more:
            socket.recv_multipart(DONTWAIT, copy=False)
        else:
            key = str(frame.get("User-Id")) if self._config.access else None
            self._node.handle(connection, frame.bytes, now, key)

    def _close(self) -> None:
        self._down.close(_LINGER)
        if self._up is not None:
            self._up.close(_LINGER)
