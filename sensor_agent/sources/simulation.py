"""Simulated sensors. Those that share a seed share the true x, and draw different samples."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from protocol.arrays import Array
from sensor_agent.sources.source import Batch

_DENSITY = 0.1
_NOISE_VARIANCE = 0.2


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The paper's experiment: g and a tenth of x are standard normal, the noise variance 0.2."""

    sensor: str = ""
    features: int = 100
    seed: int = 0
    samples: int | None = None  # None never ends

    names = None
    complex = False
    replayable = True

    def truth(self) -> Array:
        random, x = np.random.default_rng(self.seed), np.zeros(self.features)
        support = random.choice(self.features, max(1, round(_DENSITY * self.features)), False)
        x[support] = random.standard_normal(len(support))
        return x

    def batches(self) -> Iterator[Batch]:
        own = int.from_bytes(hashlib.sha256(self.sensor.encode()).digest()[:16])
        random, x = np.random.default_rng([self.seed, own]), self.truth()
        size = max(1, min(1024, 2**17 // self.features))
        for first in count(0, size) if self.samples is None else range(0, self.samples, size):
            g = random.standard_normal((size, self.features))
            y = (g * x).sum(axis=1) + np.sqrt(_NOISE_VARIANCE) * random.standard_normal(size)
            left = None if self.samples is None else self.samples - first
            yield Batch(g[:left], y[:left])

    def report(self) -> list[str]:
        return []
