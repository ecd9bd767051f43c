"""The record in which samples travel."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fusion_arrays.reading import Array, Data, read_numbers

# With such weights, sums of squares cannot overflow.
LIGHTEST, HEAVIEST = 1e-40, 1e40
# What a field that is None stands for.
_ABSENT = {"weight": 1.0, "sensor": None, "time": np.nan}


class Samples(NamedTuple):
    """N samples of y = g·x + noise."""

    g: Array  # (N, K)
    y: Array  # (N,)
    weight: Array | None = None  # (N,) one over the noise's variance. None is all 1.
    sensor: Any = None  # (N,) whose each sample is. None is all one sensor's.
    time: Array | None = None  # (N,) in seconds since 1970. NaN is unknown.

    def take(self, rows: slice | Array) -> "Samples":
        """Some of the samples, with all their fields."""
        return Samples._make([None if field is None else field[rows] for field in self])

    @property
    def nbytes(self) -> int:
        return sum([field.nbytes for field in self if field is not None])


def joined(parts: Sequence[Samples]) -> Samples:
    """One record of all the parts, in order. A lone part is not copied."""
    if len(parts) == 1:
        return parts[0]
    fields: list[Any] = []
    for name, arrays in zip(Samples._fields, zip(*parts, strict=True), strict=True):
        given = [array for array in arrays if array is not None]
        if 0 < len(given) < len(parts):
            given = [
                np.full(len(part.y), _ABSENT[name]) if array is None else array
                for part, array in zip(parts, arrays, strict=True)
            ]
        fields.append(np.concatenate(given) if given else None)
    return Samples._make(fields)


def take_first(batches: deque[Samples], most: int) -> Samples:
    """Remove and return the first batch of a queue, or only its first `most` samples."""
    first = batches.popleft()
    if len(first.y) <= most:
        return first
    batches.appendleft(first.take(slice(most, None)))
    return first.take(slice(most))


def is_weight(values: Array) -> Array:
    return np.asarray((values == 0) | ((values >= LIGHTEST) & (values <= HEAVIEST)))


def read_weights(weight: Data, shape: tuple[int, ...]) -> Array:
    """A weight for each y of this shape. One weight, or one row of them, may serve all."""
    given = read_numbers(weight, "weight")
    if given.dtype.kind == "c":
        raise ValueError("weight is complex: it is one over a variance, so it must be real")
    if given.shape != shape[len(shape) - given.ndim :]:
        raise ValueError(f"weight has shape {given.shape}, but y has {shape}: give one for each y")
    weights = np.array(np.broadcast_to(given, shape), float, order="C").reshape(-1)
    if not (fine := is_weight(weights)).all():
        raise ValueError(
            f"the weight of sample {fine.argmin()} is {weights[fine.argmin()]}: "
            f"a weight is 0, or from {LIGHTEST:g} to {HEAVIEST:g}"
        )
    return weights
