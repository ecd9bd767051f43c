"""How well a run predicted each y before it saw it, in bounded memory."""

import math

import numpy as np

from protocol.arrays import Array

# The first predictions come from next to no data, and would drown the rest.
_WARM_UP = 200
_BINS = 512


class Score:
    """Leaves out the first 200 samples or, from fewer than 400, the first half."""

    def __init__(self) -> None:
        self.samples = 0
        self._early: Array = np.empty((2, 0))
        self._late = _Sums()
        self._bins, self._bin_size = np.zeros(_BINS), 1

    def add(self, y: Array, residuals: Array) -> None:
        if self.samples < 2 * _WARM_UP:
            self._early = np.hstack([self._early, [y, residuals]])[:, : 2 * _WARM_UP]
        start = max(0, _WARM_UP - self.samples)
        self._late.add(y[start:], residuals[start:])
        while self.samples + len(y) > _BINS * self._bin_size:
            merged = self._bins.reshape(-1, 2).sum(axis=1)
            self._bins, self._bin_size = np.pad(merged, (0, _BINS // 2)), 2 * self._bin_size
        places = (self.samples + np.arange(len(y))) // self._bin_size
        self._bins += np.bincount(places, _squares(residuals), _BINS)
        self.samples += len(y)

    @property
    def first(self) -> int:
        """The number of the first sample that counts."""
        return min(_WARM_UP, self.samples // 2) + 1

    @property
    def rms(self) -> float:
        sums = self._scored()
        return math.sqrt(sums.error / sums.count)

    @property
    def r2(self) -> float | None:
        """The share of y's variance that was predicted. None if y does not vary."""
        sums = self._scored()
        r2 = 1 - sums.error / sums.spread if sums.spread else math.nan
        return r2 if math.isfinite(r2) else None

    def as_json(self) -> dict[str, float | None]:
        return {"first": self.first, "rms": self.rms, "r2": self.r2}

    def curve(self) -> tuple[Array, Array]:
        """The last sample of each stretch of the run, and the RMS error within it."""
        ends = np.r_[np.arange(self._bin_size, self.samples, self._bin_size), self.samples]
        return ends, np.sqrt(self._bins[: len(ends)] / np.diff(ends, prepend=0))

    def _scored(self) -> "_Sums":
        if self.samples >= 2 * _WARM_UP:
            return self._late
        sums = _Sums()
        sums.add(*self._early[:, self.first - 1 :])
        return sums


class _Sums:
    def __init__(self) -> None:
        self.count, self.error, self.spread = 0, 0.0, 0.0
        self._origin = self._mean = 0.0

    def add(self, y: Array, residuals: Array) -> None:
        if not len(y):
            return
        # Measured from its first value, a constant y has a spread of exactly zero.
        self._origin = self._origin if self.count else y[0]
        y = y - self._origin
        shift, share = y.mean() - self._mean, len(y) / (self.count + len(y))
        self.spread += float(_squares(y - y.mean()).sum() + abs(shift) ** 2 * self.count * share)
        self.error += float(_squares(residuals).sum())
        self._mean, self.count = self._mean + shift * share, self.count + len(y)


def _squares(values: Array) -> Array:
    """Kept finite, however wild a prediction was."""
    return np.asarray(np.fmin(np.abs(values), 1e140) ** 2)
