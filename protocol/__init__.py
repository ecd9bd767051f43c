"""The wire: messages, their codec, sockets and keys. docs/protocol.md specifies it."""

from protocol.errors import ProtocolError
from protocol.keys import Credentials

__all__ = ["Credentials", "ProtocolError"]
