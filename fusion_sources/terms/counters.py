"""What a counter gains between its readings, although it may restart, wrap round or drop out."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple, Self

import numpy as np

from protocol.arrays import Array

# A gain across a drop is believed up to this many times the median of so many recent gains.
_BELIEVED, _RECENT = 5, 5
_MODULI = [2**16, 2**24, 2**31, 2**32, *(10**digits for digits in range(3, 13))]
STATE_SIZE = 3 + _RECENT


class _Value(NamedTuple):
    value: float
    time: int = 0


_NONE = _Value(math.nan)


class Gains:
    """A drop may be a restart from 0, a wrap, or a passing false value, and the next value tells.

    Of the gains that would explain a step, the one nearest to the recent gains is taken.
    """

    def __init__(self) -> None:
        self._last = self._before_drop = _NONE
        self._restarts = False  # whether it has been seen to count on from 0
        self._recent: deque[float] = deque(maxlen=_RECENT)

    @classmethod
    def from_state(cls, state: Array) -> Self:
        gains, (last, before_drop, restarts, *recent) = cls(), state.real.tolist()
        gains._last, gains._before_drop = _Value(last), _Value(before_drop)
        gains._restarts = restarts == 1
        gains._recent.extend(gain for gain in recent if gain > 0)
        return gains

    def state(self) -> Array:
        """(STATE_SIZE,), without the times."""
        values = [self._last.value, self._before_drop.value, self._restarts, *self._recent]
        return np.array([*values, *[math.nan] * (STATE_SIZE - len(values))])

    def step(self, value: float, time: int = 0) -> tuple[float, int]:
        """The gain up to this reading, or NaN if it is not known, and since when it counts."""
        last, high = self._last, self._before_drop
        self._last, gain, since = _Value(value, time), value - last.value, last.time
        if value >= high.value and self._nearest(value - high.value, gain) != gain:
            gain, since, self._before_drop = value - high.value, high.time, _NONE
        elif gain < 0:
            self._before_drop = high if high.value > last.value else last
            restart = [value] * (0 < value < last.value / 2)
            wraps = [gain + modulus for modulus in _MODULI if gain + modulus > 0]
            gain = self._believed(self._nearest(math.nan, *restart, *wraps))
        elif gain > 0 and not math.isnan(high.value):
            gain, self._before_drop = self._believed(gain), _NONE
            self._restarts |= last.value == 0 and gain > 0
        elif value == 0 and high.value > 0 and not self._restarts:
            gain = math.nan
        if gain > 0:
            self._recent.append(gain)
        return gain, since

    def _nearest(self, default: float, *others: float) -> float:
        if not self._recent:
            return default
        usual = median(self._recent)
        gains = [gain for gain in (default, *others) if not math.isnan(gain)]
        return min(gains, key=lambda gain: abs(gain - usual), default=default)

    def _believed(self, gain: float) -> float:
        too_large = self._recent and gain > _BELIEVED * median(self._recent)
        return math.nan if too_large else gain
