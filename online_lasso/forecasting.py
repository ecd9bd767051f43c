"""Updating many models of auto mode, and predicting each sample before it is used."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from fusion_arrays.samples import Samples
from fusion_arrays.sensors import sensor_keys
from online_lasso.auto.engine import AutoEngine
from online_lasso.auto.forecasts import Job, forecast_and_run
from online_lasso.engine import Record, new_record, new_trace
from online_lasso.guard import state as guard_state
from online_lasso.kernels.jit import Array, bind
from online_lasso.kernels.threads import thread_count
from online_lasso.lasso import OnlineLasso
from online_lasso.watchdog.engine import WatchedEngine

# In place of an instance's size: a sample that is only predicted, and one that opens no instance.
UNKNOWN, WITHIN = 0, -1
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
    def unknown(cls, count: int, dtype: np.dtype[Any]) -> "Forecasts":
        return cls(np.full(count, np.nan, dtype), np.full(count, np.nan), np.zeros(count, bool))

    def part(self, rows: slice) -> "Forecasts":
        return Forecasts(*(own[rows] for own in self))

    def put(self, rows: Array, others: "Forecasts") -> None:
        for own, values in zip(self, others, strict=True):
            own[rows] = values


def named(model: OnlineLasso, names: Sequence[str]) -> OnlineLasso:
    """The model, as if a frame had named its columns."""
    model._names = tuple(names)
    return model


def predict(model: OnlineLasso, samples: Samples, found: Forecasts) -> None:
    found.mean[:], found.std[:] = model.predict(samples.g, True, sensors=samples.sensor)
    if not model.t:
        found.std[:] = np.inf


def update_each(
    models: Sequence[OnlineLasso], counts: Array, samples: Samples, sizes: Array
) -> Forecasts:
    """Give each model the next `counts` samples, which are C-contiguous and in range.

    `sizes` has for each sample that of the instance which it opens, or UNKNOWN or WITHIN.
    """
    work, ends = _Work(samples, sizes), counts.cumsum().tolist()
    spans = [*zip(models, [0, *ends], ends, strict=False)]
    if len(sizes) <= _THREADED * len(models) or (threads := min(thread_count(), len(spans))) == 1:
        work.do(spans)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work.do, (spans[first::threads] for first in range(threads))))
    return work.found()


class _Work:
    """All models' samples in one `Job`, so that a model costs little more than a kernel's call."""

    def __init__(self, samples: Samples, sizes: Array) -> None:
        g, y, weight, sensors = samples[:4]
        self._samples, self._found = samples, Forecasts.unknown(len(y), y.dtype)
        self._are_single = bool((sizes == 1).all())
        notes = guard_state.new_notes(len(y), y.dtype)
        if weight is not None:
            notes["prior"] = np.nan_to_num(weight, nan=1)
        if sensors is not None:
            notes["key"] = sensor_keys(sensors, y.shape)
        self._job = Job(g, y, notes, sizes, *self._found[:2], _no_record(y.dtype))

    def do(self, spans: Sequence[tuple[OnlineLasso, int, int]]) -> None:
        job, labelled, run = self._job, self._samples.sensor is not None, None
        for model, start, end in spans:
            engine: Any = model._engine
            if type(engine.inner) is not AutoEngine:
                self._trace(model, start, end)
                continue
            # As `WatchedEngine.advance`: the kernel pauses where a review or a check falls due.
            while start < end:
                inner, countdown = engine.inner, engine.countdown
                stop = end if end - start == 1 else self._stop(start, end, _room(engine))
                if labelled or not inner._is_lone:
                    self._seat(engine, start, stop)
                run = run or bind(forecast_and_run, inner.model, job, 0, 0)
                run(inner.model, job, start, stop)
                count = stop - start if self._are_single else self._count(start, stop)
                if inner._early.keeping and count:
                    inner._early.add(self._learnt(start, stop), inner.model.guard, inner)
                countdown[0] = left = countdown.item() - count
                if left <= 0:
                    engine._check()
                start = stop

    def found(self) -> Forecasts:
        self._found.set_aside[:] |= self._job.notes["verdict"] != guard_state.USED
        return self._found

    @cached_property
    def _before(self) -> Array:
        """How many samples are learnt before each."""
        return np.append(0, np.cumsum(self._job.sizes != UNKNOWN))

    def _count(self, start: int, stop: int) -> int:
        return int(self._before[stop] - self._before[start])

    def _stop(self, start: int, end: int, room: int) -> int:
        """The end of the instance in which `room` samples have been learnt."""
        if self._are_single:
            return min(start + room, end)
        stop = int(self._before.searchsorted(self._before[start] + room))
        while stop < end and self._job.sizes[stop] == WITHIN:
            stop += 1
        return min(stop, end)

    def _rows(self, start: int, stop: int) -> slice | Array:
        """Those that are learnt."""
        own = slice(start, stop)
        return own if self._are_single else start + np.flatnonzero(self._job.sizes[own] != UNKNOWN)

    def _seat(self, engine: WatchedEngine, start: int, stop: int) -> None:
        job, rows = self._job, self._rows(start, stop)
        if len(keys := job.notes["key"][rows]):
            seated = engine.inner._notes(Samples(job.rows, job.y[rows], None, keys))
            job.notes["slot"][rows] = seated["slot"]

    def _learnt(self, start: int, stop: int) -> guard_state.Samples:
        job, rows = self._job, self._rows(start, stop)
        sizes = job.sizes[rows]
        sizes = sizes if self._are_single else sizes[sizes > 0]
        return guard_state.Samples(job.rows[rows], job.y[rows], job.notes[rows], sizes)

    def _trace(self, model: OnlineLasso, start: int, end: int) -> None:
        """The tracker's kernel needs Python in between, so its forecasts come from a trace."""
        sizes, most = self._job.sizes, 1 + _TRACED // self._samples.g.shape[1]
        while start < end:
            unknown = sizes[start : min(end, start + most)] == UNKNOWN
            stop = start + int(np.append(unknown != unknown[0], True).argmax())
            while stop < end and sizes[stop] == WITHIN:
                stop += 1
            samples, found = self._samples.take(own := slice(start, stop)), self._found.part(own)
            if unknown[0]:
                predict(model, samples, found)
            else:
                _learn_by_trace(model, samples, sizes[own][sizes[own] > 0], found)
            start = stop


def _learn_by_trace(model: OnlineLasso, samples: Samples, sizes: Array, found: Forecasts) -> None:
    """Each sample's standard deviation is that of a typical prediction."""
    coef, intercept, before = model.coef_, model.intercept_, model.details()
    assert before is not None
    spread = before.spread[0] if model.t else np.inf
    g, y, weight, sensors = samples[:4]
    trace, details = model.detailed_trace(g, y, sizes, sensors, weight=weight)
    assert details is not None
    found.set_aside[:] = details.verdicts != guard_state.USED
    found.std[:] = np.append(spread, details.spread[:-1]).repeat(sizes)
    coefs = np.vstack([coef, trace.coef[:-1]]).repeat(sizes, axis=0)
    found.mean[:] = np.einsum("ik,ik->i", g, coefs)
    found.mean[:] += np.append(intercept, trace.intercept[:-1]).repeat(sizes)
    if sensors is not None:
        # Only the residual holds the sensor's offset. A wild y would round the prediction away.
        found.mean[~found.set_aside] = (y - trace.residuals)[~found.set_aside]


def _room(engine: WatchedEngine) -> int:
    """The samples until a review or a check is due."""
    early, room = engine.inner._early, int(engine.countdown.item())
    return min(room, int(early._due[0]) - early._count) if early.keeping else room


@cache
def _no_record(dtype: np.dtype[Any]) -> Record:
    return new_record(new_trace(0, 0, 0, dtype), None)
