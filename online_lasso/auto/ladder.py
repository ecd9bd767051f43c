"""The ladder of candidate estimates, from sparse to dense, and what they share."""

from typing import Any, NamedTuple

import numpy as np

from online_lasso.auto.block import Block, new_block
from online_lasso.kernels.gram import TINY
from online_lasso.kernels.jit import Array, subkernel
from online_lasso.settings import Settings

# The rungs. The first three are the points of the sparse block, and the last is the dense block.
STRICT, FIRM, LIGHT, DENSE = range(4)
RUNGS = 4
# Least squares on every column costs K² a sample at level-2 speed, so only a small K has it.
_LARGEST_DENSE = 256

_OPTIONS = np.dtype(
    [("forgetting", "f8"), ("rungs", "i8"), ("nonnegative", "?"), ("intercept", "?")], align=True
)
_TOTALS = np.dtype(
    [
        ("t", "i8"),
        ("chosen", "i8"),  # the rung that is shown
        ("revised", "i8"),  # the instance at which the sparse block's columns last changed
        ("samples", "f8"),  # how many were scored
        ("n", "f8"),  # the sum of the samples' weights
        ("heard", "f8"),  # the same without silent samples
        ("heard_squared", "f8"),  # the sum of those weights' squares
        ("error_sum", "f8"),
        ("error_count", "f8"),
        ("scale", "f8"),  # the size of recent squared errors
        ("noise", "f8"),
        ("error", "f8"),
        ("gap", "f8"),
    ]
)


class Ladder(NamedTuple):
    options: Array  # one _OPTIONS
    totals: Array  # one _TOTALS
    # The mean is kept as the difference of these two, so a large offset costs it no digits.
    latest: Array  # (K + 1,) the latest sample
    lead: Array  # (K + 1,) the latest sample minus the mean
    estimates: Array  # (RUNGS, K + 1), each ending in −1
    intercept: Array  # (1,) of the chosen rung
    excess: Array  # (RUNGS, RUNGS) how much worse one rung has predicted than another
    doubt: Array  # (RUNGS, RUNGS) the variance of that
    errors: Array  # (RUNGS,) scratch
    mu: Array  # (K + 1,) scratch
    v: Array  # (K + 1,) scratch
    product: Array  # (K + 1,) scratch


def capacities(k: int) -> tuple[int, int]:
    """How many columns the sparse and the dense block can hold."""
    return min(k, max(1024, k // 8)), k if k <= _LARGEST_DENSE else 0


def new_blocks(k: int, dtype: np.dtype[Any]) -> tuple[Block, Block]:
    sparse, dense = capacities(k)
    return new_block(k, dtype, sparse, DENSE), new_block(k, dtype, dense, 1)


def new_ladder(k: int, dtype: np.dtype[Any], settings: Settings) -> Ladder:
    rungs = RUNGS if k <= _LARGEST_DENSE else DENSE
    options = (settings.forgetting, rungs, settings.nonnegative, settings.intercept)
    latest, lead, v, product = np.zeros((4, k + 1), dtype)
    estimates = np.zeros((RUNGS, k + 1), dtype)
    estimates[:, k] = -1
    return Ladder(
        options=np.array([options], _OPTIONS),
        totals=np.zeros(1, _TOTALS),
        latest=latest,
        lead=lead,
        estimates=estimates,
        intercept=np.zeros(1, dtype),
        excess=np.zeros((RUNGS, RUNGS)),
        doubt=np.zeros((RUNGS, RUNGS)),
        errors=np.zeros(RUNGS),
        mu=np.zeros(k + 1),
        v=v,
        product=product,
    )


@subkernel
def point_of(rung: int) -> int:
    """Which of its block's points a rung is."""
    return 0 if rung == DENSE else rung


@subkernel
def freedom(ladder: Ladder) -> float:
    """The degrees of freedom before any coefficient is fitted. Forgetting leaves fewer."""
    totals = ladder.totals[0]
    count: float = totals["heard"] ** 2 / (totals["heard_squared"] + TINY)
    return count - 1 if ladder.options[0]["intercept"] else count
