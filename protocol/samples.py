"""The record of samples as bytes and back, for the wire and for the journal."""

from typing import Any

import numpy as np

from fusion_arrays.samples import Samples, read_weights
from protocol import arrays, messages
from protocol.arrays import wire_dtype
from protocol.errors import ProtocolError
from protocol.times import read_times


def checked(samples: Samples, is_complex: bool) -> Samples:
    """A copy of a caller's samples in the wire's types. A value out of range raises."""
    dtype = wire_dtype(is_complex)
    g, y = np.array(samples.g, dtype, order="C"), np.array(samples.y, dtype)
    return _within_range(Samples(g, y, *samples[2:]))


def as_fields(samples: Samples) -> dict[str, Any]:
    """The keys of a `samples` message, but for `seq`."""
    g, y, weight, _, time = samples
    return {
        "g": g.tobytes(),
        "y": y.tobytes(),
        "complex": y.dtype.kind == "c",
        "weight": None if weight is None else weight.tobytes(),
        "time": None if time is None else time.tobytes(),
    }


def from_fields(fields: dict[str, Any]) -> Samples:
    """Read back what `as_fields` gave, unchecked."""
    dtype = wire_dtype(fields["complex"])
    y = np.frombuffer(fields["y"], dtype)
    g = np.frombuffer(fields["g"], dtype).reshape(len(y), -1)
    return Samples(g, y, _reals(fields["weight"]), time=_reals(fields.get("time")))


def pack_samples(seq: int, samples: Samples) -> messages.Samples:
    return messages.Samples(seq=seq, **as_fields(samples))


def unpack_samples(message: messages.Samples, features: int | None) -> Samples:
    """Return a batch's checked samples. Without `features`, K follows from the lengths."""
    size = wire_dtype(message.complex).itemsize
    count, spare = divmod(len(message.y), size)
    if spare or not count:
        raise _wrong_length(f"y has {len(message.y)} bytes, not a multiple of {size}")
    k, spare = divmod(len(message.g), len(message.y))
    if spare or not k or features not in (None, k):
        each = len(message.g) / len(message.y)
        expected = f"K = {features}" if features else "a whole number, 1 or more"
        raise _wrong_length(f"g has {each:g} values a sample, expected {expected}")
    for name, values in ("weight", message.weight), ("time", message.time):
        if values is not None and len(values) != 8 * count:
            raise _wrong_length(f"{name} has {len(values)} bytes, expected {8 * count}")
    return _within_range(from_fields(message.__dict__))


def checksum(samples: Samples, so_far: int) -> int:
    """Continue a stream's checksum. It covers only g and y, and no weight or time."""
    return arrays.checksum(np.concatenate([samples.g, samples.y[:, None]], axis=1), so_far)


def in_order(samples: Samples, order: list[int] | None) -> Samples:
    """The samples with their columns in the order that `Shape.match` gave."""
    return samples if order is None else samples._replace(g=samples.g.take(order[:-1], axis=1))


def _within_range(samples: Samples) -> Samples:
    arrays.check_values(samples.g, samples.y)
    try:
        if samples.weight is not None:
            samples = samples._replace(weight=read_weights(samples.weight, samples.y.shape))
        if samples.time is not None:
            samples = samples._replace(time=read_times(samples.time, len(samples.y)))
    except ValueError as error:
        raise ProtocolError("value", str(error)) from None
    return samples


def _reals(data: bytes | None) -> arrays.Array | None:
    return None if data is None else np.frombuffer(data, wire_dtype(False))


def _wrong_length(cause: str) -> ProtocolError:
    return ProtocolError("length", f"wrong length: {cause}")
