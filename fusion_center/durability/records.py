"""The stored form of a ledger and of its events. docs/durability.md gives the format."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import msgpack
import numpy as np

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
        size += event.rows.nbytes if isinstance(event, Received) else 0
        size += _NAME_BYTES * (len(event.sensors) if isinstance(event, Closed) else 2)
        if size >= _RECORD_BYTES:
            yield run
            run, size = [], 0
    if run:
        yield run


def pack_events(events: Iterable[Event]) -> bytes:
    record: bytes = msgpack.packb([(_TAGS[type(e)], *e) for e in events], default=_pack_field)
    return record


def unpack_events(record: bytes) -> Iterator[Event]:
    for tag, *fields in msgpack.unpackb(record, use_list=False):
        if tag == "shaped":
            fields = [Shape(**fields[0])]
        elif tag == "received":
            is_complex, width, data = fields.pop()
            fields.append(np.frombuffer(data, wire_dtype(is_complex)).reshape(-1, width))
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
    }
    queues = {
        sensor: np.concatenate([rows for _, rows in queue.batches])
        for sensor, queue in ledger.queues.items()
    }
    return summary, queues


def unpack_ledger(center: str, summary: dict[str, Any], queues: Mapping[str, Any]) -> Ledger:
    shape = summary["shape"]
    ledger = Ledger(
        center,
        shape and Shape(**shape | {"names": shape["names"] and tuple(shape["names"])}),
        summary["t"],
        summary["samples"],
        set(summary["present"]),
        set(summary["founders"]),
        {(sensor, stream): Position(*rest) for sensor, stream, *rest in summary["streams"]},
    )
    for sensor, rows in queues.items():
        ledger.enqueue(sensor, np.asarray(rows), 0.0)
    return ledger


def _pack_field(value: Shape | Array) -> object:
    if isinstance(value, Shape):
        return asdict(value)
    return value.dtype.kind == "c", value.shape[1], value.data.cast("B")
