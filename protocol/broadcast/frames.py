"""Estimates as frames. There is one an instance, so each is encoded only if someone wants it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise, repeat
from typing import Any, NamedTuple, Self

import msgpack
import numpy as np

from protocol.arrays import Array, wire_dtype
from protocol.estimate import INDEX, REAL, Estimate
from protocol.messages import VERSION, Broadcast, Message, SparseBroadcast
from protocol.shape import Shape

# What a subscriber subscribes to, after the empty prefix, to get sparse frames instead.
ASK_SPARSE = b"sparse"
# And to get the run's recipe as well.
ASK_RECIPE = b"recipe"
# And the covariance and the outlook.
ASK_OUTLOOK = b"outlook"


def prefix(kind: type[Message]) -> bytes:
    """How every frame of this kind starts: it has all its keys, and `type` comes first."""
    packer = msgpack.Packer()
    header = packer.pack_map_header(len(kind.model_fields))
    return bytes(header + _entries(packer, {"type": kind.model_fields["type"].default}))


def typed_frame(message: Message) -> bytes:
    """A frame that starts with the `prefix` of its kind."""
    return bytes(msgpack.packb({"type": None} | message.__dict__))


class Series(NamedTuple):
    """The estimates after consecutive instances: the fields of `Estimate`, with a row for each."""

    t: Array
    samples: Array
    coef: Array
    intercept: Array
    noise: Array
    error: Array
    gap: Array
    stderr: Array | None = None
    effect: Array | None = None
    spread: Array | None = None
    memory: Array | None = None
    set_aside: Array | None = None
    transmitters: Array | None = None
    time: Array | None = None  # in seconds since 1970. NaN is unknown.

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        values = [getattr(estimate, name) for name in cls._fields[:-1]]
        values.append(estimate.time and estimate.time.timestamp())
        return cls._make(None if value is None else np.array([value]) for value in values)

    def since(self, first: int) -> "Series":
        """The rows from `first` on."""
        return Series._make([None if rows is None else rows[first:] for rows in self])

    def last(self) -> "Series":
        """The last row, which keeps no other in memory."""
        if len(self.t) == 1:
            return self
        return Series._make([None if rows is None else rows[-1:].copy() for rows in self])


class Encoder:
    """Encodes one run's estimates. What they share is packed once."""

    def __init__(self, center: str, shape: Shape, model: str = "") -> None:
        self.run, self.shape, self._dtype = center, shape, wire_dtype(shape.complex)
        self.model, packer = model, msgpack.Packer()
        shared = _entries(
            packer,
            {"v": VERSION, "center": center, "complex": shape.complex, "model": model or None},
        )
        sparse = {"features": shape.features, "named": shape.names is not None}
        self._names = _entries(packer, {"names": shape.names})
        self._no_names = _entries(packer, {"names": None})
        self._dense = prefix(Broadcast) + shared + self._names
        self._sparse = prefix(SparseBroadcast) + shared + _entries(packer, sparse)

    def frames(self, estimates: Series | Estimate) -> "Frames":
        return Frames(self, estimates if isinstance(estimates, Series) else Series.of(estimates))

    def size(self, series: Series) -> int:
        """About how many bytes a dense frame has."""
        stderr = 0 if series.stderr is None else series.stderr[0].nbytes
        return len(self._dense) + self.shape.row_bytes + stderr

    def dense(self, series: Series) -> list[bytes]:
        coef, stderr, effect = _rows(series.coef, self._dtype), None, None
        if series.stderr is not None and series.effect is not None:
            stderr, effect = _rows(series.stderr, REAL), _Nonzeros(series.coef).of(series.effect)
        return self._joined(self._dense, series, coef, stderr, effect)

    def sparse(self, series: Series, with_names: bool) -> list[bytes]:
        """Only the first frame may have the names: they cost by K."""
        nonzeros, stderr, effect = _Nonzeros(series.coef), None, None
        if series.stderr is not None and series.effect is not None:
            stderr, effect = nonzeros.of(series.stderr), nonzeros.of(series.effect)
        coef = nonzeros.of(series.coef, self._dtype)
        frames = self._joined(self._sparse, series, coef, stderr, effect)
        names = chain([self._names] if with_names else [], repeat(self._no_names))
        pack = msgpack.Packer().pack
        return [
            frame + pack({"support": support})[1:] + next(names)
            for frame, support in zip(frames, nonzeros.columns(), strict=True)
        ]

    def _joined(
        self,
        head: bytes,
        series: Series,
        coefs: list[bytes],
        stderrs: list[bytes] | None,
        effects: list[bytes] | None,
    ) -> list[bytes]:
        pack, frames = msgpack.Packer().pack, []
        numbers = series.t, series.samples, series.noise, series.error, series.gap
        columns: list[Iterable[Any]] = [values.tolist() for values in numbers]
        columns += coefs, _rows(series.intercept, self._dtype)
        columns += stderrs or repeat(None), effects or repeat(None)
        for values, absent in (series.spread, None), (series.memory, None), (series.set_aside, 0):
            columns.append(repeat(absent) if values is None else values.tolist())
        # NaN differs from itself.
        times = (
            repeat(None)
            if series.time is None
            else [t if t == t else None for t in series.time.tolist()]
        )
        found = series.transmitters
        lists = repeat(None) if found is None else (row.astype(REAL).tobytes() for row in found)
        for row, transmitters, time in zip(zip(*columns, strict=False), lists, times, strict=False):
            t, n, noise, error, gap, coef, intercept, stderr, effect, spread, memory, aside = row
            own = {
                "t": t,
                "samples": n,
                "coef": coef,
                "intercept": intercept,
                "noise": noise,
                "error": error,
                "gap": gap,
                "stderr": stderr,
                "effect": effect,
                "spread": spread,
                "memory": memory,
                "set_aside": aside,
                "transmitters": transmitters,
                "time": time,
            }
            frames.append(head + pack(own)[1:])
        return frames


@dataclass(frozen=True)
class Frames:
    """A series, ready to be encoded in the forms that subscribers have asked for."""

    encoder: Encoder
    series: Series

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.dense())

    def __len__(self) -> int:
        return len(self.series.t)

    @property
    def size(self) -> int:
        return self.encoder.size(self.series)

    def last(self) -> "Frames":
        return self if len(self) == 1 else Frames(self.encoder, self.series.last())

    def dense(self) -> list[bytes]:
        return self.encoder.dense(self.series)

    def sparse(self, *, with_names: bool) -> list[bytes]:
        return self.encoder.sparse(self.series, with_names)


class _Nonzeros:
    """Where each row of coefficients is not 0."""

    def __init__(self, coef: Array) -> None:
        self._k, self._places = coef.shape[1], np.flatnonzero(coef != 0)
        self._ends = self._places.searchsorted(np.arange(0, coef.size + 1, self._k)).tolist()

    def of(self, values: Array, dtype: np.dtype[Any] = REAL) -> list[bytes]:
        return self._cut(values.take(self._places), dtype)

    def columns(self) -> list[bytes]:
        return self._cut(self._places % self._k, INDEX)

    def _cut(self, values: Array, dtype: np.dtype[Any]) -> list[bytes]:
        data, size = np.asarray(values, dtype).tobytes(), dtype.itemsize
        return [data[start * size : end * size] for start, end in pairwise(self._ends)]


def _entries(packer: Any, fields: dict[str, Any]) -> bytes:
    """Keys and values without their map's header, which under 16 entries is one byte."""
    packed: bytes = packer.pack(fields)
    return packed[1:]


def _rows(array: Array, dtype: np.dtype[Any]) -> list[bytes]:
    data = np.asarray(array, dtype).tobytes()
    size = len(data) // len(array)
    return [data[start : start + size] for start in range(0, len(data), size)]
