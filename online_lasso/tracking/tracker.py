"""The tracker's state, and the time and measurement updates of its bank of filters.

This is multiple-model adaptive estimation: each filter assumes other rates for the same random
walk of x. They are weighed by their errors, in contest.py, and not by their likelihoods.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.state import Model
from online_lasso.guard.judge import SLOW
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.settings import Settings
from online_lasso.tracking.bank.columns import Search, correlate, empty_sparse, new_search
from online_lasso.tracking.bank.filters import CHALLENGER, DENSE, SPARSE, learns_rates, widest
from online_lasso.tracking.bank.kalman import (
    DIFFUSE,
    INFORMED,
    drift,
    is_broken,
    level_at,
    measure_noise,
    start,
    take_in,
)
from online_lasso.tracking.bank.moments import is_silent
from online_lasso.tracking.bank.rates import learn_rates
from online_lasso.tracking.bursts import measure
from online_lasso.tracking.changes import Change, new_change
from online_lasso.tracking.contest import Contest, new_contest
from online_lasso.tracking.follower import Follower, new_members
from online_lasso.tracking.steps import start_first
from online_lasso.tracking.trial import is_open

_PLAN = [
    ("calm", "i8"),  # samples since the last sign that all columns are needed
    ("unrevised", "i8"),  # samples since the sparse filter's columns were revised
    ("rested", "i8"),  # samples for which the still estimate was shown, until lately
    ("behind", "i8"),  # samples for which the still estimate has been behind
    ("correlation", "f8"),  # of the still model's errors, in bursts too
    ("blending", "?"),  # whether longer horizons have blends of their own
]


@dataclass(frozen=True, eq=False)
class Tracker(Follower):
    search: Search
    contest: Contest
    change: Change
    carried: Array  # (1,) what a lone sensor's latest residuals add to the intercept shown


def new_tracker(k: int, dtype: np.dtype[Any], settings: Settings) -> Tracker:
    members = new_members(k, dtype, settings, _PLAN)
    return Tracker(
        **members,
        search=new_search(k, dtype),
        contest=new_contest(len(members["innovations"]), k, dtype),
        change=new_change(k, dtype),
        carried=np.zeros(1, dtype),
    )


@subkernel
def time_update(model: Model, tracker: Tracker, y: complex, samples: int) -> None:
    """Let the filters drift before an instance of so many samples, whose first has this y."""
    filters = tracker.filters
    if not filters.status[SPARSE]["size"]:
        start_first(model, tracker, SPARSE, y)
        start_first(model, tracker, DENSE, y)
    # A set rate is for the time in which every sensor reports once.
    turn = min(samples / max(model.guard.totals[0]["sensors"], 1), 1.0)
    for j in range(len(filters.status)):
        if filters.status[j]["size"]:
            share = tracker.levels[0]["trust"] ** 0.5 if learns_rates(j) else turn
            drift(filters, j, 1.0 if j == CHALLENGER else share, True)


@subkernel
def measurement_update(tracker: Tracker, y: complex, incumbent: complex, weight: float) -> float:
    """Let the filters learn the sample that they have predicted, and return the trust in it.

    Only the filters that learn their rates give a burst less weight.
    """
    filters, innovations = tracker.filters, tracker.innovations
    doubt, silent = weight * filters.status[widest(filters)]["variance"], is_silent(filters)
    trust = measure(tracker.levels, weight * square(incumbent), doubt, silent, is_wary(tracker))
    # Slow noise looks like movement, also in the lulls of a burst.
    usual = not (tracker.levels[0]["burst"] or is_open(filters))
    for j in range(len(filters.status)):
        status = filters.status[j]
        if not status["size"]:
            continue
        status["age"] += 1
        whole = status["variance"] + 1 / (weight * trust if learns_rates(j) else weight)
        if is_broken(innovations[j], whole, weight):
            _restart(tracker, j, y)
            continue
        alive = measure_noise(filters, j, square(innovations[j]) / whole)
        if learns_rates(j) and usual and alive:
            learn_rates(filters, j, innovations[j] * (1 / whole))
        if j == SPARSE and usual and not silent:
            correlate(filters, tracker.search, innovations[j], 1 / whole)
        take_in(filters, j, innovations[j], whole)
    return trust


@subkernel
def is_wary(tracker: Tracker) -> bool:
    """Whether large errors raise an alarm. Slow ones are left to the set rates, if those run."""
    return bool(tracker.plan[0]["correlation"] <= SLOW or len(tracker.filters.status) == DENSE + 1)


@subkernel
def _restart(tracker: Tracker, j: int, y: complex) -> None:
    filters = tracker.filters
    x = level_at(filters, y, filters.spare)
    filters.status[j]["noise"] = 0.0
    if j == SPARSE:
        empty_sparse(filters, tracker.search, x, j)
    else:
        start(filters, j, x, DIFFUSE if j == DENSE else INFORMED, j)
