"""Each sensor's running one-step-ahead residual, over all its samples, also those set aside."""

import math
from collections.abc import Sequence, Set
from itertools import count

import numpy as np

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
        position = dict(zip(dict.fromkeys(senders), count()))
        who = np.fromiter(map(position.__getitem__, senders), np.intp, len(senders))
        order, samples = np.argsort(who, kind="stable"), np.bincount(who)
        # How many of its sensor's samples came after each.
        ages = np.repeat(samples.cumsum() - 1, samples) - np.arange(len(who))
        weights, squares = _MEMORY**ages, np.fmin(np.abs(residuals[order]), _LARGEST) ** 2
        added = (np.bincount(who[order], each).tolist() for each in (weights, weights * squares))
        keeps = (_MEMORY**samples).tolist()
        for sensor, keep, weight, square in zip(position, keeps, *added, strict=True):
            weight_before, squares_before = self._sums.get(sensor, (0.0, 0.0))
            self._sums[sensor] = keep * weight_before + weight, keep * squares_before + square

    def keep_only(self, sensors: Set[str]) -> None:
        for sensor in self._sums.keys() - sensors:
            del self._sums[sensor]
