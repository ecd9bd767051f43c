"""A model's last five minutes, for the page's charts."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from fusion_center.monitoring.trail import Trail
from protocol.broadcast.frames import Series

TICK = 0.5
_TICKS = 600
# A rate is taken over this many ticks, or a slow sensor's would jump between 0 and a lot.
_RATE_TICKS = 6


class Moment(NamedTuple):
    time: float  # in Unix seconds
    rate: float | None  # samples a second
    latency: float | None  # the center's median, in seconds
    error: float
    nonzeros: int


class Pulse:
    def __init__(self) -> None:
        self.moments: deque[Moment] = deque(maxlen=_TICKS)
        self.trail = Trail(_TICKS)  # in step with the moments
        self._applied: deque[tuple[float, int]] = deque(maxlen=_RATE_TICKS + 1)

    def tick(self, latest: Series | None, latency: float | None) -> None:
        now, samples = time.monotonic(), int(latest.samples[-1]) if latest else 0
        self._applied.append((now, samples))
        if latest is None:
            return
        since, before = self._applied[0]
        rate = (samples - before) / (now - since) if now > since else None
        error, nonzeros = float(latest.error[-1]), int(np.count_nonzero(latest.coef[-1]))
        self.moments.append(Moment(time.time(), rate, latency, error, nonzeros))
        self.trail.add(latest.coef[-1], None if latest.effect is None else latest.effect[-1])
