"""A connection to an MQTT broker that outlasts the broker's restarts."""

import logging
import os
import re
import socket
import threading
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote

from fusion_sources.source import SourceError, missing_extra
from fusion_sources.transport.tls import Tls

if TYPE_CHECKING:
    from paho.mqtt.client import Client

log = logging.getLogger(__name__)

USER, PASSWORD = "SPARSE_FUSION_MQTT_USER", "SPARSE_FUSION_MQTT_PASSWORD"
TICK = 0.1
_ADDRESS = re.compile(
    r"mqtt(?P<tls>s?)://(?:\[(?P<six>[\da-f:.]+)\]|(?P<host>[\w.-]+))(?::(?P<port>\d{1,5}))?"
    r"/(?P<topic>.+)",
    re.IGNORECASE,
)
_KEEP_ALIVE = 10
_LONGEST_RETRY = 2.0
_UNAVAILABLE = 0x88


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

    A refusal before the connection has first been of use is a mistake of the user's: it ends the
    thread, and is left in `fault`. A later one may come from a broker that is being set up again.
    """

    meanwhile = "what is published meanwhile is lost"

    def __init__(self, address: Address) -> None:
        self.address, self.label = address, address.label
        self._tls = Tls.from_environment() if address.tls else None
        self.client = _client(self._tls)
        self.client.on_connect = self._answered
        self.fault: SourceError | None = None
        self.closed = threading.Event()
        self._proven = self._heard = False
        self._told: set[str] = set()  # the causes that were logged since it was last of use
        self._delay = TICK
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self.closed.set()
        self._thread.join(_KEEP_ALIVE)

    @abstractmethod
    def connected(self) -> None:
        """The broker has accepted the login. Call `working` once the connection is of use."""

    @abstractmethod
    def lost(self) -> None:
        """The connection has ended, or an attempt has failed."""

    def working(self) -> None:
        self._proven, self._delay = True, TICK
        self._told.clear()

    def refused(self, cause: str) -> None:
        if self._proven:
            self._warn(cause)
        else:
            self.fault = SourceError(cause)

    def _run(self) -> None:
        while not (self.closed.is_set() or self.fault):
            error = self._attempt()
            if self.closed.is_set() or self.fault:
                break
            self.lost()
            if self._tls and (cause := self._tls.refusal(error, self.address.host)):
                self.refused(cause)
            elif not (self._heard and self._told):
                self._warn(self._absence(error))
            self.closed.wait(self._delay)
            self._delay = min(_LONGEST_RETRY, 1.5 * self._delay)
        self.client.__del__()  # the library has no other call that closes all its sockets

    def _attempt(self) -> Exception | None:
        """Connect, and serve the connection until it ends."""
        self._heard = False
        if self._tls:
            self._tls.shaken, self._tls.alert = False, None
        try:
            self.client.connect(self.address.host, self.address.port, _KEEP_ALIVE)
            while not self.client.loop(TICK):
                if self.closed.is_set() or self.fault:
                    self.client.disconnect()
        except (OSError, ValueError) as error:
            return error
        return None

    def _absence(self, error: Exception | None) -> str:
        if self._heard:
            return "no broker (the connection was closed)"
        unreachable = ConnectionRefusedError | TimeoutError | socket.gaierror | UnicodeError
        if isinstance(error, unreachable) or (type(error) is OSError):
            return f"no broker ({error})"
        if self._tls:
            return self._tls.hang_up()
        return "the connection was closed without an answer: if the port has TLS, write mqtts://"

    def _warn(self, cause: str) -> None:
        if cause not in self._told:
            self._told.add(cause)
            log.warning("%s: %s: still trying; %s", self.label, cause, self.meanwhile)

    def _answered(self, _client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        self._heard = True
        if not reason.is_failure:
            self.connected()
        elif reason != _UNAVAILABLE:
            self.refused(f"the broker refused the connection ({reason}): check {USER}, {PASSWORD}")


def _client(tls: Tls | None) -> "Client":
    try:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion
    except ImportError:
        raise missing_extra("MQTT", "mqtt") from None
    # Some brokers refuse an empty id, and none need take one of over 23 characters.
    name = f"sparsefusion{os.urandom(5).hex()}"
    client = Client(CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False)
    if user := os.environ.get(USER):
        client.username_pw_set(user, os.environ.get(PASSWORD))
    elif os.environ.get(PASSWORD):
        raise SourceError(f"{PASSWORD} is set, so set {USER} too")
    if tls:
        client.tls_set_context(tls)
    return client
