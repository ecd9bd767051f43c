"""A subscription to an MQTT broker that outlasts the broker's restarts.

The session is clean and the quality of service 0. A broker that queued messages would deliver
them in a burst, and the moment of arrival would then be no time of measurement.
"""

import logging
import os
import re
import ssl
import threading
import time
from typing import Any, NamedTuple
from urllib.parse import unquote

from fusion_sources.source import SourceError, missing_extra

log = logging.getLogger(__name__)

USER, PASSWORD = "SPARSE_FUSION_MQTT_USER", "SPARSE_FUSION_MQTT_PASSWORD"
_ADDRESS = re.compile(
    r"mqtt(?P<tls>s?)://(?:\[(?P<six>[\da-f:.]+)\]|(?P<host>[\w.-]+))(?::(?P<port>\d{1,5}))?"
    r"/(?P<filter>.+)",
    re.IGNORECASE,
)
_FILTER = re.compile(r"(?:(?:\+|[^/+#\0]*)/)*(?:[+#]|[^/+#\0]*)")
_KEEP_ALIVE = 10
_TICK = 0.1
_LONGEST_RETRY = 2.0
_MOST_HELD_BYTES, _OVERHEAD_BYTES = 2**25, 256
_MOST_AT_ONCE = 4096
_UNAVAILABLE = 0x88


class Message(NamedTuple):
    arrival: int  # Unix time in nanoseconds; no two are equal
    topic: str
    payload: bytes
    retained: bool


class Delivery(NamedTuple):
    messages: list[Message]
    until: int  # whatever arrived before this time has now been delivered
    broken: bool  # messages were missed after these


def is_broker(path: str) -> bool:
    return path.lower().startswith(("mqtt://", "mqtts://"))


class Subscription:
    def __init__(self, address: str) -> None:
        # The address is not repeated in these errors, since it may hold a password.
        found = _ADDRESS.fullmatch(address)
        if not found and "@" in address:
            raise SourceError(f"an MQTT address takes no user or password: set {USER}, {PASSWORD}")
        if not found or not 0 < int(found["port"] or 1) < 2**16:
            raise SourceError("write an MQTT source as mqtt://HOST:PORT/FILTER, with # for all")
        self.label, self._filter = address, unquote(found["filter"])
        if not _FILTER.fullmatch(self._filter):
            raise SourceError("in an MQTT filter, + stands for a whole level, and # for the last")
        self._host = found["six"] or found["host"]
        self._port = int(found["port"] or (8883 if found["tls"] else 1883))
        self._client = _client(bool(found["tls"]))
        self._client.on_connect, self._client.on_subscribe = self._connected, self._subscribed
        self._client.on_message = self._received
        self._changed, self._closed = threading.Condition(), threading.Event()
        self._held: list[Message | None] = []  # None marks a break
        self._bytes = self._clock = 0
        self._proven = self._absent = self._overflowing = False
        self._delay = _TICK
        self._fault: SourceError | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def take(self) -> Delivery | None:
        """What has come, which after a short wait may be nothing. None once it is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._held, _TICK)
            if self._fault:
                raise self._fault
            if self._closed.is_set() and not self._held:
                return None
            messages: list[Message] = []
            for message in self._held[:_MOST_AT_ONCE]:
                if message is None:
                    break
                messages.append(message)
            broken = self._held[len(messages) : len(messages) + 1] == [None]
            del self._held[: len(messages) + broken]
            self._bytes -= sum(len(message.payload) + _OVERHEAD_BYTES for message in messages)
            waiting = next(filter(None, self._held), None)
            return Delivery(messages, waiting.arrival if waiting else self._now(), broken)

    def close(self) -> None:
        self._closed.set()
        self._thread.join(_KEEP_ALIVE)

    def _now(self) -> int:
        self._clock = max(self._clock + 1, time.time_ns())
        return self._clock

    def _run(self) -> None:
        while not self._closed.is_set() and not self._fault:
            cause = "the connection was closed"
            try:
                self._client.connect(self._host, self._port, _KEEP_ALIVE)
                while not self._client.loop(_TICK):
                    if self._closed.is_set() or self._fault:
                        self._client.disconnect()
            except ssl.SSLCertVerificationError as error:
                cause = f"its certificate is not trusted ({error.verify_message})"
                self._refused(f"{cause}: name its authority's file in SSL_CERT_FILE")
            except (OSError, ValueError) as error:
                cause = str(error)
            if not (self._closed.is_set() or self._fault):
                self._lost(cause)
                self._closed.wait(self._delay)
                self._delay = min(_LONGEST_RETRY, 1.5 * self._delay)

    def _lost(self, cause: str) -> None:
        self._mark_break()
        if not self._absent:
            log.warning(
                "%s: no broker (%s): still trying; what is published meanwhile is lost",
                self.label,
                cause,
            )
        self._absent = True

    def _refused(self, cause: str) -> None:
        """At the start this is a mistake. Later it may be a broker that is being set up again."""
        if self._proven:
            self._lost(cause)
        else:
            self._fault = SourceError(cause)

    def _connected(self, client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if not reason.is_failure:
            client.subscribe(self._filter, qos=0)
        elif reason != _UNAVAILABLE:
            self._refused(f"the broker refused the connection ({reason}): check {USER}, {PASSWORD}")

    def _subscribed(self, client: Any, _data: Any, _id: Any, reasons: Any, _more: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._refused("the broker refused the subscription: check this user's rights")
            client.disconnect()
            return
        self._proven, self._absent, self._delay = True, False, _TICK
        log.info("%s: subscribed", self.label)

    def _received(self, _client: Any, _data: Any, message: Any) -> None:
        size = len(message.payload) + _OVERHEAD_BYTES
        with self._changed:
            if self._bytes + size > _MOST_HELD_BYTES:
                if not self._overflowing:
                    log.warning("%s: too much is waiting, so new messages are lost", self.label)
                self._overflowing = True
                self._mark_break()
                return
            self._overflowing &= self._bytes > _MOST_HELD_BYTES // 2
            self._bytes += size
            self._held.append(Message(self._now(), message.topic, message.payload, message.retain))
            self._changed.notify()

    def _mark_break(self) -> None:
        with self._changed:
            if self._held[-1:] != [None]:
                self._held.append(None)


def _client(tls: bool) -> Any:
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
        client.tls_set_context(ssl.create_default_context())
    return client
