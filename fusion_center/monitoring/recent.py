"""Each sensor's latest samples beside their predictions, for the page's chart."""

import time
from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from fusion_center.monitoring.turns import Turns
from fusion_center.update import Update
from online_lasso.guard.state import USED
from protocol.arrays import Array

_KEPT = 200
# A complex y is kept as its magnitude. `spread` is NaN where the model gives none.
_POINT = np.dtype(
    [("measured", float), ("predicted", float), ("spread", float), ("set_aside", bool)]
)


class Recent:
    """A ring of points for each sensor. `note` is quick, and `file` sorts the notes in."""

    def __init__(self) -> None:
        self._notes: list[Array] = []
        self._spread = np.nan  # of the last estimate, which makes the next predictions
        self._slots: dict[str, int] = {}
        self._free: list[int] = []
        self._rings, self._counts = np.zeros((0, _KEPT), _POINT), np.zeros(0, int)
        self._filed = np.zeros(0)  # when each ring last grew

    def note(self, update: Update) -> None:
        y, details = update.applied.y, update.details
        points, shown = np.zeros(len(y), _POINT), np.abs if y.dtype.kind == "c" else np.asarray
        points["measured"], points["predicted"] = shown(y), shown(y - update.residuals)
        points["spread"] = np.nan
        if details is not None:
            # Each sample was predicted by the estimate of the instance before its own.
            numbers = update.samples[-1] + np.arange(1 - len(y), 1)
            spreads = np.concatenate([[self._spread], details.spread])
            points["spread"], self._spread = (
                spreads[update.samples.searchsorted(numbers)],
                spreads[-1],
            )
            points["set_aside"] = details.verdicts != USED
        self._notes.append(points)

    def file(self, senders: Sequence[str]) -> None:
        """`senders` says whose the samples are that were noted since the last call."""
        turns = Turns.of(senders)
        points, self._notes = np.concatenate(self._notes), []
        slots = np.array([self._slot(sensor) for sensor in turns.sensors])
        self._counts[slots] += turns.counts
        self._filed[slots] = time.monotonic()
        kept = turns.ages < _KEPT
        slot = slots[turns.who[kept]]
        self._rings[slot, (self._counts[slot] - 1 - turns.ages[kept]) % _KEPT] = points[kept]

    def of(self, sensor: str) -> dict[str, Any] | None:
        """A sensor's points, oldest first, with the last one's number and its age in seconds."""
        if (slot := self._slots.get(sensor)) is None:
            return None
        last = int(self._counts[slot])
        points = self._rings[slot, np.arange(max(0, last - _KEPT), last) % _KEPT]
        columns = {name: points[name].tolist() for name in _POINT.names or ()}
        return {"last": last, "age": time.monotonic() - float(self._filed[slot])} | columns

    def keep_only(self, sensors: Set[str]) -> None:
        self._free += [self._slots.pop(sensor) for sensor in self._slots.keys() - sensors]

    def _slot(self, sensor: str) -> int:
        if sensor not in self._slots:
            if not self._free:
                self._grow()
            slot = self._slots[sensor] = self._free.pop()
            self._counts[slot] = 0
        return self._slots[sensor]

    def _grow(self) -> None:
        size = len(self._counts)
        more = 8 + size // 4
        self._rings = np.concatenate([self._rings, np.zeros((more, _KEPT), _POINT)])
        self._counts, self._filed = np.pad(self._counts, (0, more)), np.pad(self._filed, (0, more))
        self._free += range(size, size + more)
