"""The state of auto mode: sums, two blocks, and a ladder of candidates from sparse to dense."""

from typing import Any, NamedTuple

import numpy as np

from online_lasso.auto.block import Block, new_block
from online_lasso.jit import Array
from online_lasso.settings import Settings

# The rungs. The first three are the points of the sparse block, and the last is the dense block.
STRICT, FIRM, LIGHT, DENSE = range(4)
RUNGS = 4
# Least squares on every column costs K² a sample at level-2 speed, so only a small K has it.
_LARGEST_DENSE = 256

_OPTIONS = np.dtype([("forgetting", "f8"), ("nonnegative", "?"), ("intercept", "?")], align=True)
_TOTALS = np.dtype(
    [("t", "i8"), ("chosen", "i8")]
    + [(name, "f8") for name in ("n", "n_squared", "error_sum", "error_count", "scale")]
)


class Ladder(NamedTuple):
    options: Array  # one _OPTIONS
    totals: Array  # one _TOTALS; n is the sum of the samples' weights, n_squared of their squares
    latest: Array  # (K + 1,) the latest sample
    lead: Array  # (K + 1,) the latest sample minus the mean
    estimates: Array  # (RUNGS, K + 1), each ending in −1
    quality: Array  # (RUNGS, 2) noise and gap
    excess: Array  # (RUNGS, RUNGS) how much worse one rung has predicted than another
    doubt: Array  # (RUNGS, RUNGS) the variance of that
    errors: Array  # (RUNGS,) scratch
    mu: Array  # (K + 1,) scratch
    v: Array  # (K + 1,) scratch
    product: Array  # (K + 1,) scratch
    tune: Array


TUNE = np.array([2.0, 1.0, 3.0, 1.0, 8, 2.0, 0.8, 1.5, 4.0, 10.0, 1.0, 0.0, 0, 0, 0, 0])


def capacities(k: int) -> tuple[int, int]:
    """How many columns the sparse and the dense block can hold."""
    return min(k, max(1024, k // 8)), k if k <= _LARGEST_DENSE else 0


def new_blocks(k: int, dtype: np.dtype[Any]) -> tuple[Block, Block]:
    sparse, dense = capacities(k)
    return new_block(k, dtype, sparse, DENSE), new_block(k, dtype, dense, 1)


def new_ladder(k: int, dtype: np.dtype[Any], settings: Settings) -> Ladder:
    options = np.array([(settings.forgetting, settings.nonnegative, settings.intercept)], _OPTIONS)
    latest, lead, v, product = np.zeros((4, k + 1), dtype)
    estimates = np.zeros((RUNGS, k + 1), dtype)
    estimates[:, k] = -1
    return Ladder(
        options=options,
        totals=np.zeros(1, _TOTALS),
        latest=latest,
        lead=lead,
        estimates=estimates,
        quality=np.zeros((RUNGS, 2)),
        excess=np.zeros((RUNGS, RUNGS)),
        doubt=np.zeros((RUNGS, RUNGS)),
        errors=np.zeros(RUNGS),
        mu=np.zeros(k + 1),
        v=v,
        product=product,
        tune=TUNE.copy(),
    )
