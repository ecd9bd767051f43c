"""What the guard has to say of each sensor."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion_arrays.sensors import sensor_key
from online_lasso.guard.state import CAUSES, USED, Guard
from online_lasso.limits import SMALL

_FIELDS = "left_out", "variance", "weight", "offset"


class _Report(NamedTuple):
    samples: int  # how many the guard has weighed
    set_aside: dict[str, int]  # how many of those it set aside, for each cause
    left_out: str | None  # the cause, while all its samples are set aside
    noise: float  # the root mean square of its accepted one-step errors, about their mean
    weight: float  # 1 for a sensor with the usual noise


class SensorReport(_Report):
    """How one sensor has fared. `offset` is how much higher it reads than the others."""

    # No field of the tuple, since programs unpack that into five names.
    offset: complex = 0.0


def sensor_reports(
    guard: Guard, slots: Mapping[int, int], labels: Iterable[Hashable]
) -> dict[Any, SensorReport]:
    """A report on each of these sensors that has a slot."""
    found = {label: slots.get(sensor_key(label), -1) for label in labels}
    found = {label: at for label, at in found.items() if 0 <= at < guard.totals["sensors"][0]}
    places, reports = np.fromiter(found.values(), np.intp), {}
    fields = (guard.sensors[name][places].tolist() for name in _FIELDS)
    rows = zip(found, guard.verdicts[places].tolist(), *fields, strict=True)
    for label, counts, left_out, variance, weight, offset in rows:
        by_cause = {cause: counts[verdict] for verdict, cause in CAUSES.items()}
        cause = None if left_out == USED else CAUSES[left_out]
        noise = variance**0.5 if variance > SMALL else 0.0
        reports[label] = SensorReport(sum(counts), by_cause, cause, noise, weight)
        reports[label].offset = offset
    return reports
