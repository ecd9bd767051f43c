"""Estimates as frames. There is one an instance, so each is encoded only if someone wants it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import msgpack
import numpy as np

from protocol.arrays import Array, wire_dtype
from protocol.estimate import INDEX, Estimate
from protocol.messages import VERSION, Broadcast, SparseBroadcast
from protocol.shape import Shape

# What a subscriber subscribes to, after the empty prefix, to get sparse frames instead.
ASK_SPARSE = b"sparse"


def prefix(kind: type[Broadcast]) -> bytes:
    """How every frame of this kind starts: it has all its keys, and `type` comes first."""
    packer = msgpack.Packer()
    header = packer.pack_map_header(len(kind.model_fields))
    return bytes(header + _entries(packer, {"type": kind.model_fields["type"].default}))


@dataclass(frozen=True)
class Series:
    """The estimates after consecutive instances. Each field has one entry for each."""

    t: Sequence[int]
    samples: Sequence[int]
    coef: Array
    intercept: Array
    noise: Sequence[float]
    error: Sequence[float]
    gap: Sequence[float]

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        return cls(
            t=[estimate.t],
            samples=[estimate.samples],
            coef=estimate.coef[None],
            intercept=np.array([estimate.intercept]),
            noise=[estimate.noise],
            error=[estimate.error],
            gap=[estimate.gap],
        )


class Encoder:
    """Encodes one run's estimates. What they share is packed once."""

    def __init__(self, center: str, shape: Shape) -> None:
        self.shape, self._dtype = shape, wire_dtype(shape.complex)
        self._packer = packer = msgpack.Packer()
        shared = _entries(packer, {"v": VERSION, "center": center, "complex": shape.complex})
        sparse = {"features": shape.features, "named": shape.names is not None}
        self._names = _entries(packer, {"names": shape.names})
        self._no_names = _entries(packer, {"names": None})
        self._dense = prefix(Broadcast) + shared + self._names
        self._sparse = prefix(SparseBroadcast) + shared + _entries(packer, sparse)
        # About the size of a dense frame.
        self.size = len(self._dense) + shape.row_bytes

    def frames(self, estimates: Series | Estimate) -> "Frames":
        return Frames(self, estimates if isinstance(estimates, Series) else Series.of(estimates))

    def dense(self, series: Series, part: slice) -> list[bytes]:
        coef = _rows(series.coef[part].astype(self._dtype, copy=False))
        return [self._dense + tail for tail in self._tails(series, part, coef)]

    def sparse(self, series: Series, part: slice, with_names: bool) -> list[bytes]:
        """Only the first frame may have the names: they cost by K."""
        coef = series.coef[part].astype(self._dtype, copy=False)
        rows, columns = coef.nonzero()
        ends = np.searchsorted(rows, np.arange(len(coef) + 1)).tolist()
        tails = self._tails(series, part, _cut(coef[rows, columns], ends))
        head = self._sparse + self._no_names
        first = self._sparse + self._names if with_names else head
        frames = []
        for tail, support in zip(tails, _cut(columns.astype(INDEX), ends), strict=True):
            frames.append(first + tail + _entries(self._packer, {"support": support}))
            first = head
        return frames

    def _tails(self, series: Series, part: slice, coefs: list[bytes]) -> Iterator[bytes]:
        pack = self._packer.pack
        for t, samples, coef, intercept, noise, error, gap in zip(
            series.t[part],
            series.samples[part],
            coefs,
            _rows(series.intercept[part].astype(self._dtype, copy=False)),
            series.noise[part],
            series.error[part],
            series.gap[part],
            strict=True,
        ):
            own = {
                "t": t,
                "samples": samples,
                "coef": coef,
                "intercept": intercept,
                "noise": noise,
                "error": error,
                "gap": gap,
            }
            yield pack(own)[1:]


@dataclass(frozen=True)
class Frames:
    """A series, ready to be encoded in the forms that subscribers have asked for."""

    encoder: Encoder
    series: Series

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.dense())

    def __len__(self) -> int:
        return len(self.series.t)

    def dense(self, first: int = 0) -> list[bytes]:
        return self.encoder.dense(self.series, slice(first, None))

    def sparse(self, first: int = 0, *, with_names: bool) -> list[bytes]:
        return self.encoder.sparse(self.series, slice(first, None), with_names)


def _entries(packer: Any, fields: dict[str, Any]) -> bytes:
    """Keys and values without their map's header, which under 16 entries is one byte."""
    packed: bytes = packer.pack(fields)
    return packed[1:]


def _rows(array: Array) -> list[bytes]:
    data = array.tobytes()
    size = len(data) // len(array)
    return [data[start : start + size] for start in range(0, len(data), size)]


def _cut(values: Array, ends: list[int]) -> list[bytes]:
    data, size = values.tobytes(), values.itemsize
    return [data[start * size : end * size] for start, end in pairwise(ends)]
