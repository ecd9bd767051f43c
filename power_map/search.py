"""Finding transmitters by forward selection, in the model y = 10·log₁₀(1 + g·x) + noise.

Here y is a reading in dB above its receiver's floor, and x holds the linear power in each cell.
A transmitter is added while that raises the marginal likelihood by enough.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from power_map.grid import Array, Grid, distance
from power_map.radio import above_floor, linear, student_loss, variance

MOST_TRANSMITTERS = 8
COVERAGE = 0.9
# The log Bayes factors that the first transmitter needs, and each further one.
_FIRST, _FURTHER = 0.0, 0.5
# A receiver is broken with a chance of 1 in 300, and then reads anything within 80 dB. The
# factor 3/8 is the Student-t density's, which its loss leaves out.
_BROKEN, _ANY_READING = math.log(300), math.log(80 * 3 / 8)
# With fewer receivers, none can be outvoted.
_QUORUM = 3
# Transmitters are placed again around a new one whose log Bayes factor is at least this.
_PROMISING = -1.5
# Elements in one pass of a scan, so that its arrays stay in the processor's cache.
_CHUNK = 2**15


class Powers(NamedTuple):
    """The powers that a transmitter may have, in dB, and the log of each one's prior chance."""

    levels: Array
    log_prior: Array

    @classmethod
    def around(cls, usual: float, scale: float) -> "Powers":
        """A Student-t prior. Its levels are 3 dB apart near the middle, and wider in the tails."""
        steps = np.array([3, 6, 9, 12, 16, 20, 25, 30, 36])
        offsets = np.concatenate([-steps[::-1], [0], steps])
        chance = np.gradient(offsets) * np.exp(-student_loss(offsets, np.array(scale**2)))
        return cls(usual + offsets, np.log(chance / chance.sum()))


@dataclass(frozen=True)
class Evidence:
    """S readings from R receivers, over K cells."""

    gains: Array  # (S, K)
    y: Array  # (S, 1)
    spread: Array  # (S, 1)
    floor_spread: Array  # (S, 1)
    weights: Array  # (R, S) what each reading counts for its receiver, and 0 for the others

    @cached_property
    def broken_loss(self) -> Array:
        """(R, 1) the loss at which a receiver is more likely broken than right."""
        loss = _BROKEN + _ANY_READING * self.weights.sum(axis=1, keepdims=True)
        return np.where(len(loss) >= _QUORUM, loss, np.inf)

    def receiver_losses(self, ratios: Array) -> Array:
        """(R, N) for N candidates' ratios of signal to floor, (S, N)."""
        variances = variance(ratios, self.spread, self.floor_spread)
        return np.asarray(self.weights @ student_loss(self.y - above_floor(ratios), variances))

    def broken(self, ratios: Array) -> Array:
        """(R,) which receivers count for nothing under one candidate."""
        return np.asarray((self.receiver_losses(ratios) > self.broken_loss)[:, 0])

    def loss(self, ratios: Array) -> Array:
        return np.asarray(np.minimum(self.receiver_losses(ratios), self.broken_loss).sum(axis=0))


class Source(NamedTuple):
    """One transmitter's posterior, with the others held at their best cell and power."""

    chances: Array  # (K,) of each cell
    power: float  # the posterior mean, in dB
    ratios: Array  # (S, 1) its share of g·x, at its best cell and power
    occam: float  # the log marginal likelihood less the log likelihood at that best
    support: float  # the log Bayes factor against its absence


def search(evidence: Evidence, powers: Powers, most: int = MOST_TRANSMITTERS) -> list[Source]:
    """The transmitters, the surest first."""
    found: list[Source] = []
    while len(found) < most:
        trial = [*found, _scan(evidence, powers, found)]
        if found and trial[-1].support > _PROMISING:
            # The earlier ones were placed to explain the new one's power too.
            for _ in range(len(trial)):
                trial = [*trial[1:], _scan(evidence, powers, trial[1:])]
        if _score(evidence, trial) - _score(evidence, found) < (_FURTHER if found else _FIRST):
            break
        found = trial
    return sorted(found, key=lambda source: -source.support)


def total_ratios(evidence: Evidence, sources: list[Source]) -> Array:
    """g·x, shape (S, 1)."""
    return sum((source.ratios for source in sources), np.zeros_like(evidence.y))


def circle(grid: Grid, chances: Array) -> tuple[Array, float]:
    """The point with the least expected error, and the radius about it that holds `COVERAGE`."""
    point = grid.centres[chances.argmax()]
    for _ in range(10):  # Weiszfeld's iteration for the geometric median
        pulls = chances / np.hypot(distance(grid.centres, point), grid.cell / 2)
        point = pulls @ grid.centres / pulls.sum()
    metres = distance(grid.centres, point)
    order = metres.argsort(kind="stable")
    radius = metres[order[np.searchsorted(chances[order].cumsum(), COVERAGE)]]
    return point, math.hypot(radius, grid.cell / 2)


def _score(evidence: Evidence, sources: list[Source]) -> float:
    loss = evidence.loss(total_ratios(evidence, sources)).item()
    return float(sum(source.occam for source in sources) - loss)


def _scan(evidence: Evidence, powers: Powers, others: list[Source]) -> Source:
    """Try one more transmitter in every cell, at every power."""
    gains, rest = evidence.gains, total_ratios(evidence, others)
    factors, (readings, cells) = linear(powers.levels).tolist(), gains.shape
    losses, width = np.empty((len(factors), cells)), max(1, _CHUNK // readings)
    for start in range(0, cells, width):
        part = slice(start, start + width)
        for level, factor in enumerate(factors):
            losses[level, part] = evidence.loss(rest + factor * gains[:, part])
    log_joint = powers.log_prior[:, None] - math.log(cells) - losses
    level, cell = divmod(int(log_joint.argmax()), cells)
    joint = np.exp(log_joint - log_joint[level, cell])
    total = joint.sum()
    marginal = log_joint[level, cell] + math.log(total)
    return Source(
        chances=joint.sum(axis=0) / total,
        power=float(joint.sum(axis=1) @ powers.levels / total),
        ratios=factors[level] * gains[:, [cell]],
        occam=marginal + losses[level, cell],
        support=marginal + evidence.loss(rest).item(),
    )
