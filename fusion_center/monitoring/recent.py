"""Each sensor's latest samples beside their predictions, for the page's chart."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from fusion_center.monitoring.screening import SAMPLE
from online_lasso.guard.state import USED, lengthened
from online_lasso.kernels.jit import Array, bind, lean_kernel

_KEPT = 200
# The fields are those of `SAMPLE`.
_POINT = np.dtype(
    [(name, float) for name in ("time", "measured", "predicted", "shared", "spread")]
    + [("set_aside", bool)]
)


class Recent:
    """A ring of points for each sensor's slot, and a copy of it from when it was last flagged."""

    def __init__(self) -> None:
        self._rings, self._counts = np.zeros((0, _KEPT), _POINT), np.zeros(0, np.int64)
        self._onsets: dict[int, tuple[Array, int]] = {}

    def file(self, samples: Array, slots: int, flagged: Iterable[int] = ()) -> None:
        """`flagged` has the indices of the samples at which a sensor was flagged."""
        if slots > len(self._counts):
            self._rings = lengthened(self._rings, slots)
            self._counts = lengthened(self._counts, slots)
        start = 0
        for n in flagged:
            _filer()(samples[start : n + 1], self._rings, self._counts)
            slot, start = int(samples[n]["slot"]), n + 1
            self._onsets[slot] = self._points(slot), int(self._counts[slot])
        _filer()(samples[start:], self._rings, self._counts)

    def of(self, slot: int | None, total: int) -> dict[str, Any] | None:
        """A sensor's points, oldest first, with the number of the last. It has sent `total`."""
        if slot is None or slot >= len(self._counts) or not self._counts[slot]:
            return None
        onset = None
        if slot in self._onsets:
            points, count = self._onsets[slot]
            onset = _columns(points, total - int(self._counts[slot]) + count)
        return _columns(self._points(slot), total) | {"onset": onset}

    def clear(self, slot: int) -> None:
        self._counts[slot : slot + 1] = 0
        self._onsets.pop(slot, None)

    def _points(self, slot: int) -> Array:
        count = int(self._counts[slot])
        return np.take(self._rings[slot], np.arange(max(0, count - _KEPT), count) % _KEPT)


def _columns(points: Array, last: int) -> dict[str, Any]:
    return {"last": last} | {name: points[name].tolist() for name in _POINT.names or ()}


@cache
def _filer() -> Callable[..., None]:
    return bind(_file, np.zeros(0, SAMPLE), np.zeros((0, _KEPT), _POINT), np.zeros(0, np.int64))


@lean_kernel
def _file(samples: Array, rings: Array, counts: Array) -> None:
    for sample in samples:
        slot = sample["slot"]
        point = rings[slot, counts[slot] % _KEPT]
        counts[slot] += 1
        point["time"], point["measured"] = sample["time"], sample["measured"]
        point["predicted"], point["shared"] = sample["predicted"], sample["shared"]
        point["spread"], point["set_aside"] = sample["spread"], sample["verdict"] != USED
