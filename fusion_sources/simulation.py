"""Simulated sensors. Those that share a seed share the true x, and draw different samples."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any, Literal, get_args

import numpy as np
from numpy.random import Generator, SeedSequence, default_rng

from fusion_sources.flags import flag
from fusion_sources.source import Batch
from protocol.arrays import Array

Scenario = Literal["paper", "tracking", "spectrum", "faulty"]

_DENSITY = 0.1
_NOISE_VARIANCE = 0.2
# The paper's α, and a span of instances over which its powers fall below rounding.
_PERSISTENCE, _SPAN = 0.99, 4096
_TRANSMITTER_DENSITY = 0.04
# The distance at which the mean path gain has halved, where the grid's side is 1.
_REACH = 0.6
# A faulty sensor's cycle of samples, the part of it in which it is stuck, and what it then reads.
FAULT_CYCLE, _STUCK, _FULL_SCALE = 500, range(120, 240), 25.0


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """One sensor of a scenario. The noise has variance 0.2.

    paper: g and a tenth of x are standard normal.
    tracking: the same, but each nonzero drifts from one instance to the next. A sensor's n-th
        sample measures the x of instance n, so the sensors should run in lock-step.
    spectrum: x is the power sent from each point of a square grid, where few are active. The
        sensor is a receiver somewhere on it, and g its path gains, with Rayleigh fading.
    faulty: the x of `paper`, so the two can share a run. This sensor's y sticks at 25 for the
        samples 121 to 240 of every 500.
    """

    sensor: str = ""
    features: int = 100
    seed: int = 0
    samples: int | None = None  # None never ends
    scenario: Scenario = "paper"
    complex: bool = False

    names = None
    replayable = True

    def __post_init__(self) -> None:
        if self.scenario not in (known := get_args(Scenario)):
            raise ValueError(f"scenario must be one of {', '.join(known)}, not {self.scenario!r}")
        if self.complex and self.scenario == "spectrum":
            raise ValueError(
                f"the spectrum scenario measures power, which is real: drop {flag('complex')}"
            )

    def truth(self, t: int = 1) -> Array:
        """The true x at instance t, counted from 1."""
        return np.array(self.truths(t, 1)[0])

    def truths(self, first: int, instances: int) -> Array:
        """The true x at each of so many instances, from instance `first` on."""
        random, k, spectrum = default_rng(self.seed), self.features, self.scenario == "spectrum"
        nonzeros = max(1, round(k * (_TRANSMITTER_DENSITY if spectrum else _DENSITY)))
        support = random.choice(k, nonzeros, replace=False)
        x = np.zeros((instances, k), complex if self.complex else float)
        if spectrum:
            x[:, support] = random.uniform(1, 3, nonzeros)
        elif self.scenario != "tracking":
            x[:, support] = _normal(random, (nonzeros,), self.complex)
        else:
            spans, offsets = np.divmod(np.arange(first, first + instances), _SPAN)
            for span in np.unique(spans).tolist():
                drift, rows = _drift(self.seed, span, nonzeros, self.complex), spans == span
                x[np.ix_(rows, support)] = drift[offsets[rows]]
        return x

    def is_broken(self, t: int) -> bool:
        """Whether its t-th sample, counted from 1, is a faulty one."""
        return self.scenario == "faulty" and (t - 1) % FAULT_CYCLE in _STUCK

    def model_options(self) -> dict[str, Any]:
        """The keywords that suit this scenario, for an `OnlineLasso` in either mode."""
        return {
            "forgetting": 0.95 if self.scenario == "tracking" else 1.0,
            "nonnegative": self.scenario == "spectrum",
        }

    def batches(self) -> Iterator[Batch]:
        own = int.from_bytes(hashlib.sha256(self.sensor.encode()).digest()[:16])
        random = default_rng([self.seed, own])
        gains = _path_gains(random, self.features) if self.scenario == "spectrum" else None
        size = max(1, min(1024, 2**17 // self.features))
        shape = (size, self.features)
        for first in count(0, size) if self.samples is None else range(0, self.samples, size):
            if gains is None:
                g = _normal(random, shape, self.complex)
            else:
                g = gains * random.standard_exponential(shape)
            noise = math.sqrt(_NOISE_VARIANCE) * _normal(random, (size,), self.complex)
            y = (g * self.truths(first + 1, size)).sum(axis=1) + noise
            if self.scenario == "faulty":
                y[np.isin(np.arange(first, first + size) % FAULT_CYCLE, _STUCK)] = _FULL_SCALE
            left = None if self.samples is None else self.samples - first
            yield Batch(g[:left], y[:left])

    def report(self) -> list[str]:
        return []


def _normal(random: Generator, shape: tuple[int, ...], is_complex: bool) -> Array:
    """Values of variance 1, circular if complex."""
    values = random.standard_normal(shape)
    return (values + 1j * random.standard_normal(shape)) / math.sqrt(2) if is_complex else values


@lru_cache(maxsize=2)
def _drift(seed: int, span: int, nonzeros: int, is_complex: bool) -> Array:
    """One span of x ← αx + w, at variance 1.

    Only the span before it still matters, so any instance is reached without replaying the past.
    """
    randoms = [default_rng(SeedSequence(seed, spawn_key=[key])) for key in (span, span + 1)]
    steps = np.vstack([_normal(random, (_SPAN, nonzeros), is_complex) for random in randoms])
    fading = _PERSISTENCE ** np.arange(2 * _SPAN)[:, None]
    walk: Array = np.cumsum(steps / fading, axis=0) * fading
    return math.sqrt(1 - _PERSISTENCE**2) * walk[_SPAN:]


def _path_gains(random: Generator, points: int) -> Array:
    """The mean gain from each point of the grid to a receiver placed at random."""
    side = math.isqrt(points - 1) + 1
    grid = (np.column_stack(np.divmod(np.arange(points), side)) + 0.5) / side
    distance: Array = np.linalg.norm(grid - random.random(2), axis=1)
    return 1 / (1 + (distance / _REACH) ** 3)
