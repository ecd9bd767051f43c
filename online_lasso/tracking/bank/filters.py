"""The bank of Kalman filters, and the moments of g that they share.

A filter holds some columns, each in a slot. Column 0 is the intercept, which is always in slot 0,
and column k + 1 is element k of g. Covariances are multiples of the noise variance.
"""

from dataclasses import dataclass
from inspect import unwrap
from typing import Any

import numpy as np

from online_lasso.auto.factor import copy
from online_lasso.kernels.gram import HEIGHT, WIDEST, aligned_zeros, padded
from online_lasso.kernels.jit import Array, dot, subkernel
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
SPARSE_SLOTS = 160
# A covariance holds the first of these many updates aside, or the next for each size that it
# exceeds. Each is whole tiles. More would cost more at each sample than they save at the fold.
MOST_HELD, _SIZES = (12, 24, 48), (128, 640)
# No tile reaches this far beyond the diagonal.
OVERHANG = 32

_STATUS = np.dtype(
    [
        ("size", "i8"),  # slots in use: 0 while the filter sleeps
        ("age", "f8"),  # samples since it started
        ("held", "i8"),  # updates that `covariances` still lacks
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
        ("loudness", "f8"),  # of the present instance: 0 in silence, and at most 1
    ]
)


@dataclass(frozen=True, eq=False)
class Filters(Struct):
    status: Array  # a _STATUS for each filter
    # The covariances: see covariance.py.
    starts: Array  # (filters + 1,) the row at which each starts
    covariances: Array  # lower triangles, one below the other
    held: Array  # (filters, most held, a little over K)
    weights: Array  # (filters, most held)
    panels: Array  # (bands, most held, HEIGHT) scratch
    lanes: Array  # (filters,) scratch: the first and the end of the rows that have a lane
    inputs: Array  # (a little over K, lanes) scratch: conj(g), by slot and lane
    products: Array  # scratch: for each filter, those times its stored matrix
    # These are (filters, K + 1), by slot.
    columns: Array
    x: Array
    diagonals: Array  # of the whole covariance
    widened: Array  # what drift has added to that since the last fold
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
    paces: Array  # scratch: by how much a coefficient drifts at the rate 1, in this instance
    own: Array  # (2, K + 1) scratch: `variances` and `paces` by slot
    spare: Array  # scratch
    moments: Array  # one _MOMENTS


# The members that a saved state leaves out, or has only in part.
UNSAVED = "starts", "covariances", "held", "panels", "lanes", "inputs", "products", "paces", "own"


def capacities(k: int) -> list[int]:
    """How many slots each filter has."""
    slots = [k + 1 if rate else 1 for _, rate in RATES]
    slots[SPARSE] = min(k + 1, SPARSE_SLOTS)
    return slots if k <= _LARGEST_WITH_SET_RATES else slots[: DENSE + 1]


def new_filters(k: int, dtype: np.dtype[Any], intercept: bool) -> Filters:
    heights = [-(-slots // HEIGHT) * HEIGHT for slots in capacities(k)]
    starts, width = np.cumsum([0, *heights], dtype=np.int64), padded(max(*heights, WIDEST), dtype)
    shape, most = (len(starts) - 1, k + 1), unwrap(most_held)(k + 1)
    by_lane = max(heights), max(most, WIDEST)
    x, gains, scores = np.zeros((3, *shape), dtype)
    diagonals, widened, drifts, rates, powers = np.zeros((5, *shape))
    mean, centre, v, g, spare = np.zeros((5, k + 1), dtype)
    variances = np.zeros(k + 1)
    variances[0] = intercept
    return Filters(
        status=np.zeros(shape[0], _STATUS),
        starts=starts,
        covariances=aligned_zeros((int(starts[-1]), width), dtype),
        held=aligned_zeros((len(heights), most, width), dtype),
        weights=np.zeros((len(heights), most)),
        panels=aligned_zeros((max(heights) // HEIGHT, most, HEIGHT), dtype),
        lanes=np.zeros(len(heights), [("first", "i8"), ("end", "i8")]),
        inputs=aligned_zeros(by_lane, dtype),
        products=aligned_zeros((len(heights), *by_lane), dtype),
        columns=np.tile(np.arange(k + 1, dtype=np.int64), (shape[0], 1)),
        x=x,
        diagonals=diagonals,
        widened=widened,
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
        paces=np.zeros(k + 1),
        own=np.zeros((2, k + 1)),
        spare=spare,
        moments=np.zeros(1, _MOMENTS),
    )


def parts_in_use(filters: Filters, j: int) -> tuple[Array, Array]:
    """Views of a filter's stored matrix, and of the updates that it holds aside."""
    size, held = filters.status[j]["size"], filters.status[j]["held"]
    return filters.covariances[filters.starts[j] :][:size, :size], filters.held[j, :held, :size]


@subkernel
def most_held(size: int) -> int:
    return MOST_HELD[int(size > _SIZES[0]) + int(size > _SIZES[1])]


@subkernel
def by_slot(filters: Filters, j: int, values: Array, scratch: Array) -> Array:
    """Values that are by column, in the order of a filter's slots. Only the sparse one's differ."""
    if j != SPARSE:
        return values
    for slot in range(filters.status[j]["size"]):
        scratch[slot] = values[filters.columns[j, slot]]
    return scratch


@subkernel
def predict_by_slot(filters: Filters, j: int, g: Array) -> complex:
    return dot(filters.x[j, : filters.status[j]["size"]], g)


@subkernel
def write_centred(filters: Filters, j: int, estimate: Array) -> None:
    """Write a filter's value at the centre, and its x by column."""
    x = filters.x[j, : filters.status[j]["size"]]
    if j != SPARSE and len(x) > 1:
        copy(x, estimate)
        return
    for k in range(len(estimate)):
        estimate[k] = 0
    for slot in range(len(x)):
        estimate[filters.columns[j, slot]] = x[slot]


@subkernel
def write_estimate(filters: Filters, j: int, estimate: Array) -> None:
    """Write a filter's intercept and x."""
    x = filters.x[j, : filters.status[j]["size"]]
    write_centred(filters, j, estimate)
    estimate[0] = x[0] - dot(x[1:], by_slot(filters, j, filters.centre, filters.g)[1:])


@subkernel
def predict(estimate: Array, g: Array) -> complex:
    value: complex = estimate[0] + dot(g, estimate[1:])
    return value


@subkernel
def learns_rates(j: int) -> bool:
    return j in (SPARSE, DENSE)


@subkernel
def widest(filters: Filters) -> int:
    """The dense filter, or while that sleeps the sparse one."""
    return DENSE if filters.status[DENSE]["size"] else SPARSE
