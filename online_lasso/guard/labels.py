"""Sensors as users name them, and what the guard has to say of each."""

import hashlib
from collections.abc import Hashable, Iterable
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from online_lasso.guard.state import CAUSES, MOST_SENSORS, USED, Guard
from online_lasso.kernels.gram import TINY
from online_lasso.kernels.jit import Array


class SensorReport(NamedTuple):
    samples: int  # how many the guard has weighed
    set_aside: dict[str, int]  # how many of those it set aside, for each cause
    left_out: str | None  # the cause, while all its samples are set aside
    noise: float  # the root mean square of its accepted one-step errors
    weight: float  # 1 for a sensor with the usual noise


def sensor_keys(labels: Any, shape: tuple[int, ...]) -> Array:
    """The guard's number for the sensor of each y. One label, or one row of them, may serve all."""
    given = labels if type(labels) is list and len(shape) == 1 else np.asarray(labels, object)
    try:
        if isinstance(given, list):
            keys = np.fromiter(map(_key, given), np.uint64, len(given))
        else:
            keys = np.fromiter(map(_key, given.flat), np.uint64, given.size).reshape(given.shape)
    except TypeError:
        raise ValueError(
            "sensors must hold a label, such as a name or a number, for each y"
        ) from None
    if keys.shape != shape[len(shape) - keys.ndim :]:
        raise ValueError(
            f"sensors has shape {keys.shape}, but y has {shape}: give a label for each y"
        )
    return np.array(np.broadcast_to(keys, shape), order="C").reshape(-1)


def sensor_reports(guard: Guard, labels: Iterable[Hashable]) -> dict[Any, SensorReport]:
    """A report on each of these sensors that the guard remembers."""
    used = guard.totals["sensors"][0]
    table, counts = guard.sensors[:used], guard.verdicts[:used].tolist()
    slots = {key: slot for slot, key in enumerate(table["key"].tolist())}
    rows = table[["left_out", "noise", "weight"]].tolist()
    reports = {}
    for label in labels:
        if (slot := slots.get(_key(label))) is not None:
            left_out, noise, weight = rows[slot]
            by_cause = {cause: counts[slot][verdict] for verdict, cause in CAUSES.items()}
            cause = None if left_out == USED else CAUSES[left_out]
            noise = noise**0.5 if noise > TINY else 0.0
            reports[label] = SensorReport(sum(counts[slot]), by_cause, cause, noise, weight)
    return reports


@lru_cache(maxsize=4 * MOST_SENSORS)
def _key(label: Hashable) -> int:
    """The same in every process, as `hash` is not. Rows with no label are sensor 0's."""
    if label is None:
        return 0
    if isinstance(label, Real | np.bool_) and float(label).is_integer():
        label = int(label)
    text = str(label).encode(errors="backslashreplace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())
