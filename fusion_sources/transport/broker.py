"""A connection to an MQTT broker that outlasts the broker's restarts."""

import logging
import re
import selectors
import socket
import threading
import time
from abc import ABC, abstractmethod
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote

from fusion_sources.source import SourceError
from fusion_sources.transport.login import CLIENT_ID, PASSWORD, USER, Login
from fusion_sources.transport.tls import Tls

if TYPE_CHECKING:
    from paho.mqtt.client import Client

log = logging.getLogger(__name__)

TICK = 0.1
_ADDRESS = re.compile(
    r"mqtt(?P<tls>s?)://(?:\[(?P<six>[\da-f:.]+)\]|(?P<host>[\w.-]+))(?::(?P<port>\d{1,5}))?"
    r"/(?P<topic>.+)",
    re.IGNORECASE,
)
_KEEP_ALIVE = 10
_LONGEST_RETRY = 2.0
# Reason codes of MQTT 5, in which paho gives those of 3.1.1 too.
_VERSION, _IDENTIFIER, _TAKEN_OVER = 0x84, 0x85, 0x8E
_PASSING = {0x88, 0x89, 0x8B, 0x8D, 0x96, 0x97, 0x98, 0x9F, 0xA0}  # busy, over a quota, or stopping


class Address(NamedTuple):
    label: str  # as it was written
    host: str
    port: int
    tls: bool
    topic: str  # or a filter of topics

    @classmethod
    def parse(cls, text: str, advice: str) -> "Address":
        """`advice` says how to write one. No error repeats the text, which may hold a password."""
        found = _ADDRESS.fullmatch(text)
        if not found and "@" in text:
            raise SourceError(f"an MQTT address takes no user or password: set {USER}, {PASSWORD}")
        if not found or not 0 < int(found["port"] or 1) < 2**16:
            raise SourceError(advice)
        tls = bool(found["tls"])
        port = int(found["port"] or (8883 if tls else 1883))
        return cls(text, found["six"] or found["host"], port, tls, unquote(found["topic"]))


class Connection(ABC):
    """Connects in a thread of its own from `start` on, and again whenever the broker is lost.

    It speaks MQTT 5, or 3.1.1 to a broker that does not. Each attempt has a new client, which only
    that thread uses, so the library never sends anything again of its own accord.

    A refusal before the connection has first been of use is a mistake of the user's: it ends the
    thread, and is left in `fault`. A later one may come from a broker that is being set up again.
    """

    meanwhile = "what is published meanwhile is lost"

    def __init__(self, address: Address) -> None:
        self.address, self.label = address, address.label
        self._tls = Tls.from_environment() if address.tls else None
        self._login = Login()
        self.fault: SourceError | None = None
        self.closed = threading.Event()
        self._proven = False
        # In the latest attempt: whether the broker answered, and whether it refused the version.
        self._heard = self._other_version = False
        self._told: set[str] = set()  # the causes that were logged since it was last of use
        self._bell, self._clapper = socket.socketpair()
        self._clapper.setblocking(False)
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self.closed.set()
        self.wake()
        self._thread.join(_KEEP_ALIVE)

    def wake(self) -> None:
        """Have `send` called soon. Any thread may call this."""
        with suppress(OSError):
            self._clapper.send(b"!")

    @abstractmethod
    def connected(self, client: "Client", limits: Any) -> None:
        """The broker has accepted the login. Call `working` once the connection is of use.

        `limits` are the properties of its answer, of which MQTT 3.1.1 has none.
        """

    def send(self, client: "Client") -> None:  # noqa: B027
        """Called again and again while the login holds."""

    @abstractmethod
    def lost(self) -> None:
        """The connection has ended, or an attempt has failed."""

    def working(self) -> None:
        self._proven = True
        self._told.clear()

    def refused(self, cause: str) -> None:
        if self._proven:
            self.warn(cause)
        else:
            self.fault = SourceError(cause)

    def warn(self, cause: str) -> None:
        if cause not in self._told:
            self._told.add(cause)
            log.warning("%s: %s: still trying; %s", self.label, cause, self.meanwhile)

    def _run(self) -> None:
        delay = TICK
        with closing(self._login), self._bell, self._clapper:
            while not self.over():
                began = time.monotonic()
                error = self._attempt(modern=True)
                # An old broker refuses version 5, or hangs up on it.
                unanswered = not (self._heard or _is_unreachable(error) or self._tls_fault(error))
                if (self._other_version or unanswered) and not self.over():
                    error = self._attempt(modern=False)
                if self.over():
                    break
                self.lost()
                self._explain(error)
                # Only a connection that has lasted is made again at once.
                delay = TICK if time.monotonic() - began > _LONGEST_RETRY else delay
                self.closed.wait(0 if self.fault else delay)
                delay = min(_LONGEST_RETRY, 2 * delay)

    def over(self) -> bool:
        return self.closed.is_set() or self.fault is not None

    def _attempt(self, modern: bool) -> Exception | None:
        """Connect, and serve the connection until it ends."""
        refused_before, self._heard, self._other_version = self._other_version, False, False
        client = self._login.client(modern)
        client.on_connect, client.on_disconnect = self._answered, self._dismissed
        if self._tls:
            self._tls.shaken, self._tls.alert = False, None
            client.tls_set_context(self._tls)
        try:
            client.connect(self.address.host, self.address.port, _KEEP_ALIVE)
            # Under 3.1.1, paho tells of a refused version by this code alone.
            if self._serve(client) == "MQTT_ERR_PROTOCOL" and not self._heard:
                self._other_version = refused_before
        except (OSError, ValueError, KeyError) as error:  # the last for a reason code that is none
            return error
        finally:
            client.__del__()  # the library has no other call that closes its socket
        return None

    def _serve(self, client: "Client") -> str:
        """Return the name of paho's last code. Its own loop cannot use a descriptor above 1,023."""
        link: Any = client.socket()
        with selectors.DefaultSelector() as selector:
            selector.register(self._bell, selectors.EVENT_READ)
            selector.register(link, selectors.EVENT_READ)
            while client.socket() is not None:
                if self.over():
                    client.disconnect()
                    client.loop_write()
                    break
                writing = selectors.EVENT_WRITE * client.want_write()
                selector.modify(link, selectors.EVENT_READ | writing)
                # What TLS has already decrypted does not show on the socket.
                waiting = self._tls and link.pending()
                if any(
                    key.fileobj is self._bell for key, _ in selector.select(0 if waiting else 1)
                ):
                    self._bell.recv(4096)
                if code := client.loop_read() or client.loop_write() or client.loop_misc():
                    return str(getattr(code, "name", code))
                if client.is_connected() and not self.over():
                    self.send(client)
        return ""

    def _tls_fault(self, error: Exception | None) -> str | None:
        return self._tls.refusal(error, self.address.host) if self._tls else None

    def _explain(self, error: Exception | None) -> None:
        if cause := self._tls_fault(error):
            self.refused(cause)
        elif self._other_version:
            self.refused("the broker takes neither MQTT 5 nor 3.1.1: allow one of them there")
        elif self._heard:
            if not self._told:
                self.warn("no broker (the connection was closed)")
        elif _is_unreachable(error):
            self.warn(f"no broker ({error})")
        elif self._tls:
            self.warn(self._tls.hang_up())
        else:
            self.warn(
                "the connection was closed without an answer: if the port has TLS, write mqtts://"
            )

    def _answered(self, client: "Client", _data: Any, _flags: Any, reason: Any, more: Any) -> None:
        self._heard = True
        if not reason.is_failure:
            self.connected(client, more)
        elif reason.value == _VERSION:
            self._other_version = True
        elif reason.value == _IDENTIFIER:
            self.refused(f"the broker refused the client id {self._login.id!r}: set {CLIENT_ID}")
        elif reason.value not in _PASSING:
            self.refused(f"the broker refused the connection ({reason}): check {USER}, {PASSWORD}")

    def _dismissed(self, _client: Any, _data: Any, flags: Any, reason: Any, _more: Any) -> None:
        if not flags.is_disconnect_packet_from_server:
            return
        if reason.value == _TAKEN_OVER:
            self.warn(f"another client has the id {self._login.id!r}: give each its {CLIENT_ID}")
        elif reason.is_failure:
            self.warn(f"the broker ended the connection ({reason})")


def _is_unreachable(error: Exception | None) -> bool:
    unreachable = ConnectionRefusedError | TimeoutError | socket.gaierror | UnicodeError
    return isinstance(error, unreachable) or type(error) is OSError
