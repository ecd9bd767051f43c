"""How well a run predicted each y before it saw it, in bounded memory."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from protocol.arrays import Array

# The first predictions come from next to no data, and would drown the rest.
_WARM_UP = 200
_BINS = 512
# An error is extreme if it is so many times the RMS of the smaller ones. No more than this share
# of the errors can be, nor more than this number.
_EXTREME, _SHARE, _MOST_EXTREME = 10, 0.05, 1024


class Trimmed(NamedTuple):
    """The score without its few extreme errors."""

    left_out: int
    rms: float
    r2: float | None


class Score:
    """Leaves out the first 200 samples or, from fewer than 400, the first half."""

    def __init__(self) -> None:
        self.samples = 0
        self._early: Array = np.empty((2, 0))
        # Of the samples after the warm-up: y and the residual of the worst, and sums of the rest.
        self._worst: Array = np.empty((2, 0))
        self._late = _Sums()
        self._bins, self._bin_size = np.zeros(_BINS), 1

    def add(self, y: Array, residuals: Array) -> None:
        if self.samples < 2 * _WARM_UP:
            self._early = np.hstack([self._early, [y, residuals]])[:, : 2 * _WARM_UP]
        start = max(0, _WARM_UP - self.samples)
        self._worst = np.hstack([self._worst, [y[start:], residuals[start:]]])
        if self._worst.shape[1] > 2 * _MOST_EXTREME:
            ranked = _ranked(self._worst)
            self._late.add(*ranked[:, _MOST_EXTREME:])
            self._worst = ranked[:, :_MOST_EXTREME]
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
        return self._scored().rms

    @property
    def r2(self) -> float | None:
        """The share of y's variance that was predicted. None if y does not vary."""
        return self._scored().r2

    def trimmed(self) -> Trimmed | None:
        """None unless a few extreme errors outweigh the others, and so decide `rms` and `r2`."""
        worst, rest = self._parts()
        squares, count = _squares(worst[1]), worst.shape[1] + rest.count
        smaller = rest.error + np.append(squares[:0:-1].cumsum()[::-1], 0)
        ranks = np.arange(1, 1 + min(_MOST_EXTREME, int(_SHARE * count)))
        own, smaller = squares[: len(ranks)], smaller[: len(ranks)]
        extreme = (own > _EXTREME**2 * smaller / (count - ranks)) & (own.cumsum() > smaller)
        if not (left_out := int(ranks[extreme].max(initial=0))):
            return None
        sums = self._scored(left_out)
        return Trimmed(left_out, sums.rms, sums.r2)

    def as_json(self) -> dict[str, object]:
        trimmed = self.trimmed()
        more = {"trimmed": trimmed._asdict()} if trimmed else {}
        return {"first": self.first, "rms": self.rms, "r2": self.r2, **more}

    def curve(self) -> tuple[Array, Array]:
        """The last sample of each stretch of the run, and the RMS error within it."""
        ends = np.r_[np.arange(self._bin_size, self.samples, self._bin_size), self.samples]
        return ends, np.sqrt(self._bins[: len(ends)] / np.diff(ends, prepend=0))

    def _scored(self, left_out: int = 0) -> "_Sums":
        worst, sums = self._parts()
        sums.add(*worst[:, left_out:])
        return sums

    def _parts(self) -> tuple[Array, "_Sums"]:
        """The samples that count: the worst ones in order, and new sums of the rest."""
        if self.samples >= 2 * _WARM_UP:
            return _ranked(self._worst), copy(self._late)
        return _ranked(self._early[:, self.first - 1 :]), _Sums()


class _Sums:
    def __init__(self) -> None:
        self.count, self.error, self.spread = 0, 0.0, 0.0
        self._origin = self._mean = 0.0

    @property
    def rms(self) -> float:
        return math.sqrt(self.error / self.count)

    @property
    def r2(self) -> float | None:
        r2 = 1 - self.error / self.spread if self.spread else math.nan
        return r2 if math.isfinite(r2) else None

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


def _ranked(samples: Array) -> Array:
    """Rows of y and of residuals, with the largest residual first."""
    return samples[:, np.argsort(-_squares(samples[1]))]


def _squares(values: Array) -> Array:
    """Kept finite, however wild a prediction was."""
    return np.asarray(np.fmin(np.abs(values), 1e140) ** 2)
