"""The stored form of a ledger and of its events. docs/durability.md gives the format."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import msgpack
import numpy as np

from fusion_arrays.samples import Samples, joined
from fusion_center.durability.ledger import (
    Closed,
    Event,
    Forgotten,
    Joined,
    Ledger,
    Left,
    Position,
    Received,
    Shaped,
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
}
_KINDS = {tag: kind for kind, tag in _TAGS.items()}
# SQLite takes no record over 10⁹ bytes, and a record is copied twice on its way to the disk.
_RECORD_BYTES = 32 * MIB
_NAME_BYTES = 128


def split_events(events: Iterable[Event]) -> Iterator[list[Event]]:
    """Runs of events that each make one record."""
    run: list[Event] = []
    size = 0
    for event in events:
        run.append(event)
        size += event.samples.nbytes if isinstance(event, Received) else 0
        size += _NAME_BYTES * (len(event.sensors) if isinstance(event, Closed) else 2)
        if size >= _RECORD_BYTES:
            yield run
            run, size = [], 0
    if run:
        yield run


def pack_events(events: Iterable[Event]) -> bytes:
    return bytes(msgpack.packb([(_TAGS[type(event)], *_stored(event)) for event in events]))


def unpack_events(record: bytes) -> Iterator[Event]:
    for tag, *fields in msgpack.unpackb(record, use_list=False):
        if tag == "shaped":
            fields = [Shape(**fields[0])]
        elif tag == "received" and isinstance(fields[-1], dict):
            fields[-1] = from_fields(fields[-1])
        elif tag == "received":
            is_complex, width, data = fields[-1]
            fields[-1] = _from_rows(np.frombuffer(data, wire_dtype(is_complex)).reshape(-1, width))
        yield _KINDS[tag](*fields)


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
    }
    arrays = {
        f"queued/{name}/{sensor}": array
        for sensor, queue in ledger.queues.items()
        for name, array in joined(list(queue.batches))._asdict().items()
        if array is not None
    }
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
    )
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
