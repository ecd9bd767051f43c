"""Which estimate is shown. Every one predicts each sample before it learns from it.

The still estimate is preferred to the sparse filter, and that to a blend of all filters. Each
gives way only to clear evidence, a cumulative sum of differences in squared error.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.factor import FADED
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.tracking.bank.filters import CHALLENGER, SPARSE, Filters
from online_lasso.tracking.bank.moments import gather, is_silent

# A prediction that overflowed is counted as this far off.
_WILDEST = 1e150
# The scale of errors follows this many samples, and no sample counts for more than as many.
_RECENT = 50.0
# It falls at once when all errors of this many samples lie far below it.
_LATEST = 8.0
# A filter's share of the blend is exp(−_SHARPNESS · its squared errors of _MEMORY samples).
_SHARPNESS, _MEMORY = 0.1, 200.0
# Evidence is in mean squared errors. It decides at CLEAR, and the decision stands until it is 0.
CLEAR, _MOST_EVIDENCE = 20.0, 60.0
_SLIGHT = 3.0
# Evidence beyond CLEAR fades over this many samples, so that it speaks of the present.
_FADING = 150.0
# What a sample must gain before it counts against the still estimate, and the sparse filter.
_STILL_FAVOUR, _SPARSE_FAVOUR = 0.004, 0.03

_RECORD = np.dtype(
    [
        ("scale", "f8"),  # the size of recent squared errors
        ("latest", "f8"),  # the same, over fewer samples
        ("against_still", "f8"),
        ("against_sparse", "f8"),
        ("moving", "?"),  # whether filters are shown
        ("blended", "?"),  # whether those are more than the sparse one
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Choice(Struct):
    record: Array  # one _RECORD
    # These have an element for each filter.
    losses: Array
    blend: Array  # shares of the blend
    shown: Array  # shares of the estimate that is shown: all 0 for the still one
    residuals: Array  # scratch


def new_choice(filters: int, dtype: np.dtype[Any]) -> Choice:
    losses, blend, shown = np.zeros((3, filters))
    blend[SPARSE] = 1
    return Choice(np.zeros(1, _RECORD), losses, blend, shown, np.zeros(filters, dtype))


@subkernel
def predict(filters: Filters, choice: Choice, y: complex, still: complex) -> complex:
    """Note each filter's residual on `filters.v`, and return that of the estimate shown."""
    for j in range(len(filters.status)):
        residual = y - gather(filters, j)
        choice.residuals[j] = residual if square(residual) < _WILDEST**2 else _WILDEST
    shown: complex = choice.residuals[CHALLENGER]
    return shown if choice.shown[CHALLENGER] else incumbent(choice, still)


@subkernel
def incumbent(choice: Choice, still: complex) -> complex:
    """The residual of the estimate that would be shown but for the challenger."""
    record = choice.record[0]
    if not record["moving"]:
        return still
    residual: complex = _blended(choice) if record["blended"] else choice.residuals[SPARSE]
    return residual


@subkernel
def score(filters: Filters, choice: Choice, still: complex, weight: float, trust: float) -> None:
    """Add the predicted sample to the record. In a burst it counts for only `trust`."""
    record, residuals = choice.record[0], choice.residuals
    mixed, seen = square(_blended(choice)), filters.moments[0]["seen"]
    sparse, resting = square(residuals[SPARSE]), square(still)
    best, worst = min(mixed, resting), max(mixed, resting)
    scale = record["scale"] + trust * (weight * best - record["scale"]) / min(1 + seen / 4, _RECENT)
    record["latest"] += (weight * worst - record["latest"]) / _LATEST + FADED
    scale = min(scale, _RECENT * record["latest"])
    record["scale"] = scale if scale > FADED else 0.0
    scale /= weight
    gain = _excess(resting, mixed if record["blended"] else sparse, scale) - _STILL_FAVOUR
    gain -= max(record["against_still"] - CLEAR, 0.0) / _FADING
    record["against_still"] = min(max(record["against_still"] + trust * gain, 0.0), _MOST_EVIDENCE)
    gain = _excess(sparse, mixed, scale) - _SPARSE_FAVOUR
    record["against_sparse"] = min(
        max(record["against_sparse"] + trust * gain, 0.0), _MOST_EVIDENCE
    )
    for j in range(len(residuals)):
        excess = _excess(square(residuals[j]), mixed, scale) if _competes(filters, j) else 0.0
        choice.losses[j] += trust * (excess - choice.losses[j] / _MEMORY)


@subkernel
def _excess(error: float, other: float, scale: float) -> float:
    return (error - other) / (scale + max(error, other) / _RECENT + FADED)


@subkernel
def choose(filters: Filters, choice: Choice, challenger: bool) -> None:
    """Set the shares. With `challenger`, that filter is shown whatever the record says."""
    record, losses, blend = choice.record[0], choice.losses, choice.blend
    # In silence any coefficients predict well, so none are given up for it.
    bar = -1.0 if is_silent(filters) else 0.0
    record["moving"] = record["against_still"] > (bar if record["moving"] else CLEAR)
    record["blended"] = record["against_sparse"] > (bar if record["blended"] else CLEAR)
    least, total = losses[leader(filters, choice)], 0.0
    for j in range(len(blend)):
        behind = _SHARPNESS * (losses[j] - least)
        blend[j] = math.exp(-behind) if _competes(filters, j) and behind < 10 else 0.0
        total += blend[j]
    for j in range(len(blend)):
        blend[j] /= total
        share = blend[j] if record["blended"] else 1.0 * (j == SPARSE)
        choice.shown[j] = 1.0 * (j == CHALLENGER) if challenger else share * record["moving"]


@subkernel
def leader(filters: Filters, choice: Choice) -> int:
    """The filter that has predicted best."""
    best = SPARSE
    for j in range(len(choice.losses)):
        if _competes(filters, j) and choice.losses[j] < choice.losses[best]:
            best = j
    return best


@subkernel
def suspend_still(choice: Choice) -> None:
    """Show the filters after a change. If x stood still before it, the least evidence ends that."""
    record = choice.record[0]
    record["against_still"], record["moving"] = CLEAR if record["moving"] else _SLIGHT, True


@subkernel
def suspend_sparse(choice: Choice) -> None:
    """Put the sparse filter behind all others, which are equal."""
    choice.record[0]["against_sparse"], choice.record[0]["blended"] = _MOST_EVIDENCE, True
    for j in range(len(choice.losses)):
        choice.losses[j] = _MOST_EVIDENCE * (j == SPARSE)


@subkernel
def write_shown(filters: Filters, choice: Choice, x: Array) -> None:
    """Write the filters' estimate to x, by column. If the still one is shown, leave x alone."""
    if not is_still(choice):
        for k in range(len(x)):
            x[k] = 0
        for j in range(len(choice.shown)):
            for slot in range(filters.status[j]["size"] if choice.shown[j] else 0):
                x[filters.columns[j, slot]] += choice.shown[j] * filters.x[j, slot]


@subkernel
def is_still(choice: Choice) -> bool:
    return not (choice.record[0]["moving"] or choice.shown[CHALLENGER])


@subkernel
def _blended(choice: Choice) -> complex:
    residual: complex = choice.residuals.dtype.type(0)
    for j in range(len(choice.blend)):
        residual += choice.blend[j] * choice.residuals[j]
    return residual


@subkernel
def _competes(filters: Filters, j: int) -> bool:
    return bool(filters.status[j]["size"] and j != CHALLENGER)
