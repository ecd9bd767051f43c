"""Which estimate is shown: the simplest that is not clearly worse at the next sample.

The still model comes before the sparse filter, and that before the blend, whose x has no zeros.
Each gives way to a cumulative sum (CUSUM) of differences in squared error.
"""

import numpy as np

from online_lasso.auto.factor import FADED
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.tracking.bank.filters import SPARSE
from online_lasso.tracking.contest import LATE, STILL, Contest

# The scale of errors follows this many samples, and no sample counts for more than as many.
_RECENT = 50.0
# It falls at once when all errors of this many samples lie far below it.
_LATEST = 8.0
# Evidence is in mean squared errors. It decides at CLEAR, and the decision stands until it is 0.
CLEAR, _MOST = 20.0, 60.0
# Evidence beyond CLEAR fades over this many samples, so that it speaks of the present.
_FADING = 150.0
# What a sample must gain before it counts against the still model, and the sparse filter.
_STILL_FAVOUR, _SPARSE_FAVOUR = 0.004, 0.03
# A blend that is mostly the sparse filter must gain up to this much more, to be worth the zeros.
_OWN_FAVOUR = 0.15

_EVIDENCE = np.dtype(
    [
        ("scale", "f8"),  # the size of recent squared errors
        ("latest", "f8"),  # the same, over fewer samples
        ("against_still", "f8"),
        ("against_sparse", "f8"),
        ("moving", "?"),  # whether filters are shown
        ("blended", "?"),  # whether those are the blend
        ("still", "?"),  # whether the still model has all the shares
        ("challenged", "?"),  # whether the challenger is shown instead
    ],
    align=True,
)


def new_evidence() -> Array:
    evidence = np.zeros(1, _EVIDENCE)
    evidence["still"] = True
    return evidence


@subkernel
def weigh_evidence(
    evidence: Array, contest: Contest, weight: float, trust: float, rounding: float
) -> None:
    """Count the members' latest errors. In a burst they count for only `trust`."""
    record, errors = evidence[0], contest.errors
    blended = errors.dtype.type(0)
    for j in range(len(errors)):
        blended += contest.blends[0, j] * errors[j]
    mixed, sparse, still = square(blended), square(errors[SPARSE]), square(errors[STILL])
    memory = min(1 + contest.intervals[0]["count"] / 4, _RECENT)
    scale = record["scale"] + trust * (weight * min(mixed, still) - record["scale"]) / memory
    record["latest"] += (weight * max(mixed, still) - record["latest"]) / _LATEST + FADED
    record["scale"] = max(min(scale, _RECENT * record["latest"]), rounding, FADED)
    scale = record["scale"] / weight
    gain = _excess(still, mixed if record["blended"] else sparse, scale) - _STILL_FAVOUR
    gain -= max(record["against_still"] - CLEAR, 0.0) / _FADING
    record["against_still"] = min(max(record["against_still"] + trust * gain, 0.0), _MOST)
    gain = _excess(sparse, mixed, scale) - _SPARSE_FAVOUR - _OWN_FAVOUR * contest.blends[0, SPARSE]
    record["against_sparse"] = min(max(record["against_sparse"] + trust * gain, 0.0), _MOST)


@subkernel
def _excess(error: float, other: float, scale: float) -> float:
    return (error - other) / (scale + max(error, other) / _RECENT + FADED)


@subkernel
def choose(evidence: Array, contest: Contest, silent: bool, held: bool) -> None:
    """Set the shares of the present frame. While `held`, they are those of the late horizon."""
    record, shares = evidence[0], contest.shares[0]
    # In silence any coefficients predict well, so none are given up for it.
    bar = -1.0 if silent else 0.0
    record["moving"] = record["against_still"] > (bar if record["moving"] else CLEAR)
    record["blended"] = record["against_sparse"] > (bar if record["blended"] else CLEAR)
    for j in range(len(shares)):
        moving = contest.blends[0, j] if record["blended"] else 1.0 * (j == SPARSE)
        shares[j] = moving if record["moving"] else 1.0 * (j == STILL)
        shares[j] = contest.blends[LATE, j] if held else shares[j]
    record["still"] = shares[STILL] == 1 if held else not record["moving"]


@subkernel
def suspend(evidence: Array, sparse_too: bool) -> None:
    """Show the filters after a change. If x stood still before it, the least evidence ends that."""
    record = evidence[0]
    record["against_still"], record["moving"] = CLEAR if record["moving"] else 3.0, True
    if sparse_too:
        record["against_sparse"], record["blended"] = _MOST, True


@subkernel
def is_still(evidence: Array) -> bool:
    return bool(evidence[0]["still"] and not evidence[0]["challenged"])
