"""Updating many models at once, and predicting each sample before it is used."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from fusion_arrays.samples import Samples
from online_lasso.guard.state import USED
from online_lasso.kernels.jit import Array
from online_lasso.kernels.threads import thread_count
from online_lasso.lasso import OnlineLasso

# A trace holds no more numbers than this, so that it stays in the processor's cache.
_TRACED = 2**15
# With fewer samples for a model, its time goes in Python, and threads only hinder each other.
_THREADED = 200


class Forecasts(NamedTuple):
    """For each sample, what its model said before the sample's instance."""

    mean: Array
    std: Array  # infinite before a model's first instance
    set_aside: Array

    @classmethod
    def unknown(cls, count: int, dtype: np.dtype) -> "Forecasts":
        return cls(np.full(count, np.nan, dtype), np.full(count, np.nan), np.zeros(count, bool))

    def part(self, rows: slice) -> "Forecasts":
        return Forecasts(*(own[rows] for own in self))

    def put(self, rows: slice | Array, others: "Forecasts") -> None:
        for own, values in zip(self, others, strict=True):
            own[rows] = values


def named(model: OnlineLasso, names: Sequence[str]) -> OnlineLasso:
    """The model, as if a frame had named its columns."""
    model._names = tuple(names)
    return model


def update_each(
    models: Sequence[OnlineLasso], counts: Array, samples: Samples, opens: Array | None
) -> Forecasts:
    """Give each model the next `counts` samples. One whose y is NaN is only predicted.

    `opens` tells which samples begin an instance, unless all do. The values must be in range.
    """
    found, ends = Forecasts.unknown(len(samples.y), samples.y.dtype), counts.cumsum().tolist()

    def update(index: int) -> None:
        rows = slice(ends[index] - counts[index], ends[index])
        own = None if opens is None else opens[rows]
        _update(models[index], samples.take(rows), own, found.part(rows))

    if len(samples.y) < _THREADED * len(models) or (threads := thread_count()) == 1:
        for index in range(len(models)):
            update(index)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(update, range(len(models))))
    return found


def predict(model: OnlineLasso, samples: Samples, found: Forecasts) -> None:
    g, sensors = samples.g, samples.sensor
    found.mean[:], found.std[:] = model.predict(g, True, sensors=sensors)
    if not model.t:
        found.std[:] = np.inf


def _update(model: OnlineLasso, samples: Samples, opens: Array | None, found: Forecasts) -> None:
    known = samples.y == samples.y
    edges = [0, *(np.flatnonzero(known[1:] != known[:-1]) + 1).tolist(), len(known)]
    for rows in map(slice, edges, edges[1:]) if len(known) else ():
        if not known[rows.start]:
            predict(model, samples.take(rows), found.part(rows))
            continue
        starts = np.arange(rows.start, rows.stop)
        if opens is not None:
            starts = starts[opens[rows] | (starts == rows.start)]
        bounds, most = np.append(starts, rows.stop), 1 + _TRACED // samples.g.shape[1]
        for first in range(0, len(starts), most):
            some = bounds[first : first + most + 1]
            part = slice(some[0], some[-1])
            _trace(model, samples.take(part), np.diff(some), found.part(part))


def _trace(model: OnlineLasso, samples: Samples, sizes: Array, found: Forecasts) -> None:
    coef, intercept, before = model.coef_, model.intercept_, model.details()
    assert before is not None
    spread = before.spread[0] if model.t else np.inf
    g, y, weight, sensors = samples[:4]
    trace, details = model.detailed_trace(g, y, sizes, sensors, weight=weight)
    assert details is not None
    found.set_aside[:] = details.verdicts != USED
    found.std[:] = np.append(spread, details.spread[:-1]).repeat(sizes)
    coefs = np.vstack([coef, trace.coef[:-1]]).repeat(sizes, axis=0)
    found.mean[:] = np.einsum("ik,ik->i", g, coefs)
    found.mean[:] += np.append(intercept, trace.intercept[:-1]).repeat(sizes)
    if sensors is not None:
        # Only the residual holds the sensor's offset. A wild y would round the prediction away.
        found.mean[~found.set_aside] = (y - trace.residuals)[~found.set_aside]
