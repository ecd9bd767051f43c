"""Closed instances, and what they did to the estimate."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np

from fusion_arrays.samples import Samples, joined
from online_lasso import Restoration
from online_lasso.engine import Details
from online_lasso.guard.labels import SensorReport
from protocol.arrays import Array
from protocol.broadcast.frames import Series


class Block(NamedTuple):
    """Consecutive instances of the same sensors."""

    sensors: tuple[str, ...]
    samples: Samples  # instance after instance, each with its sensor's label

    @classmethod
    def of(cls, sensors: tuple[str, ...], parts: Sequence[Samples]) -> Self:
        """Interleave equally many samples of each sensor. One with a label of its own keeps it."""
        instances = sum([len(part.y) for part in parts]) // len(sensors)
        samples = (
            _interleaved(parts, instances) if min(instances, len(sensors)) > 1 else joined(parts)
        )
        labels = np.array(sensors * instances, object)
        if samples.sensor is not None:
            labels = np.where(np.equal(samples.sensor.astype(object), None), labels, samples.sensor)  # type: ignore[call-overload]
        return cls(sensors, samples._replace(sensor=labels))

    @property
    def instances(self) -> int:
        return len(self.samples.y) // len(self.sensors)


def _interleaved(parts: Sequence[Samples], instances: int) -> Samples:
    """g is by far the largest field, so it is copied just once."""
    rest = joined([part._replace(g=part.y) for part in parts])
    count, k = len(rest.y), parts[0].g.shape[1]
    g, start = np.empty((instances, count // instances, k), parts[0].g.dtype), 0
    for part in parts:
        sensor, first = divmod(start, instances)
        g[first : first + len(part.y), sensor] = part.g
        start += len(part.y)
    order = np.arange(count).reshape(-1, instances).T.ravel()
    return rest.take(order)._replace(g=g.reshape(count, k))


class Update(NamedTuple):
    """What some blocks did to the estimate. It shares nothing with the model."""

    blocks: Sequence[Block]
    applied: Samples  # those of all the blocks
    estimates: Series  # after each instance, or for a map after the last only
    residuals: Array  # of `applied`: each y, less its prediction
    details: Details | None = None  # auto mode's
    # On the blocks' sensors, and on those whose early samples may have been judged again.
    reports: Mapping[str, SensorReport] = MappingProxyType({})
    moves: bool = False  # whether a map lags behind its transmitters; a lasso says so in `details`
    restorations: Sequence[Restoration] = ()  # the watchdog's latest
    usable: Array | bool = True  # which samples a map could take; a lasso says so in `details`

    @property
    def samples(self) -> Array:
        """How many each of the estimates has."""
        return self.estimates.samples
