"""Publishing on a topic of an MQTT broker, across the broker's restarts."""

import logging
import re
import threading
from typing import Any

from fusion_sources.source import SourceError
from fusion_sources.transport.broker import TICK, Address, Connection

log = logging.getLogger(__name__)

_MOST_WAITING = 10_000
_ADVICE = "write an MQTT output as mqtt://HOST:PORT/TOPIC, without + or #"


class Publisher(Connection):
    """Sends at QoS 1: a message is kept until the broker has it, so a break may double one."""

    meanwhile = "predictions wait for it"

    def __init__(self, url: str) -> None:
        super().__init__(address := Address.parse(url, _ADVICE))
        if re.search(r"[+#\0]", address.topic):
            raise SourceError(_ADVICE)
        self._changed, self._waiting = threading.Condition(), 0
        self.client.on_publish = self._acknowledged
        # With this callback, only the connection's own thread writes to the socket.
        self.client.on_socket_register_write = lambda *_: None
        self.start()

    def publish(self, text: str) -> None:
        """It blocks while too many messages wait."""
        self._wait(_MOST_WAITING - 1)
        with self._changed:
            self._waiting += 1
        self.client.publish(self.address.topic, text, qos=1)

    def finish(self) -> None:
        """Wait until the broker has every message."""
        self._wait(0)

    def connected(self) -> None:
        self.working()
        log.info("%s: publishing", self.label)

    def lost(self) -> None:
        """The client sends what is unacknowledged again, once it has a connection."""

    def _wait(self, most: int) -> None:
        with self._changed:
            while self._waiting > most and not (self.fault or self.closed.is_set()):
                self._changed.wait(TICK)
        if self.fault:
            raise SourceError(f"{self.label}: {self.fault}")

    def _acknowledged(self, *_: Any) -> None:
        with self._changed:
            self._waiting -= 1
            self._changed.notify_all()
