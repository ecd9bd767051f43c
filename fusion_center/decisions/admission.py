"""Whether a center can take on a sensor, a model, or a shape."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fusion_center.config import CenterConfig
from fusion_center.decisions.roster import Roster
from fusion_center.durability.ledger import Ledger
from fusion_center.durability.run import Run
from online_lasso.guard.state import MOST_SENSORS
from online_lasso.memory import check_memory, needed_bytes
from power_map.site import POSITION
from protocol.errors import ProtocolError
from protocol.keys import Rights
from protocol.limits import MIB
from protocol.models import shown
from protocol.shape import Shape

# What a run takes beside its estimator's matrices.
_RUN_BYTES = 2**17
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


class ModelRoom:
    """Keeps the named models within their number and their memory."""

    def __init__(self, config: CenterConfig) -> None:
        self._config = config
        self._bytes: dict[str, int] = {}
        self._total = 0

    def check_count(self, runs: int) -> None:
        """`runs` includes the unnamed one."""
        if runs > (most := self._config.limits.max_models):
            raise ProtocolError(
                "limit", f"the center is at its limit of {most} models (--max-models): remove one"
            )

    def check(self, name: str, shape: Shape) -> None:
        """Refuse a model's first shape, before anything is allocated."""
        check_shape(self._config, shape)
        needed, most = self._needed(name, shape), self._config.limits.max_memory
        if name and self._total + needed > most:
            raise ProtocolError(
                "limit",
                f"{shown(name)} needs {needed / MIB:.1f} MiB, and the others have "
                f"{self._total / MIB:.1f} of the {most / MIB:g} allowed (--max-memory-mib)",
            )

    def admit(self, runs: Mapping[str, Run], name: str, shape: Shape) -> None:
        """Make room for a model that comes whole, beside the runs that a center has so far."""
        for other in () if self._bytes else runs:
            self.take(other, runs[other].ledger.shape)
        if name not in runs:
            self.check_count(len(runs))
        if self._config.features not in (None, shape.features):
            raise ValueError(f"{shown(name)} has {shape.features} columns, which --features denies")
        self.check(name, shape)
        self.take(name, shape)

    def take(self, name: str, shape: Shape | None) -> None:
        """With no shape, the model's memory is free again."""
        self._total -= self._bytes.pop(name, 0)
        if shape is not None:
            self._total += self._bytes.setdefault(name, self._needed(name, shape))

    def _needed(self, name: str, shape: Shape) -> int:
        estimator = needed_bytes(shape.features, self._config.model, shape.complex)
        return estimator + _RUN_BYTES if name else 0


def rights_of(config: CenterConfig, key: str | None, sensor: str) -> Rights | None:
    """Refuse a key that may not send as this sensor. A center without keys has no rights."""
    if config.access is None:
        return None
    rights = config.access.rights.get(key or "")
    if rights is None or not rights.send:
        raise ProtocolError("forbidden", "this key has no right to send: it may only subscribe")
    if not rights.may_send_as(sensor):
        raise ProtocolError(
            "forbidden", f"this key may not send as {sensor!r}, only as {', '.join(rights.send)}"
        )
    return rights


def check_rights(config: CenterConfig, key: str | None, sensor: str, model: str) -> None:
    if (rights := rights_of(config, key, sensor)) and not rights.covers(model):
        raise ProtocolError(
            "forbidden",
            f"this key may not send to {shown(model)}, only to {', '.join(rights.models)}",
        )


def check_may_remove(config: CenterConfig, key: str | None, model: str) -> None:
    if config.access is None:
        return
    rights = config.access.rights.get(key or "")
    if not (rights and rights.remove and rights.covers(model)):
        raise ProtocolError("forbidden", f"this key has no right to remove {shown(model)}")


class Places:
    """Keeps a run's sensors within a room. It counts them only when the room may be full."""

    def __init__(self, room: Room, ledger: Ledger, roster: Roster) -> None:
        self._room, self._ledger, self._roster = room, ledger, roster
        self._held: dict[str, float] = {}  # until when
        self._free = 0  # at least so many

    def hold(self, sensor: str, until: float) -> None:
        """Keep the place of a sensor that is expected back."""
        self._held[sensor] = until

    def take(self, sensor: str, now: float) -> None:
        ledger, room = self._ledger, self._room
        # A sensor that has left still takes its place while it has samples queued.
        groups = ledger.present, ledger.queues, self._roster.by_sensor
        if self._held.pop(sensor, now) > now or any(sensor in group for group in groups):
            return
        if self._free <= 0:
            self._held = {other: until for other, until in self._held.items() if until > now}
            self._free = room.sensors - len(set(self._held).union(*groups))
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
