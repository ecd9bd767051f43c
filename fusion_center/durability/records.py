"""The stored form of a ledger and of its events. docs/durability.md gives the format."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import msgpack
import numpy as np

from fusion_arrays.samples import Samples, joined
from fusion_center.durability.ledger import (
    Closed,
    Event,
    Forgotten,
    HandedOver,
    Joined,
    Ledger,
    Left,
    Position,
    Received,
    Removed,
    Shaped,
    Simulated,
)
from protocol.arrays import Array, wire_dtype
from protocol.limits import MIB
from protocol.samples import as_fields, from_fields
from protocol.shape import Shape

_TAGS: dict[type, str] = {
    Shaped: "shaped",
    Joined: "joined",
    Left: "left",
    Received: "received",
    Closed: "closed",
    Forgotten: "forgotten",
    Simulated: "simulated",
    HandedOver: "handed_over",
    Removed: "removed",
}
_KINDS = {tag: kind for kind, tag in _TAGS.items()}
# SQLite takes no record over 10⁹ bytes, and a record is copied twice on its way to the disk.
_RECORD_BYTES = 32 * MIB
_NAME_BYTES = 128
# In a record, this entry names the model of the events after it. At first that is the unnamed one.
_MODEL = "model"

Events = Mapping[str, Sequence[Event]]  # by model


def split_events(events: Events) -> Iterator[Events]:
    """Parts that each make one record."""
    part: dict[str, list[Event]] = {}
    size = 0
    for model, own in events.items():
        for event in own:
            part.setdefault(model, []).append(event)
            size += event.samples.nbytes if isinstance(event, Received) else 0
            size += len(event.data) if isinstance(event, HandedOver) else 0
            size += _NAME_BYTES * (len(event.sensors) if isinstance(event, Closed) else 2)
            if size >= _RECORD_BYTES:
                yield part
                part, size = {}, 0
    if part:
        yield part


def pack_events(events: Events) -> bytes:
    entries: list[tuple[Any, ...]] = []
    for model, own in events.items():
        entries += [(_MODEL, model), *[(_TAGS[type(event)], *_stored(event)) for event in own]]
    return bytes(msgpack.packb(entries))


def unpack_events(record: bytes) -> dict[str, list[Event]]:
    events: dict[str, list[Event]] = {}
    model = ""
    for tag, *fields in msgpack.unpackb(record, use_list=False):
        if tag == _MODEL:
            (model,) = fields
            continue
        if tag == "shaped":
            fields = [Shape(**fields[0])]
        elif tag == "received" and isinstance(fields[-1], dict):
            fields[-1] = from_fields(fields[-1])
        elif tag == "received":
            is_complex, width, data = fields[-1]
            fields[-1] = _from_rows(np.frombuffer(data, wire_dtype(is_complex)).reshape(-1, width))
        events.setdefault(model, []).append(_KINDS[tag](*fields))
    return events


def pack_ledger(ledger: Ledger) -> tuple[dict[str, Any], dict[str, Array]]:
    """A copy of the ledger, as a summary and the queued samples."""
    summary = {
        "shape": ledger.shape and asdict(ledger.shape),
        "t": ledger.t,
        "samples": ledger.samples,
        "present": sorted(ledger.present),
        "founders": sorted(ledger.founders),
        "streams": [[*key, *position] for key, position in ledger.streams.items()],
        "sequel": ledger.sequel,
        "handovers": [*ledger.handovers],
        "simulated": ledger.simulated,
    }
    arrays = {
        f"queued/{name}/{sensor}": array
        for sensor, queue in ledger.queues.items()
        for name, array in joined(list(queue.batches))._asdict().items()
        if array is not None
    }
    for name, data in ledger.handovers.items():
        arrays[f"handover/{name}"] = np.frombuffer(data, np.uint8)
    return summary, arrays


def unpack_ledger(center: str, summary: dict[str, Any], arrays: Mapping[str, Any]) -> Ledger:
    shape = summary["shape"]
    ledger = Ledger(
        center,
        shape and Shape(**shape | {"names": shape["names"] and tuple(shape["names"])}),
        summary["t"],
        summary["samples"],
        set(summary["present"]),
        set(summary["founders"]),
        {(sensor, stream): Position(*rest) for sensor, stream, *rest in summary["streams"]},
        sequel=summary.get("sequel", ""),
        simulated=summary.get("simulated", False),
    )
    for name in summary.get("handovers", ()):
        ledger.apply(HandedOver(name, np.asarray(arrays[f"handover/{name}"]).tobytes()), 0.0)
    for sensor, rows in under("queue/", arrays).items():
        ledger.enqueue(sensor, _from_rows(np.asarray(rows)), 0.0)
    for sensor in under("queued/y/", arrays):
        fields = (arrays.get(f"queued/{name}/{sensor}") for name in Samples._fields)
        samples = Samples._make(None if field is None else np.asarray(field) for field in fields)
        ledger.enqueue(sensor, samples, 0.0)
    return ledger


def under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _stored(event: Event) -> tuple[Any, ...]:
    match event:
        case Shaped(shape):
            return (asdict(shape),)
        case Received():
            return *event[:-1], as_fields(event.samples)
    return event


def _from_rows(rows: Array) -> Samples:
    """Versions 1 and 2 stored each sample as a row: g, then y."""
    return Samples(rows[:, :-1], rows[:, -1])
