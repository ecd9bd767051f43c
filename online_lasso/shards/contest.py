"""Which of the peers' candidates is shown: the sparsest that predicts about as well as the best."""

import math
from typing import NamedTuple

import numpy as np

from online_lasso.kernels.jit import Array, lean_kernel

# A candidate is clearly worse than another by this many standard errors.
_CLEARLY = 1.5
# The size of recent errors is judged over at most this many instances.
_RECENT = 50.0


class Contest(NamedTuple):
    scale: Array  # (1,) the recent squared error of the best candidate
    excess: Array  # how much worse one candidate has predicted than another
    doubt: Array  # the variance of that


def new_contest(candidates: int) -> Contest:
    return Contest(np.zeros(1), *np.zeros((2, candidates, candidates)))


@lean_kernel
def judge(contest: Contest, errors: Array, t: int, forgetting: float) -> int:
    """Count an instance's squared one-step-ahead errors, and return the candidate to show."""
    scale, excess, doubt = contest
    memory = 1 + min(t / 4, 5 / (1 - forgetting) if forgetting < 1 else math.inf)
    least, most = errors[0], errors[0]
    for error in errors:
        least, most = min(least, error), max(most, error)
    scale[0] += (least - scale[0]) / min(memory, _RECENT)
    # Relative and bounded, so that neither a loud stretch nor one wild prediction decides for long.
    keep, unit, best = 1 - 1 / memory, scale[0] + most / _RECENT, 0
    for i in range(len(errors)):
        for j in range(len(errors)):
            difference = (errors[i] - errors[j]) / unit if unit > 0 else 0.0
            excess[i, j] = keep * excess[i, j] + difference
            doubt[i, j] = keep * keep * doubt[i, j] + difference * difference
        best = i if excess[i, 0] < excess[best, 0] else best
    for j in range(best):
        if excess[j, best] <= _CLEARLY * math.sqrt(doubt[j, best]):
            return j
    return best
