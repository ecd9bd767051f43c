"""All that is kept beside the still model, and how the filters learn a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.settings import Settings
from online_lasso.tracking.bank.columns import Search, correlate, new_search
from online_lasso.tracking.bank.covariance import multiply
from online_lasso.tracking.bank.filters import (
    CHALLENGER,
    DENSE,
    SPARSE,
    Filters,
    new_filters,
    widest,
)
from online_lasso.tracking.bank.kalman import (
    OPEN_MIND,
    SETTLED,
    correct,
    drift,
    measure_noise,
    start,
)
from online_lasso.tracking.bank.moments import gather, is_silent
from online_lasso.tracking.bank.rates import learn_rates
from online_lasso.tracking.bursts import measure, new_levels
from online_lasso.tracking.choice import Choice, incumbent, new_choice
from online_lasso.tracking.outputs import Outputs, new_outputs
from online_lasso.tracking.steps import new_steps
from online_lasso.tracking.trial import Trial, hear, is_open, new_trial

_PLAN = np.dtype(
    [
        ("jumps", "i8"),
        ("misfit", "f8"),  # the still estimate's mean squared error, counted while it drifts
        ("calm", "i8"),  # samples since the last sign that all columns are needed
        ("unrevised", "i8"),  # samples since the sparse filter's columns were revised
        ("rested", "i8"),  # samples for which the still estimate was shown, until lately
        ("behind", "i8"),  # samples for which the still estimate has been behind
        ("restarts", "i8"),  # of the still estimate, since it was last shown
        ("restart", "?"),  # whether another is due
        ("nonnegative", "?"),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Tracker(Struct):
    filters: Filters
    search: Search
    choice: Choice
    trial: Trial
    levels: Array  # see bursts.py
    steps: Array  # see steps.py
    plan: Array  # one _PLAN
    estimate: Array  # (K + 1,) by column, with the intercept at the centre
    offset: Array  # (1,) what is added to the still estimate's intercept
    outputs: Outputs


def new_tracker(k: int, dtype: np.dtype[Any], settings: Settings) -> Tracker:
    filters, plan = new_filters(k, dtype, settings.intercept), np.zeros(1, _PLAN)
    plan["nonnegative"] = settings.nonnegative
    return Tracker(
        filters=filters,
        search=new_search(k, dtype),
        choice=new_choice(len(filters.status), dtype),
        trial=new_trial(k, dtype),
        levels=new_levels(),
        steps=new_steps(dtype),
        plan=plan,
        estimate=np.zeros(k + 1, dtype),
        offset=np.zeros(1, dtype),
        outputs=new_outputs(k, dtype),
    )


@subkernel
def begin(tracker: Tracker, y: complex, learnt: bool) -> None:
    """Start all filters but the challenger: at `tracker.estimate` if `learnt`, or else at y."""
    filters = tracker.filters
    if not learnt:
        tracker.estimate[0] = y * filters.variances[0]
    for j in range(len(filters.status)):
        if j != CHALLENGER:
            start(filters, j, tracker.estimate, SETTLED if learnt else OPEN_MIND, j)


@subkernel
def drift_all(tracker: Tracker) -> None:
    filters, trust = tracker.filters, tracker.levels[0]["trust"]
    for j in range(len(filters.status)):
        if filters.status[j]["size"]:
            drift(filters, j, 1.0 if j == CHALLENGER else trust**0.5)
    filters.moments[0]["loudness"] = 0.0


@subkernel
def learn(tracker: Tracker, y: complex, still: complex, weight: float) -> float:
    """Give the filters the sample in `filters.v`, given the still estimate's residual.

    Return the share of its weight that it keeps. The challenger alone takes a burst at its word.
    """
    filters, innovations = tracker.filters, tracker.choice.residuals
    for j in range(len(filters.status)):
        innovations[j] = y - gather(filters, j)
        filters.status[j]["variance"] = multiply(filters, j)
    residual = incumbent(tracker.choice, still)
    if is_open(filters):
        hear(tracker.trial, filters.v, y, innovations[CHALLENGER], residual, weight)
    doubt, silent = weight * filters.status[widest(filters)]["variance"], is_silent(filters)
    trust = measure(tracker.levels, weight * square(residual), doubt if doubt > 0 else 0.0, silent)
    # Slow noise looks like movement, also in the lulls of a burst.
    usual = not (tracker.levels[0]["burst"] or is_open(filters))
    for j in range(len(filters.status)):
        status = filters.status[j]
        if not status["size"]:
            continue
        status["age"] += 1
        whole = status["variance"] + 1 / (weight if j == CHALLENGER else weight * trust)
        if not (whole > 0.5 / weight and square(innovations[j]) * whole < 1e305):
            _restart(tracker, j, y)
            continue
        measure_noise(filters, j, square(innovations[j]) / whole)
        status["fresh"] += status["variance"] / whole
        if j <= DENSE and usual:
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
        start(filters, j, x, OPEN_MIND, j)


@subkernel
def empty_sparse(tracker: Tracker, x: Array, model: int) -> None:
    start(tracker.filters, SPARSE, x, SETTLED, model)
    for k in range(len(x)):
        tracker.search.evidence[k] = 0.0
