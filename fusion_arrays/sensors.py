"""Sensors as users name them, and the numbers that stand for those names."""

import hashlib
from collections.abc import Hashable
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from fusion_arrays.reading import Array


def sensor_keys(labels: Any, shape: tuple[int, ...]) -> Array:
    """The number for the sensor of each y. One label, or one row of them, may serve all."""
    given = labels if type(labels) is list and len(shape) == 1 else np.asarray(labels, object)
    try:
        if isinstance(given, list):
            keys = np.fromiter(map(sensor_key, given), np.uint64, len(given))
        else:
            keys = np.fromiter(map(sensor_key, given.flat), np.uint64, given.size).reshape(
                given.shape
            )
    except TypeError:
        raise ValueError(
            "sensors must hold a label, such as a name or a number, for each y"
        ) from None
    if keys.shape != shape[len(shape) - keys.ndim :]:
        raise ValueError(
            f"sensors has shape {keys.shape}, but y has {shape}: give a label for each y"
        )
    return (keys if keys.shape == shape else np.broadcast_to(keys, shape)).flatten()


@lru_cache(maxsize=2**17)
def sensor_key(label: Hashable) -> int:
    """The same in every process, as `hash` is not. Rows with no label are sensor 0's."""
    if label is None:
        return 0
    if isinstance(label, Real | np.bool_) and float(label).is_integer():
        label = int(label)
    text = str(label).encode(errors="backslashreplace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())
