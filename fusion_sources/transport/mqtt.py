"""A subscription to an MQTT broker.

The session is clean and the quality of service 0. A broker that queued messages would deliver
them in a burst, and the moment of arrival would then be no time of measurement.
"""

import logging
import re
import threading
import time
from typing import Any, NamedTuple

from fusion_sources.source import SourceError
from fusion_sources.transport.broker import TICK, Address, Connection

log = logging.getLogger(__name__)

_FILTER = re.compile(r"(?:(?:\+|[^/+#\0]*)/)*(?:[+#]|[^/+#\0]*)")
# A shared subscription's messages come on their own topics, without this beginning.
_SHARED = re.compile(r"\A(?:\$share/[^/+#]+|\$queue)/")
_MOST_HELD_BYTES, _OVERHEAD_BYTES = 2**25, 256
_MOST_AT_ONCE = 4096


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


class Subscription(Connection):
    def __init__(self, address: str) -> None:
        advice = "write an MQTT source as mqtt://HOST:PORT/FILTER, with # for all"
        parsed = Address.parse(address, advice)
        if not _FILTER.fullmatch(parsed.topic):
            raise SourceError("in an MQTT filter, + stands for a whole level, and # for the last")
        self._filter, topics = parsed.topic, _SHARED.sub("", parsed.topic)
        if not topics or topics.startswith("$share/"):
            raise SourceError("write a shared subscription as mqtt://HOST:PORT/$share/GROUP/FILTER")
        super().__init__(parsed._replace(topic=topics))
        self._changed = threading.Condition()
        self._held: list[Message | None] = []  # None marks a break
        self._bytes = self._clock = 0
        self._overflowing = False
        self.start()

    def take(self) -> Delivery | None:
        """What has come, which after a short wait may be nothing. None once it is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._held, TICK)
            if self.fault:
                raise self.fault
            if self.closed.is_set() and not self._held:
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

    def connected(self, client: Any, limits: Any) -> None:
        client.on_subscribe, client.on_message = self._subscribed, self._received
        client.subscribe(self._filter, qos=0)

    def lost(self) -> None:
        with self._changed:
            if self._held[-1:] != [None]:
                self._held.append(None)

    def _now(self) -> int:
        self._clock = max(self._clock + 1, time.time_ns())
        return self._clock

    def _subscribed(self, client: Any, _data: Any, _id: Any, reasons: Any, _more: Any) -> None:
        if reasons[0].is_failure:
            self.refused(
                f"the broker refused the subscription ({reasons[0]}): check this user's rights"
            )
            client.disconnect()
            return
        self.working()
        log.info("%s: subscribed", self.label)

    def _received(self, _client: Any, _data: Any, message: Any) -> None:
        size = len(message.payload) + _OVERHEAD_BYTES
        with self._changed:
            if self._bytes + size > _MOST_HELD_BYTES:
                if not self._overflowing:
                    log.warning("%s: too much is waiting, so new messages are lost", self.label)
                self._overflowing = True
                self.lost()
                return
            self._overflowing &= self._bytes > _MOST_HELD_BYTES // 2
            self._bytes += size
            self._held.append(Message(self._now(), message.topic, message.payload, message.retain))
            self._changed.notify()
