"""Messages to bytes and back. Whatever the bytes, the only failure is a ProtocolError."""

from typing import get_args

import msgpack
from pydantic import ValidationError

from protocol.errors import ProtocolError, printable
from protocol.messages import VERSION, AnyMessage, Message

_KINDS: dict[str, type[AnyMessage]] = {
    kind.model_fields["type"].default: kind for kind in get_args(AnyMessage)
}
# An unpacked object can take a hundred times the bytes of its packed form.
_MOST_CONTAINERS = 64
_MOST_ELEMENTS = 2**18


def encode(message: Message) -> bytes:
    return bytes(msgpack.packb(message.__dict__))


def decode(frame: bytes) -> AnyMessage:
    fields = unpack(frame)
    name = fields.get("type")
    kind = _KINDS.get(name) if isinstance(name, str) else None
    if kind is None:
        raise ProtocolError("invalid", f"unknown message type {_brief(name)}")
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        raise ProtocolError("invalid", f"invalid {name}: {describe(error)}") from None


def unpack(frame: bytes) -> dict[str, object]:
    """Return a frame's map, once its version is known to be ours."""
    containers = elements = 0

    def count(container: list[object] | dict[object, object]) -> object:
        nonlocal containers, elements
        containers, elements = containers + 1, elements + len(container)
        if containers > _MOST_CONTAINERS or elements > _MOST_ELEMENTS:
            raise ValueError("too many elements")
        return container

    try:
        fields = msgpack.unpackb(
            frame,
            list_hook=count,
            object_hook=count,
            max_array_len=min(len(frame), _MOST_ELEMENTS),
            max_map_len=64,
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        cause = printable(str(error) or type(error).__name__, 100)
        raise ProtocolError("unreadable", f"unreadable bytes, not msgpack: {cause}") from None
    if not isinstance(fields, dict):
        raise ProtocolError("unreadable", "unreadable message: it must be a msgpack map")
    version = fields.get("v")
    if type(version) is not int or version != VERSION:
        raise ProtocolError(
            "version", f"unknown protocol version {_brief(version)}: this side speaks {VERSION}"
        )
    return fields


def describe(error: ValidationError) -> str:
    """The first fault that pydantic found, on one line."""
    fault = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(map(str, fault["loc"]))
    cause = fault["msg"].removeprefix("Value error, ")
    return printable(f"{place}: {cause}" if place else cause, 300)


def _brief(value: object) -> str:
    return printable(repr(value[:40] if isinstance(value, str | bytes | list) else value), 60)
