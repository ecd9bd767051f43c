"""What an operator sees of the updates: findings, residuals, latency, and the last few minutes."""

import asyncio
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from fusion_center.monitoring.findings import Findings
from fusion_center.monitoring.recent import Recent
from fusion_center.monitoring.residuals import Residuals
from fusion_center.monitoring.stats import Stats
from fusion_center.monitoring.trail import Trail
from fusion_center.update import Update

# Upper bounds in seconds, from 0.1 ms to 50 s.
LATENCY_BOUNDS = [step / 10_000 * 10**power for power in range(6) for step in (1, 2, 5)]
_TICK = 0.5
_HISTORY_TICKS = 600
# A rate is taken over this many ticks, or a slow sensor's would jump between 0 and a lot.
_RATE_TICKS = 6
# A review goes through all sensors, so it skips one tick for every so many.
_REVIEWED_A_TICK = 1024


class Moment(NamedTuple):
    time: float  # by `time.monotonic`
    rate: float  # samples a second
    latency: float | None  # the median, in seconds
    error: float
    nonzeros: int


class Monitor:
    """`observe` runs after every update, so it only takes notes. `run` works through them."""

    def __init__(self, stats: Stats) -> None:
        self.findings, self.residuals, self.recent = Findings(), Residuals(), Recent()
        self.history: deque[Moment] = deque(maxlen=_HISTORY_TICKS)
        self.trail = Trail(_HISTORY_TICKS)  # in step with the history
        self.latency_counts = np.zeros(len(LATENCY_BOUNDS) + 1, int)
        self.latency_sum = 0.0
        self._stats = stats
        self._latest: Update | None = None
        self._senders: list[str] = []
        self._residuals = bytearray()
        self._latencies: list[float] = []
        self._applied = deque([(time.monotonic(), 0)], maxlen=_RATE_TICKS + 1)

    def observe(self, update: Update, oldest: float) -> None:
        self._senders += update.applied.sensor.tolist()
        self._residuals += update.residuals.tobytes()
        self._latencies.append(time.monotonic() - oldest)
        self._latest = update
        self.recent.note(update)
        self.findings.observe(update)

    async def run(self) -> None:
        while True:
            for skips in range(len(self._stats.sensors) // _REVIEWED_A_TICK, -1, -1):
                await asyncio.sleep(_TICK)
                self.tick(review=not skips)

    def tick(self, *, review: bool = True) -> None:
        now, latency = time.monotonic(), None
        self._applied.append((now, self._applied[-1][1] + len(self._senders)))
        if self._latest is None:
            return
        estimates, details = self._latest.estimates, self._latest.details
        if self._senders:
            self._take_samples(self._latest.residuals.dtype)
            latency = self._take_latencies()
        if review:
            self.findings.review()
            self.findings.keep_only(self._stats.sensors.keys())
        error, nonzeros = float(estimates.error[-1]), int(np.count_nonzero(estimates.coef[-1]))
        (since, before), (_, applied) = self._applied[0], self._applied[-1]
        rate = (applied - before) / (now - since) if now > since else 0.0
        self.history.append(Moment(now, rate, latency, error, nonzeros))
        self.trail.add(estimates.coef[-1], details.effect[-1] if details else None)

    def _take_samples(self, dtype: np.dtype[np.inexact]) -> None:
        self.recent.file(self._senders)
        self.recent.keep_only(self._stats.sensors.keys())
        self.residuals.add(self._senders, np.frombuffer(self._residuals, dtype))
        self.residuals.keep_only(self._stats.sensors.keys())
        self._senders, self._residuals = [], bytearray()

    def _take_latencies(self) -> float:
        seconds, self._latencies = np.sort(self._latencies), []
        buckets = np.searchsorted(LATENCY_BOUNDS, seconds)
        self.latency_counts += np.bincount(buckets, minlength=len(self.latency_counts))
        self.latency_sum += float(seconds.sum())
        return float(seconds[len(seconds) // 2])
