"""The bank of Kalman filters, and the moments of g that they share.

A filter holds some columns, each in a slot. Column 0 is the intercept, which is always in slot 0,
and column k + 1 is element k of g. Covariances are multiples of the noise variance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.kernels.jit import Array, subkernel
from online_lasso.kernels.struct import Struct

# The challenger runs after an alarm. The level filter has the intercept alone, and so repeats the
# latest y. The sparse filter has few columns and learns a rate for each. The dense one has all, and
# learns common rates. The rest have set rates, and all columns unless x has the rate 0.
CHALLENGER, LEVEL, SPARSE, DENSE = range(4)
# A rate is the variance that one instance's drift adds to a prediction, as a multiple of the noise.
# For each filter, these are the intercept's and that of all coefficients together: set, or where
# learning begins. A level may drift far faster than x, so that slow noise need not bend x.
RATES = (
    *((1e-4, 1e-2), (100.0, 0.0), (1e-4, 1e-2), (1e-4, 1e-2)),
    *((1e-4, 1e-5), (1e-2, 1e-3), (0.1, 0.1), (100.0, 0.1), (100.0, 0.01), (1e-4, 0.0)),
)
# Each filter with set rates costs K² a sample, so only a small K has them.
_LARGEST_WITH_SET_RATES = 64
_SPARSE_SLOTS = 160

_STATUS = np.dtype(
    [
        ("size", "i8"),  # slots in use: 0 while the filter sleeps
        ("age", "f8"),  # samples since it started
        ("pending", "f8"),  # the factor of the update that `covariances` still lacks
        ("variance", "f8"),  # of its prediction of the latest sample
        # A filter with all columns has two rates: one is spread evenly over them, and the other in
        # proportion to each one's squared effect on y.
        ("even", "f8"),
        ("proportionate", "f8"),
        ("even_power", "f8"),  # the mean square of the terms that each is learnt from
        ("proportionate_power", "f8"),
        ("noise", "f8"),  # the variance of the noise, as its innovations show it
        ("leverage", "f8"),  # how much of its own prediction an instance decides, on average
        ("fresh", "f8"),  # the same, summed over the present instance
    ]
)
_MOMENTS = np.dtype(
    [
        ("seen", "i8"),  # samples
        ("count", "f8"),  # those in the moments
        ("quiet", "i8"),  # silent samples in a row
        ("shifted", "f8"),  # the share of recent g that were the one before, moved by a place
        ("loudness", "f8"),  # of the present instance: 0 in silence, and at most 1
    ]
)


@dataclass(frozen=True, eq=False)
class Filters(Struct):
    status: Array  # a _STATUS for each filter
    starts: Array  # (filters + 1,) where each filter's covariance starts
    covariances: Array  # lower triangles, row after row
    # These are (filters, K + 1), by slot.
    columns: Array
    x: Array
    gains: Array  # the covariance times conj(g), for the latest sample
    drifts: Array  # the variance that an instance adds to a coefficient
    rates: Array  # of the slots that have their own
    scores: Array  # a fading sum of conj(g) times the innovation
    powers: Array  # the mean square of that sum's terms
    # These are (K + 1,), by column.
    mean: Array
    variances: Array
    idle: Array  # for how many samples it has been silent
    centre: Array  # a recent mean, from which g is measured
    v: Array  # scratch: the sample's deviation from the centre
    g: Array  # scratch: the same by slot
    spare: Array  # scratch
    head: Array  # the first few elements of the latest g
    moments: Array  # one _MOMENTS


def capacities(k: int) -> list[int]:
    """How many slots each filter has."""
    slots = [k + 1 if rate else 1 for _, rate in RATES]
    slots[SPARSE] = min(k + 1, _SPARSE_SLOTS)
    return slots if k <= _LARGEST_WITH_SET_RATES else slots[: DENSE + 1]


def new_filters(k: int, dtype: np.dtype[Any], intercept: bool) -> Filters:
    starts = np.cumsum([0, *(slots * (slots + 1) // 2 for slots in capacities(k))], dtype=np.int64)
    shape = len(starts) - 1, k + 1
    x, gains, scores = np.zeros((3, *shape), dtype)
    drifts, rates, powers = np.zeros((3, *shape))
    mean, centre, v, g, spare = np.zeros((5, k + 1), dtype)
    variances = np.zeros(k + 1)
    variances[0] = intercept
    return Filters(
        status=np.zeros(shape[0], _STATUS),
        starts=starts,
        covariances=np.zeros(starts[-1], dtype),
        columns=np.tile(np.arange(k + 1, dtype=np.int64), (shape[0], 1)),
        x=x,
        gains=gains,
        drifts=drifts,
        rates=rates,
        scores=scores,
        powers=powers,
        mean=mean,
        variances=variances,
        idle=np.zeros(k + 1, np.int64),
        centre=centre,
        v=v,
        g=g,
        spare=spare,
        head=np.zeros(min(k, 8), dtype),
        moments=np.zeros(1, _MOMENTS),
    )


@subkernel
def learns_rates(j: int) -> bool:
    return j in (SPARSE, DENSE)


@subkernel
def widest(filters: Filters) -> int:
    """The dense filter, or while that sleeps the sparse one."""
    return DENSE if filters.status[DENSE]["size"] else SPARSE
