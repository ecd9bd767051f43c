"""Whether a burst of large errors is noise, or a change of x.

At the alarm, the challenger starts from a diffuse prior. Such a filter predicts the next sample of
any slow noise too, so its one-step errors prove nothing. Instead a copy of its estimate is frozen,
and must beat the estimate from before the alarm over a whole round of later samples. Echo
cancellers know this as the two-path method of Ochiai, Araseki and Ogihara.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.factor import copy
from online_lasso.kernels.jit import Array, dot, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.tracking.bank.filters import CHALLENGER, Filters, write_centred

BEFORE, COPY = range(2)
UNDECIDED, NOISE, JUMP = range(3)
# A round lasts a quarter of K or of the trial so far, but at least this many samples. It also has
# so many from each sensor, since those that report together share their errors, as under a cloud.
_SHORTEST_ROUND, _TURNS = 16, 2
# The share of the old estimate's squared error that the copy may leave in a round: for a jump, and
# for the trial to go on after the burst.
_JUMPED, _PROMISING = 0.25, 0.7
_MOST_ROUNDS = 12
# The incumbent is harmful with this many times the squared error of its intercept alone.
_HARMFUL = 1.2
# Then the challenger is shown at once, if the incumbent has this many times its squared error.
_BEHIND = 1.5
# A squared t statistic that refutes it, where errors have less than this lag-one correlation.
_REFUTED, _WHITE = 20.0, 0.25

_TALLY = [
    ("samples", "i8"),  # since the alarm
    ("shortest", "i8"),  # round
    ("rounds", "i8"),
    ("round_end", "i8"),
    ("burst_end", "i8"),  # the latest sample of the burst
    ("proposed", "i8"),  # 1 if this round's copy is not the challenger's
    # Squared errors in this round.
    ("before", "f8"),
    ("copy", "f8"),
    ("lead", "f8"),  # the incumbent's minus the challenger's
    # Squared errors since the alarm.
    ("all_before", "f8"),
    ("all_challenger", "f8"),
    ("all_incumbent", "f8"),  # of the estimate that would be shown but for the challenger
    ("all_effect", "f8"),  # not an error: the square of the old prediction less its intercept
    ("all_intercept", "f8"),  # of the old intercept alone
]


@dataclass(frozen=True, eq=False)
class Trial(Struct):
    tally: Array  # one _TALLY, with the old estimate's latest residual and its lag-one sum
    frozen: Array  # (2, K + 1) estimates by column: BEFORE and COPY


def new_trial(k: int, dtype: np.dtype[Any]) -> Trial:
    tally = np.zeros(1, [*_TALLY, ("latest", dtype), ("lag", dtype)])
    return Trial(tally, np.zeros((2, k + 1), dtype))


@subkernel
def is_open(filters: Filters) -> bool:
    return bool(filters.status[CHALLENGER]["size"])


@subkernel
def open_trial(filters: Filters, trial: Trial, sensors: int) -> None:
    """Begin, once the challenger has started from the estimate in `trial.frozen[BEFORE]`."""
    tally = trial.tally[0]
    tally["samples"] = tally["rounds"] = tally["burst_end"] = 0
    tally["all_before"] = tally["all_challenger"] = 0.0
    tally["all_incumbent"] = tally["all_intercept"] = tally["all_effect"] = 0.0
    tally["latest"] = tally["lag"] = 0
    tally["shortest"] = max(_SHORTEST_ROUND, _TURNS * sensors)
    _next_round(filters, trial)


@subkernel
def propose(filters: Filters, trial: Trial, j: int, sensors: int) -> None:
    """Begin again, with a copy of another filter's estimate for the first round."""
    open_trial(filters, trial, sensors)
    write_centred(filters, j, trial.frozen[COPY])
    trial.tally[0]["proposed"] = 1


@subkernel
def score_trial(
    trial: Trial, v: Array, y: complex, residual: complex, incumbent: complex, weight: float
) -> None:
    """Count a sample, given the challenger's residual and the incumbent's."""
    tally, frozen = trial.tally[0], trial.frozen
    old = dot(v, frozen[BEFORE])
    before = weight * square(y - old)
    tally["lag"] += weight * (y - old) * tally["latest"].conjugate()
    tally["latest"] = y - old
    tally["all_effect"] += weight * square(old - frozen[BEFORE, 0])
    tally["samples"] += 1
    tally["before"] += before
    tally["copy"] += weight * square(y - dot(v, frozen[COPY]))
    tally["all_before"] += before
    tally["all_challenger"] += weight * square(residual)
    tally["all_incumbent"] += weight * square(incumbent)
    tally["lead"] += weight * (square(incumbent) - square(residual))
    tally["all_intercept"] += weight * square(y - frozen[BEFORE, 0])


@subkernel
def verdict(filters: Filters, trial: Trial, burst: bool) -> int:
    tally = trial.tally[0]
    if not is_open(filters):
        return UNDECIDED
    if burst:
        tally["burst_end"] = tally["samples"]
    if _is_refuted(trial):
        return JUMP
    if tally["samples"] < tally["round_end"]:
        return UNDECIDED
    tally["rounds"] += 1
    if tally["copy"] < _JUMPED * tally["before"]:
        return JUMP
    promising = tally["copy"] < _PROMISING * tally["before"]
    over = tally["samples"] - tally["burst_end"] >= _SHORTEST_ROUND
    if tally["rounds"] == _MOST_ROUNDS or (over and not promising):
        return NOISE
    _next_round(filters, trial)
    return UNDECIDED


@subkernel
def is_harmful(filters: Filters, trial: Trial) -> bool:
    """Whether the incumbent's coefficients are worse than none, which noise cannot make them."""
    tally = trial.tally[0]
    better = max(_HARMFUL * tally["all_intercept"], _BEHIND * tally["all_challenger"])
    return bool(is_open(filters) and tally["all_incumbent"] > better)


@subkernel
def _is_refuted(trial: Trial) -> bool:
    """Whether y has ceased to go with the old prediction, which shows long before the new x does.

    Slow errors could look so by chance, and are left to the rounds.
    """
    tally = trial.tally[0]
    effect, harm = tally["all_effect"], tally["all_before"] - tally["all_intercept"]
    if tally["samples"] < tally["shortest"] or not (harm > 0 and tally["lead"] > 0):
        return False
    # Under noise alone, the harm would be −effect.
    evidence = tally["samples"] * (harm + effect) / effect * (harm + effect) / tally["all_before"]
    return bool(evidence > 4 * _REFUTED and abs(tally["lag"]) < _WHITE * tally["all_before"])


@subkernel
def _next_round(filters: Filters, trial: Trial) -> None:
    tally = trial.tally[0]
    length = max(tally["shortest"], len(filters.v) // 4, tally["samples"] // 4)
    tally["round_end"] = tally["samples"] + length
    tally["before"] = tally["copy"] = tally["lead"] = 0.0
    tally["proposed"] = 0
    copy(filters.x[CHALLENGER], trial.frozen[COPY])
