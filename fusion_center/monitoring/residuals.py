"""Each sensor's one-step-ahead residual, and the flag on one that is far above the others'.

Sensors are compared in rounds: stretches of the sample stream in which at least two of them
spoke. Whatever hits all of them at once, such as the start or a change of x, then cancels out.
"""

import logging
import math
from collections.abc import Sequence, Set
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from protocol.arrays import Array

log = logging.getLogger(__name__)

# Multiples of the others' residual: above one a sensor is flagged, below the other cleared.
# One of four sensors that is simply wrong drags the estimate along, and reaches only 3.
_FLAG, _CLEAR = 2.5, 1.8
# A flag takes this many verdicts in a row, each on at least so many samples.
_STRIKES, _VERDICT_SAMPLES = 4, 20
# With this many samples in a round, a sensor is a yardstick for the others.
_PEER_SAMPLES = 10
# A burst is cut into rounds too, but into few, so that a fast stream stays cheap.
_MOST_CUTS = 8
# The running residual remembers about 50 samples.
_MEMORY = 0.98
# Equal signals differ by up to about this factor in one round, by chance.
_SIGNAL_SCATTER = 1.3
# A residual this small beside the prediction is rounding.
_NEGLIGIBLE = 1e-6
# Sums of squares of such values stay finite.
_LARGEST = 1e140


@dataclass(slots=True)
class _Squares:
    """Sums of squares: of some samples' residuals, and of what they are measured against."""

    samples: float = 0.0
    residual: float = 0.0
    against: float = 0.0

    def add(self, samples: float, residual: float, against: float = 0.0, keep: float = 1.0) -> None:
        self.samples = keep * self.samples + samples
        self.residual = keep * self.residual + residual
        self.against = keep * self.against + against

    def levels(self) -> tuple[float, float]:
        return math.sqrt(self.residual / self.samples), math.sqrt(self.against / self.samples)


@dataclass(slots=True)
class _Record:
    running: _Squares = field(default_factory=_Squares)
    evidence: _Squares = field(default_factory=_Squares)  # against the others' residuals
    usual: float = 0.0  # the others' residual at its last verdict
    strikes: int = 0
    flagged: bool = False


class Residuals:
    def __init__(self) -> None:
        self._records: dict[str, _Record] = {}
        self._round: dict[str, _Squares] = {}  # against the predictions

    def of(self, sensor: str) -> tuple[float | None, bool]:
        """A sensor's running root mean square residual, if it has one, and its flag."""
        record = self._records.get(sensor)
        return (record.running.levels()[0], record.flagged) if record else (None, False)

    def add(self, senders: Sequence[str], y: Array, residuals: Array) -> None:
        """Take samples, in the order in which they were applied."""
        position = dict(zip(dict.fromkeys(senders), count()))
        who = np.fromiter(map(position.__getitem__, senders), np.intp, len(senders))
        squares = np.fmin(np.abs([residuals, y - residuals]), _LARGEST) ** 2
        cuts = min(_MOST_CUTS, max(1, len(who) // (_VERDICT_SAMPLES * len(position))))
        for cut in range(cuts):
            part = slice(cut * len(who) // cuts, (cut + 1) * len(who) // cuts)
            sums = [
                np.bincount(who[part], weights, len(position)).tolist()
                for weights in (None, *squares[:, part])
            ]
            for sensor, samples, residual, prediction in zip(position, *sums, strict=True):
                if samples:
                    self._count(sensor, samples, residual, prediction)
            self._end_round()

    def keep_only(self, sensors: Set[str]) -> None:
        for sensor in self._records.keys() - sensors:
            del self._records[sensor]
            self._round.pop(sensor, None)

    def _count(self, sensor: str, samples: int, residual: float, prediction: float) -> None:
        if (record := self._records.get(sensor)) is None:
            record = self._records[sensor] = _Record()
        if sensor not in self._round:
            self._round[sensor] = _Squares()
        self._round[sensor].add(samples, residual, prediction)
        keep = _MEMORY**samples
        record.running.add(1 - keep, (1 - keep) * residual / samples, keep=keep)
        if record.flagged and record.running.levels()[0] < _CLEAR * record.usual:
            record.flagged, record.strikes = False, 0
            log.info("sensor %r is no longer flagged: its residual is like the others'", sensor)

    def _end_round(self) -> None:
        peers = [sums.levels() for sums in self._round.values() if sums.samples >= _PEER_SAMPLES]
        if len(peers) < 2:
            return
        residuals, predictions = map(sorted, zip(*peers, strict=True))
        for sensor, sums in self._round.items():
            residual, prediction = sums.levels()
            is_peer = sums.samples >= _PEER_SAMPLES
            usual = _median_of_others(residuals, residual, is_peer)
            signal = _SIGNAL_SCATTER * _median_of_others(predictions, prediction, is_peer)
            # A stronger signal magnifies the estimate's own error, which is no fault.
            if prediction > signal:
                usual = min(usual * prediction / signal, _LARGEST) if signal else residual
            usual = max(usual, _NEGLIGIBLE * prediction)
            record = self._records[sensor]
            record.evidence.add(sums.samples, sums.residual, sums.samples * usual**2)
            if record.evidence.samples >= _VERDICT_SAMPLES:
                _judge(sensor, record)
        self._round.clear()


def _median_of_others(ordered: Sequence[float], own: float, included: bool) -> float:
    """The median without `own`, and of two middle values the larger."""
    middle = (len(ordered) - included) // 2
    return ordered[middle + (included and own <= ordered[middle])]


def _judge(sensor: str, record: _Record) -> None:
    residual, record.usual = record.evidence.levels()
    record.evidence = _Squares()
    record.strikes = record.strikes + 1 if residual > _FLAG * record.usual else 0
    if record.strikes >= _STRIKES and not record.flagged:
        record.flagged = True
        log.warning(
            "sensor %r is flagged as faulty: its residual of %.3g is far above the others' %.3g",
            sensor,
            residual,
            record.usual,
        )
