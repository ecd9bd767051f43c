"""Each sensor's running one-step-ahead residual, over all its samples, also those set aside."""

import math
from collections.abc import Sequence, Set

import numpy as np

from fusion_center.monitoring.turns import Turns
from protocol.arrays import Array

# It remembers about 50 samples.
_MEMORY = 0.98
# Sums of squares of such values stay finite.
_LARGEST = 1e140


class Residuals:
    def __init__(self) -> None:
        self._sums: dict[str, tuple[float, float]] = {}  # of weights, and of weighted squares

    def of(self, sensor: str) -> float | None:
        """The root mean square, once the sensor has one."""
        weight, squares = self._sums.get(sensor, (0.0, 0.0))
        return math.sqrt(squares / weight) if weight else None

    def add(self, senders: Sequence[str], residuals: Array) -> None:
        """Take samples, in the order in which they were applied."""
        turns = Turns.of(senders)
        weights, squares = _MEMORY**turns.ages, np.fmin(np.abs(residuals), _LARGEST) ** 2
        added = (np.bincount(turns.who, each).tolist() for each in (weights, weights * squares))
        keeps = (_MEMORY**turns.counts).tolist()
        for sensor, keep, weight, square in zip(turns.sensors, keeps, *added, strict=True):
            weight_before, squares_before = self._sums.get(sensor, (0.0, 0.0))
            self._sums[sensor] = keep * weight_before + weight, keep * squares_before + square

    def keep_only(self, sensors: Set[str]) -> None:
        for sensor in self._sums.keys() - sensors:
            del self._sums[sensor]
