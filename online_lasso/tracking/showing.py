"""Which estimate is shown: the simplest that is not clearly worse at the next sample.

The still model comes before the sparse filter, and that before the blend, whose x has no zeros.
Each gives way to Page's CUSUM test, S ← max(0, S + its excess in squared error − an allowance).
"""

import numpy as np

from online_lasso.auto.factor import FADED
from online_lasso.auto.scoring import RECENT, error_unit
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.tracking.bank.filters import SPARSE
from online_lasso.tracking.contest import STILL, Contest

# The scale of errors falls at once when all errors of this many samples lie far below it.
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
        ("challenged", "?"),  # whether the challenger is shown instead
    ],
    align=True,
)


def new_evidence() -> Array:
    return np.zeros(1, _EVIDENCE)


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
    squares, count = (
        (still, mixed if record["blended"] else sparse, mixed),
        contest.intervals[0]["count"],
    )
    scale = weigh_still(evidence, squares, count, weight, trust, rounding)
    gain = _excess(sparse, mixed, scale) - _SPARSE_FAVOUR - _OWN_FAVOUR * contest.blends[0, SPARSE]
    record["against_sparse"] = min(max(record["against_sparse"] + trust * gain, 0.0), _MOST)


@subkernel
def weigh_still(
    evidence: Array,
    squares: tuple[float, float, float],
    count: float,
    weight: float,
    trust: float,
    rounding: float,
) -> float:
    """Count the squared errors of the still model, of its rival, and of the best of the filters.

    `count` samples came before. Return the scale of such errors.
    """
    record, (still, rival, best) = evidence[0], squares
    memory = min(1 + count / 4, RECENT)
    scale = record["scale"] + trust * (weight * min(best, still) - record["scale"]) / memory
    record["latest"] += (weight * max(best, still) - record["latest"]) / _LATEST + FADED
    record["scale"] = max(min(scale, RECENT * record["latest"]), rounding, FADED)
    scale = record["scale"] / weight
    gain = _excess(still, rival, scale) - _STILL_FAVOUR
    gain -= max(record["against_still"] - CLEAR, 0.0) / _FADING
    record["against_still"] = min(max(record["against_still"] + trust * gain, 0.0), _MOST)
    return float(scale)


@subkernel
def _excess(error: float, other: float, scale: float) -> float:
    return (error - other) * error_unit(scale, max(error, other))


@subkernel
def decide(evidence: Array, silent: bool) -> None:
    """In silence any coefficients predict well, so none are given up for it."""
    record, bar = evidence[0], -1.0 if silent else 0.0
    record["moving"] = record["against_still"] > (bar if record["moving"] else CLEAR)
    record["blended"] = record["against_sparse"] > (bar if record["blended"] else CLEAR)


@subkernel
def choose(evidence: Array, contest: Contest, silent: bool) -> None:
    """Set the shares of the present frame."""
    record, shares = evidence[0], contest.shares[0]
    decide(evidence, silent)
    for j in range(len(shares)):
        moving = contest.blends[0, j] if record["blended"] else 1.0 * (j == SPARSE)
        shares[j] = moving if record["moving"] else 1.0 * (j == STILL)


@subkernel
def show_filters(evidence: Array, sparse_too: bool) -> None:
    """Show the filters after a change. If x stood still before it, the least evidence ends that."""
    record = evidence[0]
    record["against_still"], record["moving"] = CLEAR if record["moving"] else 3.0, True
    if sparse_too:
        record["against_sparse"], record["blended"] = _MOST, True


@subkernel
def is_still(evidence: Array) -> bool:
    return not (evidence[0]["moving"] or evidence[0]["challenged"])
