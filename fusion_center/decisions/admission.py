"""Whether a center can take on a sensor, or a shape."""

from collections.abc import Sequence
from typing import NamedTuple

from fusion_center.config import CenterConfig
from fusion_center.decisions.desk import Desk
from online_lasso.guard.state import MOST_SENSORS
from online_lasso.memory import check_memory
from power_map.site import POSITION
from protocol.errors import ProtocolError
from protocol.shape import Shape

_NEEDS_READINGS = (
    "the center makes a map, so g is a latitude and a longitude, and y a power in dB: "
    "give an agent --site"
)


class Room(NamedTuple):
    """How many sensors a center takes at one time, and what sets that number."""

    sensors: int
    cause: str = "--max-sensors"

    @classmethod
    def of(cls, config: CenterConfig) -> "Room":
        """A guard that forgot a live sensor would let a broken one back in."""
        if config.model.guard and config.limits.max_sensors > MOST_SENSORS:
            return cls(MOST_SENSORS, "the guard remembers no more: pass --no-guard")
        return cls(config.limits.max_sensors)


def check_rights(config: CenterConfig, key: str | None, sensor: str) -> None:
    if config.access is None:
        return
    rights = config.access.rights.get(key or "")
    if rights is None or not rights.send:
        raise ProtocolError("forbidden", "this key has no right to send: it may only subscribe")
    if not rights.may_send_as(sensor):
        raise ProtocolError(
            "forbidden", f"this key may not send as {sensor!r}, only as {', '.join(rights.send)}"
        )


class Places:
    """Keeps the sensors within a room. It counts them only when the room may be full."""

    def __init__(self, room: Room, desk: Desk) -> None:
        self._room, self._desk = room, desk
        self._free = 0  # at least so many

    def take(self, sensor: str) -> None:
        ledger, room = self._desk.ledger, self._room
        # A sensor that has left still takes its place while it has samples queued.
        groups = ledger.present, ledger.queues, self._desk.roster.by_sensor
        if any(sensor in group for group in groups):
            return
        if self._free <= 0:
            self._free = room.sensors - len(set().union(*groups))
        if self._free <= 0:
            raise ProtocolError(
                "limit", f"the center is at its limit of {room.sensors} sensors ({room.cause})"
            )
        self._free -= 1


def check_purpose(config: CenterConfig, names: Sequence[str] | None) -> None:
    """Readings for a map and samples for a linear model must not be taken for each other."""
    if names is None or (tuple(names) == POSITION) == (config.site is not None):
        return
    if config.site is None:
        raise ProtocolError("mismatch", "these are readings for a map: give the center --site too")
    raise ProtocolError("mismatch", _NEEDS_READINGS)


def check_shape(config: CenterConfig, shape: Shape) -> None:
    """Refuse a first shape that the model cannot take, before anything is allocated."""
    k, most = shape.features, config.limits.max_features
    if config.site is not None and (k != len(POSITION) or shape.complex):
        raise ProtocolError("mismatch", _NEEDS_READINGS)
    if config.features not in (None, k):
        raise ProtocolError(
            "mismatch",
            f"wrong length: {k} features a sample, but the center has --features {config.features}",
        )
    if shape.complex and config.model.nonnegative:
        raise ProtocolError("mismatch", "the samples are complex, but the center is --nonnegative")
    if k > most:
        raise ProtocolError("limit", f"K = {k} is past the limit of {most} (--max-features)")
    try:
        check_memory(k, config.model, shape.complex)
    except ValueError as error:
        raise ProtocolError("limit", str(error)) from None
