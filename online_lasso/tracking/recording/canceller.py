"""One Kalman filter that learns an echo path, and leaves a second voice alone.

    x ← x + w,    var(wₖ) = q · (xₖ² + the mean of x²)
    y = g·x + v,  var(v) = the recent mean of its squared errors, the present one included

A voice raises var(v) at once, and so lowers the gain, with no detector of double talk. A filter
that is quick enough to predict a voice would win any contest on the next sample, so there is none.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.state import Model
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import HUGE, SMALL
from online_lasso.settings import Settings
from online_lasso.tracking.bank.filters import CHALLENGER, DENSE
from online_lasso.tracking.bank.kalman import (
    DIFFUSE,
    drift,
    is_broken,
    level_at,
    measure_noise,
    start,
    take_in,
)
from online_lasso.tracking.bank.moments import is_silent
from online_lasso.tracking.bursts import measure
from online_lasso.tracking.follower import Follower, new_members
from online_lasso.tracking.steps import start_first

# q. From 1e-9 to 1e-7 it changes the echo that is cancelled by about 1 dB.
_DRIFT = 1e-7
# Over how many samples recent sizes are taken, such as var(v), and usual ones.
_RECENT, _USUAL = 100.0, 1000.0

_PLAN = [
    ("noise", "f8"),  # var(v) at weight 1
    ("echo", "f8"),  # the recent square of the prediction
    ("usual_echo", "f8"),
    ("cancelled", "f8"),  # the usual square of y, less twice that of the filter's error
    ("locked", "?"),  # whether the filter has found an echo
    ("added", "f8"),  # the incumbent's latest squared errors, less twice the squares of y
]


@dataclass(frozen=True, eq=False)
class Canceller(Follower):
    """Its filter is the bank's dense one. But for the challenger, the others sleep."""

    filtered: Array  # (K + 1,) the filter's intercept and x
    shares: Array  # (filters,) in which they are shown, when any is


def new_canceller(k: int, dtype: np.dtype[Any], settings: Settings) -> Canceller:
    members = new_members(k, dtype, settings, _PLAN)

    shares = np.eye(len(members["innovations"]))[DENSE]
    return Canceller(**members, filtered=np.zeros(k + 1, dtype), shares=shares)


@subkernel
def time_update(model: Model, canceller: Canceller, y: complex, samples: int) -> None:
    """Sound has no level to follow, so the intercept does not drift."""
    filters = canceller.filters
    status, x, power = filters.status[DENSE], filters.x[DENSE], 0.0
    if not status["size"]:
        start_first(model, canceller, DENSE, y)
    for k in range(1, len(x)):
        power += square(x[k]) * filters.variances[k]
    rate = _DRIFT * power / status["noise"] if status["noise"] > SMALL else 0.0
    status["even"] = status["proportionate"] = min(rate, DIFFUSE)
    for j in (CHALLENGER, DENSE):
        if filters.status[j]["size"]:
            drift(filters, j, 1.0, False)


@subkernel
def measurement_update(
    canceller: Canceller, y: complex, incumbent: complex, weight: float
) -> float:
    """Let the filters learn the sample that they have predicted, and return the trust in it."""
    filters, plan, innovations = canceller.filters, canceller.plan[0], canceller.innovations
    loudness = _relative_noise(canceller, y, weight)
    for j in (CHALLENGER, DENSE):
        status, own = filters.status[j], loudness if j == DENSE else 1.0
        if not status["size"]:
            continue
        status["age"] += 1
        whole = status["variance"] + own / weight
        if is_broken(innovations[j], whole, weight / own):
            status["noise"], plan["locked"] = 0.0, plan["locked"] and j != DENSE
            start(filters, j, level_at(filters, y, filters.spare), DIFFUSE, j)
            continue
        if j == CHALLENGER or not plan["locked"]:
            measure_noise(filters, j, square(innovations[j]) / whole)
        take_in(filters, j, innovations[j], whole)
    # A loud echo excuses a large error, since a share of it is always left.
    memory = min(1 + canceller.levels[0]["samples"] / 4, _USUAL)
    plan["echo"] += (weight * square(y - incumbent) - plan["echo"]) / min(memory, _RECENT) + SMALL
    plan["usual_echo"] += (plan["echo"] - plan["usual_echo"]) / memory
    error = weight * square(incumbent) / max(plan["echo"] / plan["usual_echo"], 1.0)
    doubt = weight * filters.status[DENSE]["variance"] / loudness
    return measure(canceller.levels, error, doubt, is_silent(filters), True)


@subkernel
def _relative_noise(canceller: Canceller, y: complex, weight: float) -> float:
    """Follow var(v), and return it in the unit of the filter's covariance.

    Until the filter has cancelled half of y, it has nothing to protect, and no scale for x. Its
    unit then follows the noise, as that of recursive least squares does. After that it stays.
    """
    status, plan = canceller.filters.status[DENSE], canceller.plan[0]
    error, age = weight * square(canceller.innovations[DENSE]), status["age"] + 1
    heard = weight * square(y - canceller.filters.x[DENSE, 0])
    if error + heard < HUGE:
        plan["noise"] += (error - plan["noise"]) / min(age, _RECENT) + SMALL
        plan["cancelled"] += (heard - 2 * error - plan["cancelled"]) / min(age, _USUAL)
    plan["locked"] |= age > status["size"] and plan["cancelled"] > plan["noise"]
    return float(plan["noise"] / (status["noise"] + SMALL)) if plan["locked"] else 1.0
