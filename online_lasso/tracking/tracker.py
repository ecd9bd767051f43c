"""All that is kept beside the still model, and how the filters learn a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.factor import copy
from online_lasso.guard.judge import SLOW
from online_lasso.guard.state import Samples, new_notes
from online_lasso.kernels.jit import Array, dot, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.settings import Settings
from online_lasso.tracking.bank.columns import Search, correlate, new_search
from online_lasso.tracking.bank.covariance import multiply_ahead
from online_lasso.tracking.bank.filters import (
    CHALLENGER,
    DENSE,
    SPARSE,
    Filters,
    by_slot,
    learns_rates,
    new_filters,
    predict_by_slot,
    widest,
)
from online_lasso.tracking.bank.kalman import OPEN_MIND, SETTLED, correct, measure_noise, start
from online_lasso.tracking.bank.moments import deviate, is_silent
from online_lasso.tracking.bank.rates import learn_rates
from online_lasso.tracking.bursts import measure, new_levels
from online_lasso.tracking.contest import Contest, new_contest
from online_lasso.tracking.showing import new_evidence
from online_lasso.tracking.trial import Trial, hear, is_open, new_trial

# The still model starts again from up to this many of the latest samples.
KEPT = 256

_PLAN = np.dtype(
    [
        ("jumps", "i8"),
        ("kept", "i8"),  # samples that were put in the ring
        ("calm", "i8"),  # samples since the last sign that all columns are needed
        ("unrevised", "i8"),  # samples since the sparse filter's columns were revised
        ("rested", "i8"),  # samples for which the still estimate was shown, until lately
        ("behind", "i8"),  # samples for which the still estimate has been behind
        ("restarts", "i8"),  # of the still estimate, since it was last shown
        ("restart", "i8"),  # if another is due, from how many of the latest samples
        ("variance", "f8"),  # of the noise at weight 1, as the filters that are shown have it
        ("memory", "f8"),  # theirs, in instances
        ("correlation", "f8"),  # of the still model's errors, in bursts too
        ("nonnegative", "?"),
        ("signal", "?"),  # whether the stream is a signal through a delay line
        ("blending", "?"),  # whether longer horizons have blends of their own
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Tracker(Struct):
    filters: Filters
    search: Search
    contest: Contest
    trial: Trial
    levels: Array  # see bursts.py
    evidence: Array  # see showing.py
    plan: Array  # one _PLAN
    # What is shown.
    estimate: Array  # (K + 1,) the intercept, then x
    carried: Array  # (1,) what a lone sensor's latest residuals add to that intercept
    stderr: Array  # (K,) these two only while filters are shown
    effect: Array  # (K,)
    # A ring of the latest samples.
    kept: Array
    rows: Array


def new_tracker(k: int, dtype: np.dtype[Any], settings: Settings) -> Tracker:
    filters, plan = new_filters(k, dtype, settings.intercept), np.zeros(1, _PLAN)
    plan["nonnegative"], plan["signal"] = settings.nonnegative, settings.signal
    sample = [("t", "i8"), ("key", "u8"), ("slot", "i8"), ("weight", "f8"), ("y", dtype)]
    return Tracker(
        filters=filters,
        search=new_search(k, dtype),
        contest=new_contest(len(filters.status), k, dtype),
        trial=new_trial(k, dtype),
        levels=new_levels(),
        evidence=new_evidence(),
        plan=plan,
        estimate=np.zeros(k + 1, dtype),
        carried=np.zeros(1, dtype),
        stderr=np.zeros(k),
        effect=np.zeros(k),
        kept=np.zeros(KEPT, sample),
        rows=np.zeros((KEPT, k), dtype),
    )


def latest_samples(tracker: Tracker, count: int) -> Samples:
    end = tracker.plan["kept"][0]
    order = np.arange(max(end - min(count, KEPT), 0), end) % KEPT
    kept, notes = tracker.kept[order], new_notes(len(order), tracker.rows.dtype)
    for name in ("key", "slot", "weight"):
        notes[name] = kept[name]
    sizes = np.unique(kept["t"], return_counts=True)[1].astype(np.int64)
    return Samples(tracker.rows[order], kept["y"].copy(), notes, sizes)


@subkernel
def keep(tracker: Tracker, t: int, g: Array, y: complex, note: Any) -> None:
    place = tracker.plan[0]["kept"] % KEPT
    sample = tracker.kept[place]
    sample["t"], sample["y"], sample["weight"] = t, y, note["weight"]
    sample["key"], sample["slot"] = note["key"], note["slot"]
    copy(g, tracker.rows[place])
    tracker.plan[0]["kept"] += 1


@subkernel
def centred(tracker: Tracker, x: Array) -> Array:
    """Write the estimate shown to x, with its intercept at the filters' centre."""
    copy(tracker.estimate, x)
    x[0] += dot(tracker.filters.centre[1:], x[1:])
    return x


@subkernel
def learn(
    tracker: Tracker, rows: Array, place: int, y: complex, incumbent: complex, weight: float
) -> float:
    """Give the filters the sample at `place`, on which the incumbent had this residual.

    Return the share of its weight that it keeps with those that do not take a burst at its word.
    The later rows only save time.
    """
    filters, innovations = tracker.filters, tracker.contest.errors
    deviate(filters, rows[place])
    for j in range(len(filters.status)):
        if filters.status[j]["size"]:
            g = by_slot(filters, j, filters.v, filters.g)
            innovations[j] = y - predict_by_slot(filters, j, g)
            filters.status[j]["variance"] = multiply_ahead(filters, j, g, rows, place)
    if is_open(filters):
        hear(tracker.trial, filters.v, y, innovations[CHALLENGER], incumbent, weight)
    doubt, silent = weight * filters.status[widest(filters)]["variance"], is_silent(filters)
    plan, level = tracker.plan[0], tracker.levels[0]
    # Where errors are slow and quick filters run, those follow what a burst would hold back.
    level["wary"] = (
        plan["signal"] or plan["correlation"] <= SLOW or len(filters.status) == DENSE + 1
    )
    level["held"] = plan["signal"] and is_open(filters)
    error, echo = weight * square(incumbent), weight * square(y - incumbent) * plan["signal"]
    trust = measure(tracker.levels, error, doubt if doubt > 0 else 0.0, echo, silent)
    # Slow noise looks like movement, also in the lulls of a burst.
    usual = not (tracker.levels[0]["burst"] or is_open(filters))
    for j in range(len(filters.status)):
        status = filters.status[j]
        if not status["size"]:
            continue
        status["age"] += 1
        whole = status["variance"] + 1 / (weight * trust if learns_rates(j) else weight)
        if not (whole > 0.5 / weight and square(innovations[j]) * whole < 1e305):
            _restart(tracker, j, y)
            continue
        measure_noise(filters, j, square(innovations[j]) / whole)
        status["fresh"] += status["variance"] / whole
        if learns_rates(j) and usual:
            learn_rates(filters, j, innovations[j] * (1 / whole))
        if j == SPARSE and usual and not silent:
            correlate(filters, tracker.search, innovations[j], 1 / whole)
        correct(filters, j, innovations[j], whole)
    return trust


@subkernel
def _restart(tracker: Tracker, j: int, y: complex) -> None:
    """Start a filter again that overflow or rounding has broken."""
    filters, x = tracker.filters, tracker.filters.spare
    for k in range(len(x)):
        x[k] = 0 if k else y * filters.variances[0]
    filters.status[j]["noise"] = 0.0
    if j == SPARSE:
        empty_sparse(tracker, x, j)
    else:
        start(filters, j, x, OPEN_MIND if j == DENSE else SETTLED, j)


@subkernel
def empty_sparse(tracker: Tracker, x: Array, model: int) -> None:
    start(tracker.filters, SPARSE, x, SETTLED, model)
    for k in range(len(x)):
        tracker.search.evidence[k] = 0.0


@subkernel
def write_estimate(filters: Filters, j: int, estimate: Array) -> None:
    """Write a filter's intercept and x, by column."""
    x = filters.x[j, : filters.status[j]["size"]]
    if j != SPARSE and len(x) > 1:
        copy(x, estimate)
    else:
        for k in range(len(estimate)):
            estimate[k] = 0
        for slot in range(len(x)):
            estimate[filters.columns[j, slot]] = x[slot]
    estimate[0] = x[0] - dot(x[1:], by_slot(filters, j, filters.centre, filters.g)[1:])
