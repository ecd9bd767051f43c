"""Applying instances one by one, and predicting each sample first, with its standard deviation."""

import math
from dataclasses import dataclass
from typing import Any

from online_lasso.auto.state import Model, factor_of
from online_lasso.auto.sums import deviate
from online_lasso.auto.update import run
from online_lasso.engine import Record
from online_lasso.kernels.jit import Array, dot, lean_kernel, square, subkernel
from online_lasso.kernels.struct import Struct


@dataclass(frozen=True, eq=False)
class Job(Struct):
    """The samples of any number of models, and room for what those predict."""

    rows: Array
    y: Array
    notes: Array
    sizes: Array  # of the instance that each sample opens; 0 if it is only predicted
    mean: Array
    std: Array
    no_record: Record


@lean_kernel
def forecast_and_run(model: Model, job: Job, start: int, stop: int) -> None:
    """For the samples from `start` to `stop`, which are whole instances."""
    rows, y, notes, sizes = job.rows, job.y, job.notes, job.sizes
    while start < stop:
        own = slice(start, start + max(sizes[start], 1))
        for i in range(own.start, own.stop):
            job.mean[i], job.std[i] = _forecast(model, rows[i], notes[i])
        if sizes[start]:
            run(
                model, rows[own], y[own], notes[own], sizes[start : start + 1], False, job.no_record
            )
        start = own.stop


@subkernel
def _forecast(model: Model, g: Array, note: Any) -> tuple[complex, float]:
    """As the model's `Spread` and `Outlook` say, but for columns outside the support."""
    totals, guard = model.totals[0], model.guard.totals[0]
    mean = model.intercept[0] + dot(g, model.estimates[totals["chosen"], : len(g)])
    if totals["t"] == 0:
        return mean, math.inf
    noise, floor = min(square(totals["noise"]), totals["floor"]), totals["floor"]
    if guard["unit"] > 0 and note["prior"] != guard["prior"] * guard["unit"]:
        floor += noise * (guard["prior"] * guard["unit"] / note["prior"] - 1)
    scatter = guard["scatter"]
    for slot in range(note["slot"], guard["sensors"] if note["key"] else 0):
        sensor = model.guard.sensors[slot]
        if sensor["key"] == note["key"]:
            mean, scatter = mean + sensor["offset"] * sensor["varies"], 0.0
            floor /= sensor["weight"] * guard["unweighted"] * guard["prior"]
            break
    variance = floor + scatter + totals["variance"] * _slow_leverage(model, g)
    return mean, math.sqrt(variance) if variance >= 0 else math.inf


@subkernel
def _slow_leverage(model: Model, g: Array) -> float:
    """The leverage of g on the chosen factor, in which slow columns count for more."""
    factor, v = factor_of(model, model.totals[0]["chosen"])[0], model.scratch.v
    deviate(model, g, 0 * g[0])
    total = 0.0
    for i in range(factor.size[0]):
        lead, row = v[factor.pivots[i]], factor.rows[i]
        total += square(lead) * model.slowness[factor.pivots[i]] / factor.weights[i]
        for j in range(i + 1, factor.size[0]):
            v[factor.pivots[j]] -= lead * row[factor.pivots[j]]
    return total
