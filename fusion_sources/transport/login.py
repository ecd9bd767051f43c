"""Who we are to an MQTT broker, as the environment says."""

import os
from itertools import count
from typing import TYPE_CHECKING, Any

from fusion_sources.source import SourceError, missing_extra

if TYPE_CHECKING:
    from paho.mqtt.client import Client

USER, PASSWORD = "SPARSE_FUSION_MQTT_USER", "SPARSE_FUSION_MQTT_PASSWORD"
CLIENT_ID = "SPARSE_FUSION_MQTT_CLIENT_ID"

_in_use: set[str] = set()


class Login:
    """A broker allows one connection for an id, so a process's further ones are ID-2, ID-3, …"""

    def __init__(self) -> None:
        try:
            import paho.mqtt.client  # noqa: F401
        except ImportError:
            raise missing_extra("MQTT", "mqtt") from None
        self._user, self._password = os.environ.get(USER), os.environ.get(PASSWORD)
        if self._password and not self._user:
            raise SourceError(f"{PASSWORD} is set, so set {USER} too")
        # Some brokers refuse an empty id, and none need take one of over 23 characters.
        first = os.environ.get(CLIENT_ID) or f"sparsefusion{os.urandom(5).hex()}"
        ids = (f"{first}-{number}" if number > 1 else first for number in count(1))
        self.id = next(own for own in ids if own not in _in_use)
        _in_use.add(self.id)

    def client(self, modern: bool) -> "Client":
        """For MQTT 5 if `modern`, and else for 3.1.1. Its session is clean."""
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

        class Adapting(Client):
            def _handle_connack(self) -> Any:
                # A broker that does not look at the version accepts 5 with an answer of 3.1.1.
                if self._in_packet["packet"][1:] == b"\0":
                    self._protocol = MQTTProtocolVersion.MQTTv311
                return super()._handle_connack()

        version = MQTTProtocolVersion.MQTTv5 if modern else MQTTProtocolVersion.MQTTv311
        client = Adapting(
            CallbackAPIVersion.VERSION2, self.id, protocol=version, reconnect_on_failure=False
        )
        if self._user:
            client.username_pw_set(self._user, self._password)
        return client

    def close(self) -> None:
        _in_use.discard(self.id)
