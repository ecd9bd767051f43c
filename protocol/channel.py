"""A ZeroMQ socket that an asyncio task can wait on without ever losing a message."""

import asyncio
import errno
import os
from functools import cache
from typing import Any
from uuid import uuid4

import zmq
from zmq.utils.monitor import parse_monitor_message

from protocol import endpoints
from protocol.errors import ProtocolError
from protocol.keys import Credentials, KeyPair
from protocol.limits import allow_many_connections

# Plain integers: arithmetic on pyzmq's enums costs more than a send.
DONTWAIT, SNDMORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)

_BACKLOG = 4
_ATTEMPTS = zmq.EVENT_CONNECTED | zmq.EVENT_CONNECT_RETRIED
_HANDSHAKE = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
# A server that dies during one handshake looks like one that hangs up on a wrong key.
_HANG_UPS_TO_GIVE_UP = 5


@cache
def _shared_context(process: int) -> zmq.Context[Any]:
    """One for each process, as a context does not survive a fork, with room for many sensors."""
    allow_many_connections()
    context: zmq.Context[Any] = zmq.Context()
    context.set(zmq.MAX_SOCKETS, min(2**14, int(context.get(zmq.SOCKET_LIMIT))))
    return context


def _new_socket(context: zmq.Context[Any], kind: int) -> zmq.Socket[bytes]:
    try:
        return zmq.Socket(context, kind)
    except zmq.ZMQError as error:
        if error.errno != errno.EMFILE:
            raise
        raise OSError(error.errno, "too many open files for a socket: raise ulimit -n") from None


class Channel:
    """Waiting is apart from receiving, so cancelling a task cannot drop what was received.

    Sends and receives never block. One task at a time may `wait`.
    """

    def __init__(self, kind: int, context: zmq.Context[Any] | None = None) -> None:
        self.socket = _new_socket(context or _shared_context(os.getpid()), kind)
        self.socket.linger = 0
        # ZeroMQ's own heartbeats abort the process when a reader stalls (libzmq 3937).
        self.socket.tcp_keepalive = 1
        self.socket.tcp_keepalive_idle = 60
        self.signal = asyncio.Event()  # channels that share one wake each other's `wait`
        self._streak = 0  # messages received without a pause
        self._loop = asyncio.get_running_loop()
        self._descriptor = self.socket.fileno()
        self._loop.add_reader(self._descriptor, self._signalled)

    def bind(self, endpoint: str, keys: KeyPair | None = None, domain: str = "") -> str:
        """Bind, and return the endpoint with its port filled in. Keys need a `Gate`."""
        if keys is not None:
            self.socket.curve_server = True
            self.socket.curve_publickey, self.socket.curve_secretkey = keys.public, keys.secret
            self.socket.zap_domain = domain.encode()
        self.socket.backlog = 4096
        self.socket.ipv6 = "[" in endpoints.check(endpoint)
        if cause := endpoints.occupant(endpoint):
            raise OSError(f"cannot listen on {endpoint}: {cause}; choose another")
        try:
            self.socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise OSError(f"cannot listen on {endpoint}: {cause}; choose another") from None
        return self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def readable(self) -> bool:
        return bool(self.socket.getsockopt(_EVENTS) & _POLLIN)  # type: ignore[operator]

    def receive(self) -> bytes | None:
        # Asking first is cheaper than failing, but in a backlog it is the larger part of the cost.
        if self._streak < _BACKLOG and not self.readable():
            self._streak = 0
            return None
        try:
            self._streak += 1
            return self.socket.recv(DONTWAIT)
        except zmq.Again:
            self._streak = 0
            return None

    def send(self, frame: bytes) -> bool:
        """Queue a frame, if there is room."""
        try:
            self.socket.send(frame, DONTWAIT)
        except zmq.Again:
            return False
        finally:
            self.after_send()
        return True

    def after_send(self) -> None:
        """A send can use up the one signal that ZeroMQ gives for a new message."""
        if self.readable():
            self.signal.set()

    def wake(self) -> None:
        """End the present `wait`, or the next."""
        self.signal.set()

    async def wait(self, timeout: float) -> None:
        """Return once a message is there, `wake` is called, or time is up. Always yields."""
        if timeout <= 0 or self.signal.is_set() or self.readable():
            await asyncio.sleep(0)
        else:
            timer = self._loop.call_later(timeout, self.signal.set)
            try:
                await self.signal.wait()
            finally:
                timer.cancel()
        self.signal.clear()

    def close(self, linger: float = 0) -> None:
        if not self.socket.closed:
            self._loop.remove_reader(self._descriptor)
            self.socket.close(round(1000 * linger))

    def _signalled(self) -> None:
        if self.readable():
            self.signal.set()


class Client(Channel):
    """A connecting channel, which can tell why a server turned it away."""

    def __init__(
        self, kind: int, endpoint: str, credentials: Credentials | None, **options: int | bytes
    ) -> None:
        endpoints.check(endpoint)
        super().__init__(kind)
        for name, value in options.items():
            setattr(self.socket, name, value)
        self._endpoint, self._keyed, self._hang_ups = endpoint, credentials is not None, 0
        if credentials is not None:
            own = credentials.own
            self.socket.curve_publickey, self.socket.curve_secretkey = own.public, own.secret
            self.socket.curve_serverkey = credentials.server
        self._monitor: zmq.Socket[bytes] | None = None
        self._source = endpoints.hold_source_port(endpoint)
        try:
            self._start_monitor()
            self._dial(ipv6="[" in endpoint)
        except (OSError, zmq.ZMQError) as error:
            self.close()
            failure = OSError if error.errno == errno.EMFILE else ValueError
            raise failure(f"cannot connect to {endpoint}: {error.strerror}") from None

    def subscribe(self, topic: bytes) -> None:
        self.socket.subscribe(topic)

    def check_handshake(self, *, proven: bool = False) -> None:
        """Raise ProtocolError if the server will not talk to this client.

        A server with another key just hangs up, but so does a port forwarder while its server is
        down. So that counts only against keys that an earlier connection has not `proven`.
        Call this a few times a second until the server answers.
        """
        unreachable = False
        while self._monitor is not None and self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart())["event"]
            unreachable = event == zmq.EVENT_CONNECT_RETRIED
            if event & _ATTEMPTS:
                continue
            self._hang_ups = 0 if event == zmq.EVENT_HANDSHAKE_SUCCEEDED else self._hang_ups + 1
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise self._refused("this key is not on its allow-list, or lacks this right")
            hangs_up = self._keyed and not proven and self._hang_ups >= _HANG_UPS_TO_GIVE_UP
            if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL or hangs_up:
                raise self._refused(
                    "it uses no keys, or its public key is not the one given"
                    if self._keyed
                    else "it requires a key (--key and --center-key), or is another service"
                )
        if unreachable:
            # ZeroMQ tries one address of a name, so its IPv4 and IPv6 addresses take turns.
            self.socket.disconnect(self._dialled)
            self._dial(ipv6=not self.socket.ipv6)

    def receive(self) -> bytes | None:
        if (frame := super().receive()) is not None:
            # The handshake has worked, and a monitor costs two more open files.
            self._stop_monitor()
        return frame

    def close(self, linger: float = 0) -> None:
        self._stop_monitor()
        super().close(linger)
        if self._source is not None:
            self._source.close()

    def _dial(self, *, ipv6: bool) -> None:
        self.socket.ipv6, self._dialled = ipv6, self._endpoint
        if self._source is not None:
            port = self._source.getsockname()[1]
            self._dialled = endpoints.from_port(self._endpoint, port, ipv6=ipv6)
        self.socket.connect(self._dialled)

    def _start_monitor(self) -> None:
        address = f"inproc://handshakes-{uuid4().hex}"
        self._monitor = _new_socket(self.socket.context, zmq.PAIR)
        self.socket.monitor(address, _HANDSHAKE | _ATTEMPTS * endpoints.is_named(self._endpoint))
        # libzmq blocks its I/O thread when a monitor's queue is full.
        self._monitor.rcvhwm = 0
        self._monitor.connect(address)

    def _stop_monitor(self) -> None:
        if self._monitor is not None:
            self.socket.monitor(None, 0)
            self._monitor.close(0)
            self._monitor = None

    def _refused(self, cause: str) -> ProtocolError:
        return ProtocolError("forbidden", f"{self._endpoint} refused the connection: {cause}")
