"""A sparse change of x: a tap is born, dies or moves.

After a surprising error, the errors e of the following samples are fitted by e = g·d + noise, with
the best-subset search of auto mode. Once a d with few nonzeros leaves only the usual noise, the
filters are told that those coefficients have jumped. That takes a few samples for each of them,
however large K is. It is Willsky and Jones's test for jumps in a Kalman filter, with a sparse jump.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto import search as subsets
from online_lasso.auto.factor import copy
from online_lasso.auto.tableau import coefficient, misfit, size_of
from online_lasso.kernels.gram import Gram, add_row, new_gram
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.tracking.bank.columns import Search, slot_for_jump
from online_lasso.tracking.bank.covariance import multiply
from online_lasso.tracking.bank.filters import DENSE, SPARSE, by_slot, predict_by_slot
from online_lasso.tracking.bank.kalman import correct, is_broken, jump
from online_lasso.tracking.bank.moments import deviate
from online_lasso.tracking.bursts import BURST, end_burst, is_watching
from online_lasso.tracking.follower import Follower
from online_lasso.tracking.steps import residual_of

# As multiples of the usual squared error: a surprise, and what a change may leave unexplained.
_SURPRISE, _LEFT = 12.0, 3.0
# The most samples that are searched, and the most coefficients that they can show to have changed.
LONGEST, _MOST_CHANGED = 48, 12
# Up to this many samples each is followed by a search, and after that every fourth.
_EAGER = 16
# How many times the evidence that a column needs in a subset, since the search is often repeated.
_CLEAR = 1.5

_WINDOW = [
    ("count", "i8"),  # of the samples since the surprise, and 0 if there was none
    ("first", "i8"),  # of those that were last searched
    ("usual", "f8"),  # the squared error before it
    ("later", "f8"),  # the squared errors after the first
    ("against_sparse", "f8"),  # the evidence before it
]
# The members that a saved state leaves out.
UNSAVED = "sums", "subsets", "row", "hint", "slowness"


@dataclass(frozen=True, eq=False)
class Change(Struct):
    window: Array  # one _WINDOW
    before: Array  # (K + 1,) the intercept and x that were shown at the surprise
    samples: Array  # (LONGEST,) records
    rows: Array  # (LONGEST, K)
    # Scratch for the search, whose column 0 is the intercept.
    sums: Gram
    subsets: subsets.Search
    row: Array  # (K + 2,)
    hint: Array  # zeros
    slowness: Array  # ones


def new_change(k: int, dtype: np.dtype[Any]) -> Change:
    return Change(
        window=np.zeros(1, _WINDOW),
        before=np.zeros(k + 1, dtype),
        samples=np.zeros(LONGEST, [("weight", "f8"), ("y", dtype), ("error", dtype)]),
        rows=np.zeros((LONGEST, k), dtype),
        sums=new_gram(k + 2, dtype, capacity=LONGEST),
        subsets=subsets.new_search(k + 1, 1, dtype, min(k + 1, _MOST_CHANGED)),
        row=np.zeros(k + 2, dtype),
        hint=np.zeros(k + 1),
        slowness=np.ones(k + 1),
    )


@subkernel
def watch(
    change: Change,
    follower: Follower,
    g: Array,
    y: complex,
    error: complex,
    weight: float,
    rounding: float,
) -> None:
    """Keep a sample if its error is a surprise, or follows one that was no lone outlier."""
    window, level = change.window[0], follower.levels[0]
    if not weight > 0:
        return
    if not window["count"]:
        usual = max(level["usual"], rounding)
        surprise = weight * square(error) > _SURPRISE * (
            level["recent"] if level["burst"] else usual
        )
        if not (surprise and is_watching(follower.levels)):
            return
        window["usual"], window["later"] = usual, 0.0
        # While x rests, the sparse filter lags behind the still model, which a change outdates.
        evidence = follower.evidence[0]
        window["against_sparse"] = evidence["against_sparse"] * evidence["moving"]
        copy(follower.estimate, change.before)
    count, error = window["count"], residual_of(change.before, g, y)
    window["later"] += weight * square(error) * (count > 0)
    if count == LONGEST or (count > 1 and window["later"] < BURST * count * window["usual"]):
        window["count"] = 0
        return
    sample, window["count"] = change.samples[count], count + 1
    sample["weight"], sample["y"], sample["error"] = weight, y, error
    copy(g, change.rows[count])


@subkernel
def find_change(change: Change, follower: Follower, samples: int, sensors: int) -> bool:
    """Whether a few coefficients explain the errors, after an instance of so many samples.

    If so, the window says from which of its samples on, and `subsets` holds them.
    """
    window, count = change.window[0], change.window[0]["count"]
    if count > _EAGER and count % 4 >= samples:
        return False
    # A second change may have come before the first was found.
    for half in range(2 if count > _EAGER else 1):
        window["first"] = half * count // 2
        # Sensors that report together may share their errors, as under a cloud, and count as one.
        turns = (count - window["first"]) // sensors
        if turns >= _enough(1) and _is_explained(change, follower, turns):
            return True
    return False


@subkernel
def _is_explained(change: Change, follower: Follower, turns: int) -> bool:
    filters, window, sums = follower.filters, change.window[0], change.sums
    count, large = window["count"] - window["first"], 0
    sums.tally[0]["held"] = 0
    for k in range(len(sums.diagonal)):
        sums.diagonal[k] = 0.0
    for i in range(window["first"], window["count"]):
        deviate(filters, change.rows[i])
        copy(filters.v, change.row)
        error, weight = change.samples[i]["error"], change.samples[i]["weight"]
        change.row[len(filters.v)] = error
        add_row(sums, change.row, weight)
        large += weight * square(error) > BURST * window["usual"]
    search, none = change.subsets, change.subsets.columns[:0]
    size = subsets.find_subset(search, sums, none, change.hint, change.slowness, 1.0 * count, False)
    explained = misfit(search.tableau, 0) < _LEFT * (count - size) * window["usual"]
    # Among many columns, a few can be found to fit as many spikes, so more errors must be large.
    enough = turns >= _enough(size) and large > 2 * size
    return bool(explained and enough and subsets.clarity(search) > _CLEAR)


@subkernel
def _enough(size: int) -> int:
    """Twice as many samples as coefficients make a change unique. Two more tell it from noise."""
    return 2 * size + 2


@subkernel
def follow_change(change: Change, follower: Follower, columns: Search) -> None:
    """Let the filters that held the burst back take the change, and learn its samples in full."""
    filters, window = follower.filters, change.window[0]
    for i in range(size_of(change.subsets.tableau)):
        column, step = change.subsets.columns[i], coefficient(change.subsets.tableau, i, 0)
        slot = slot_for_jump(filters, columns, column)
        if slot >= 0:
            jump(filters, SPARSE, slot, step)
        if filters.status[DENSE]["size"]:
            jump(filters, DENSE, column, step)
    for i in range(window["first"], window["count"]):
        deviate(filters, change.rows[i])
        for j in (SPARSE, DENSE):
            if filters.status[j]["size"]:
                g, sample = by_slot(filters, j, filters.v, filters.g), change.samples[i]
                innovation = sample["y"] - predict_by_slot(filters, j, g)
                whole = multiply(filters, j, g) + 1 / sample["weight"]
                if not is_broken(innovation, whole, sample["weight"]):
                    correct(filters, j, innovation, whole)
    # The errors since the surprise say nothing against the sparse filter as it is now.
    follower.evidence[0]["against_sparse"], window["count"] = window["against_sparse"], 0
    end_burst(follower.levels, window["usual"])
