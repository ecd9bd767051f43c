"""Publishing on a topic of an MQTT broker, across the broker's restarts."""

import logging
import re
import threading
from collections import deque
from typing import TYPE_CHECKING, Any

from fusion_sources.source import SourceError
from fusion_sources.transport.broker import TICK, Address, Connection

if TYPE_CHECKING:
    from paho.mqtt.client import Client

log = logging.getLogger(__name__)

_MOST_WAITING, _MOST_IN_FLIGHT = 10_000, 20
# Under MQTT 3.1.1, a broker may refuse a message by hanging up.
_MOST_HANG_UPS = 3
_ADVICE = "write an MQTT output as mqtt://HOST:PORT/TOPIC, without + or #"


class Publisher(Connection):
    """Sends in order at QoS 1: a message is kept until the broker has it, so a break may double it.

    If the broker refuses the first message, that is a fault. Later refusals are counted.
    """

    meanwhile = "predictions wait for it"

    def __init__(self, url: str) -> None:
        address = Address.parse(url, _ADVICE)
        if re.search(r"[+#\0]", address.topic):
            raise SourceError(_ADVICE)
        super().__init__(address)
        self._changed = threading.Condition()
        self._unsent: deque[str] = deque()
        self._in_flight: dict[int, str] = {}  # by packet id, in the order of sending
        self._qos, self._window = 1, _MOST_IN_FLIGHT
        self._taken = self._refused = self._hang_ups = 0
        self.start()

    def publish(self, text: str) -> None:
        """It blocks while too many messages wait."""
        self._wait(_MOST_WAITING - 1)
        with self._changed:
            self._unsent.append(text)
        self.wake()

    def finish(self) -> None:
        """Wait until the broker has answered every message. Raise if it refused any."""
        self._wait(0)
        if self._refused:
            total = self._refused + self._taken
            raise SourceError(
                f"{self.label}: the broker refused {self._refused} of {total} messages"
            )

    def connected(self, client: "Client", limits: Any) -> None:
        client.on_publish = self._answered_message
        self._window = min(_MOST_IN_FLIGHT, getattr(limits, "ReceiveMaximum", _MOST_IN_FLIGHT))
        self._qos = min(1, getattr(limits, "MaximumQoS", 1))
        self.working()
        log.info("%s: publishing", self.label)
        if not self._qos:
            log.warning("%s: the broker allows only QoS 0, so it confirms nothing", self.label)
        # With this callback, paho writes only when asked, and so calls nothing back within `send`.
        client.on_socket_register_write = lambda *_: None

    def send(self, client: "Client") -> None:
        with self._changed:
            while self._unsent and len(self._in_flight) < self._window:
                sent = client.publish(self.address.topic, self._unsent[0], self._qos)
                self._in_flight[sent.mid] = self._unsent.popleft()

    def lost(self) -> None:
        with self._changed:
            self._hang_ups += bool(self._in_flight)
            self._unsent.extendleft(reversed(self._in_flight.values()))
            self._in_flight.clear()
        if not self._taken and self._hang_ups == _MOST_HANG_UPS:
            self.fault = SourceError(
                "the broker hangs up at each message: check that this user may write this topic"
            )

    def _wait(self, most: int) -> None:
        with self._changed:
            while len(self._unsent) + len(self._in_flight) > most and not self.over():
                self._changed.wait(TICK)
        if self.fault:
            raise SourceError(f"{self.label}: {self.fault}")

    def _answered_message(self, _client: Any, _data: Any, id: int, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            cause = f"the broker refused a message ({reason}): check this user's rights and quota"
            if not self._taken:
                self.fault = SourceError(cause)
            elif not self._refused:
                log.warning("%s: %s. Refused messages are lost", self.label, cause)
        with self._changed:
            self._refused += reason.is_failure
            self._taken += not reason.is_failure
            del self._in_flight[id]
            self._changed.notify_all()
