"""What peers without a center say to each other. docs/peers.md specifies it."""

import struct
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, TypeAdapter, ValidationError

from protocol.codec import describe, unpack
from protocol.errors import ProtocolError
from protocol.messages import Count, Error, Message, Names, Token
from protocol.shape import Shape

MOST_MISSING = 32

# How peers work out the estimate from the totals: as each one's processor rounds, or alike on all.
NATIVE, PORTABLE = range(2)

# Sums pass several times an instance, so they have a fixed header in place of a map's keys.
SUM_HEADER = struct.Struct("<BQI")
# No msgpack map begins with either byte.
_PART, _TOTAL = b"\x01\x02"


class Sum(NamedTuple):
    """A subtree's part in one round on its way to the root, or the total of all."""

    is_total: bool
    round: int
    samples: int
    data: bytes

    def frame(self) -> bytes:
        kind = _TOTAL if self.is_total else _PART
        return SUM_HEADER.pack(kind, self.round, self.samples) + self.data


class Columns(Message):
    """One peer's columns."""

    id: Token
    features: Annotated[int, Field(ge=1)]
    names: Names | None
    complex: bool

    def shape(self) -> Shape:
        return Shape(self.features, tuple(self.names) if self.names else None, self.complex)


class Introduction(Columns):
    type: Literal["introduction"] = "introduction"
    network: Token
    model: dict[str, str | bool | float | None]
    run: Token | None
    round: Count
    oldest: Count


class Agreement(Columns):
    """The data of round 0. Its total names the run, and the peer whose column order holds."""

    type: Literal["agreement"] = "agreement"
    run: Token
    arithmetic: Count = NATIVE  # the latest that all who had a part in this know


class Status(Message):
    type: Literal["status"] = "status"
    missing: Annotated[list[Token], Field(max_length=MOST_MISSING)]
    finished: bool


class Again(Message):
    """This connection has had no introduction."""

    type: Literal["again"] = "again"


_Map = Introduction | Agreement | Status | Again | Error
_MAPS: TypeAdapter[_Map] = TypeAdapter(Annotated[_Map, Field(discriminator="type")])


def decode_peer(frame: bytes) -> _Map | Sum:
    """Whatever the bytes, the only failure is a ProtocolError."""
    if len(frame) >= SUM_HEADER.size and frame[0] in (_PART, _TOTAL):
        kind, number, samples = SUM_HEADER.unpack_from(frame)
        return Sum(kind == _TOTAL, number, samples, frame[SUM_HEADER.size :])
    try:
        return _MAPS.validate_python(unpack(frame))
    except ValidationError as error:
        cause = f"this is a peer, not a center, and the message is no peer's: {describe(error)}"
        raise ProtocolError("invalid", cause) from None
