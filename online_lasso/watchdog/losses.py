"""What the models that were replaced took with them. The counts of the stream include it."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion_arrays.sensors import sensor_key
from online_lasso.auto.engine import AutoEngine
from online_lasso.engine import Details
from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import CAUSES, MOST_SENSORS, known
from online_lasso.kernels.jit import Array
from online_lasso.state import fill, plain_views, stored_length

DROPPED = "dropped"
# So many restorations are remembered.
_KEPT = 16

_TOTALS = np.dtype([("instances", "i8"), ("samples", "i8"), ("jumps", "i8")])
_SENSOR = np.dtype([("key", "u8"), ("samples", "i8")])
_RESTORATION = np.dtype([("number", "i8"), ("t", "i8"), ("dropped", "i8"), ("afresh", "?")])


class Restoration(NamedTuple):
    """One time that the watchdog replaced a spoilt model. As a string, it is a sentence.

    Attributes
    ----------
    number : int
        It counts them from 1.
    t : int
        The instance after which it did so.
    dropped : int
        How many samples the old model had been given that the new one lacks.
    afresh : bool
        Whether it started afresh. Otherwise it went back to the last healthy model.

    Examples
    --------
    >>> print(Restoration(1, 5000, 1200, False))  # doctest: +ELLIPSIS
    The model went back to its last healthy state after instance 5,000, ... 1,200 samples, ...
    """

    number: int
    t: int
    dropped: int
    afresh: bool

    def __str__(self) -> str:
        action = "started afresh" if self.afresh else "went back to its last healthy state"
        rival = "a simpler fit" if self.afresh else "that"
        return (
            f"The model {action} after instance {self.t:,}, since {rival} predicted the latest "
            f"samples far better. It dropped {self.dropped:,} samples, which count as set aside."
        )


class Losses:
    def __init__(self) -> None:
        self.totals = np.zeros(1, _TOTALS)
        self.restorations: tuple[Restoration, ...] = ()
        self._by_sensor: Counter[int] = Counter()

    def record(self, old: AutoEngine, new: AutoEngine, dropped: int, afresh: bool) -> Restoration:
        """Note that `new` has taken the place of `old`."""
        totals, before, after = self.totals[0], _samples_by_sensor(old), _samples_by_sensor(new)
        number = self.restorations[-1].number + 1 if self.restorations else 1
        latest = Restoration(number, old.t + int(totals["instances"]), dropped, afresh)
        self.restorations = (*self.restorations, latest)[-_KEPT:]
        totals["instances"] += old.t - new.t
        totals["jumps"] += old.jumps - new.jumps
        totals["samples"] += old.samples - new.samples
        self._by_sensor = Counter(
            dict((self._by_sensor + before - after).most_common(MOST_SENSORS))
        )
        return latest

    def add_to(self, details: Details) -> None:
        if self.restorations:
            details.set_aside[:] += self.totals["samples"]
            details.jumps[:] += self.totals["jumps"]

    def add_to_reports(self, reports: dict[Any, SensorReport], labels: Iterable[Hashable]) -> None:
        unheard = SensorReport(0, dict.fromkeys(CAUSES.values(), 0), None, 0.0, 1.0)
        for label in labels:
            if lost := self._by_sensor[sensor_key(label)]:
                old = reports.get(label, unheard)
                by_cause = old.set_aside | {DROPPED: lost}
                reports[label] = old._replace(samples=old.samples + lost, set_aside=by_cause)
                reports[label].offset = old.offset

    def arrays(self) -> dict[str, Array]:
        return {
            "lost": self.totals,
            "lost.sensors": np.array(list(self._by_sensor.items()), _SENSOR),
            "restorations": np.array(list(self.restorations), _RESTORATION),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        sensors = np.zeros(stored_length(state, "lost.sensors.key"), _SENSOR)
        restorations = np.zeros(stored_length(state, "restorations.t"), _RESTORATION)
        arrays = {"lost": self.totals, "lost.sensors": sensors, "restorations": restorations}
        fill(plain_views(arrays), state)
        self._by_sensor = Counter({int(s["key"]): int(s["samples"]) for s in sensors})
        self.restorations = tuple(map(Restoration._make, restorations.tolist()))


def _samples_by_sensor(engine: AutoEngine) -> Counter[int]:
    guard = engine.model.guard
    keys = known(guard)["key"].tolist()
    return Counter(dict(zip(keys, guard.verdicts[: len(keys)].sum(axis=1).tolist(), strict=True)))
