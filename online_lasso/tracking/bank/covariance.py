"""A filter's covariance P. Its latest updates are held aside, and folded in together:

    P = stored + diag(widened) + Σ weights[r] · conj(held[r]) held[r]ᵀ

Between folds `stored` stands still, so its products with the coming samples are one product of
matrices. Each has a *lane*: the number of updates that are held when its turn comes. That only
saves time. A product has the same bits whether it was made ahead or alone.
"""

from online_lasso.auto.factor import copy
from online_lasso.kernels.gram import (
    HEIGHT,
    TINY,
    add_held,
    add_narrow_tile,
    add_tile,
    fill_panel,
)
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.tracking.bank.filters import MOST_HELD, OVERHANG, Filters

# A filter up to this size holds fewer updates, since its folds cost little.
_SMALL, _FEW_HELD = 128, 8
# So many rows of `stored` stay in cache, while they serve as rows and then as columns.
_BLOCK = 48


@subkernel
def variance_of(filters: Filters, j: int, slot: int) -> float:
    variance: float = filters.diagonals[j, slot]
    return variance


@subkernel
def write_column(filters: Filters, j: int, slot: int, out: Array) -> None:
    stored, held, size = (
        filters.covariances[_rows(filters, j)],
        filters.held[j],
        filters.status[j]["size"],
    )
    for i in range(size):
        out[i] = stored[i, slot] if i > slot else stored[slot, i].conjugate()
    for r in range(filters.status[j]["held"]):
        factor = filters.weights[j, r] * held[r, slot]
        for i in range(size):
            out[i] += held[r, i].conjugate() * factor
    out[slot] = filters.diagonals[j, slot]


@subkernel
def multiply(filters: Filters, j: int) -> float:
    """Set the gains to P·conj(g), for g in `filters.g`. Return the variance of g·x."""
    return multiply_ahead(filters, j, filters.covariances[:0])


@subkernel
def multiply_ahead(filters: Filters, j: int, coming: Array) -> float:
    """Do as `multiply`, where the samples with these rows are likely to be next."""
    size, lane = filters.status[j]["size"], filters.status[j]["held"]
    g, v, out = filters.g, filters.spare[:size], filters.gains[j]
    inputs, products = filters.inputs[j], filters.products[j]
    wrong = int(lane >= filters.ready[j])
    for i in range(size):
        v[i] = g[i].conjugate()
        wrong += inputs[i, lane] != v[i]
        inputs[i, lane] = v[i]
    if wrong:
        end = filters.ready[j] = max(min(lane + 1 + len(coming), _depth(size)), lane + 1)
        for i in range(size):
            k = filters.columns[j, i]
            for r in range(lane + 1, end):
                value = coming[r - lane - 1, k - 1] - filters.centre[k] if i else g[0]
                inputs[i, r] = value.conjugate()
            for r in range(MOST_HELD):
                products[i, r] = 0
        _multiply_lanes(filters.covariances[_rows(filters, j)], inputs[:size], products, lane, end)
    for i in range(size):
        out[i] = products[i, lane] + filters.widened[j, i] * v[i]
    add_held(filters.held[j], filters.weights[j], v, out, 0, lane)
    variance = 0.0
    for i in range(size):
        variance += (g[i] * out[i]).real
    return variance


@subkernel
def downdate(filters: Filters, j: int, factor: float) -> None:
    """P ← P − factor · gains gainsᴴ."""
    status, gains, diagonal = filters.status[j], filters.gains[j], filters.diagonals[j]
    row, filters.weights[j, status["held"]] = filters.held[j, status["held"]], -factor
    for i in range(status["size"]):
        row[i] = gains[i].conjugate()
        diagonal[i] -= factor * square(gains[i])
    status["held"] += 1
    if status["held"] >= _depth(status["size"]):
        _fold(filters, j)


@subkernel
def widen(filters: Filters, j: int, slot: int, variance: float) -> None:
    filters.diagonals[j, slot] += variance
    filters.widened[j, slot] += variance


@subkernel
def narrow(filters: Filters, j: int, slot: int, factor: float) -> None:
    """Multiply a slot's deviation by `factor`, and keep its correlations."""
    stored = filters.covariances[_changing(filters, j)]
    for k in range(slot + 1):
        stored[slot, k] *= factor
    for i in range(slot, filters.status[j]["size"]):
        stored[i, slot] *= factor
    for r in range(filters.status[j]["held"]):
        filters.held[j, r, slot] *= factor
    filters.diagonals[j, slot] *= factor * factor
    filters.widened[j, slot] *= factor * factor


@subkernel
def new_row(filters: Filters, j: int, slot: int, variance: float) -> None:
    """Give a slot this variance, and no correlation with those before it."""
    stored = filters.covariances[_changing(filters, j)]
    for k in range(slot):
        stored[slot, k] = 0
    # What tiles have left above the diagonal is never used, but would show in a saved state.
    for k in range(max(slot - OVERHANG, 0), slot):
        stored[k, slot] = 0
    for r in range(filters.status[j]["held"]):
        filters.held[j, r, slot] = 0
    stored[slot, slot] = filters.diagonals[j, slot] = variance
    filters.widened[j, slot] = 0.0


@subkernel
def set_first_column(filters: Filters, j: int, variance: float) -> None:
    """Give slot 0 this variance, and the gains as its covariances with the others."""
    new_row(filters, j, 0, variance)
    stored = filters.covariances[_changing(filters, j)]
    for slot in range(1, filters.status[j]["size"]):
        stored[slot, 0] = filters.gains[j, slot]


@subkernel
def move_last(filters: Filters, j: int, slot: int) -> None:
    """Put the last slot's row and column in the place of another's."""
    stored, last = filters.covariances[_changing(filters, j)], filters.status[j]["size"] - 1
    copy(stored[last, :slot], stored[slot])
    for i in range(slot + 1, last):
        stored[i, slot] = stored[last, i].conjugate()
    stored[slot, slot] = stored[last, last]
    for r in range(filters.status[j]["held"]):
        filters.held[j, r, slot] = filters.held[j, r, last]
    filters.diagonals[j, slot] = filters.diagonals[j, last]
    filters.widened[j, slot] = filters.widened[j, last]


@subkernel
def copy_covariance(filters: Filters, source: int, target: int) -> None:
    """Give one filter the covariance of another. Both have all columns."""
    _fold(filters, source)
    given, stored = (
        filters.covariances[_rows(filters, source)],
        filters.covariances[_changing(filters, target)],
    )
    filters.status[target]["held"] = 0
    for slot in range(filters.status[source]["size"]):
        new_row(filters, target, slot, filters.diagonals[source, slot])
        copy(given[slot, :slot], stored[slot])


@subkernel
def _rows(filters: Filters, j: int) -> slice:
    return slice(filters.starts[j], filters.starts[j + 1])


@subkernel
def _changing(filters: Filters, j: int) -> slice:
    """The same rows, for a caller who changes them. That voids the products made ahead."""
    filters.ready[j] = 0
    return _rows(filters, j)


@subkernel
def _depth(size: int) -> int:
    return MOST_HELD if size > _SMALL else _FEW_HELD


@subkernel
def _fold(filters: Filters, j: int) -> None:
    status, stored, held = (
        filters.status[j],
        filters.covariances[_changing(filters, j)],
        filters.held[j],
    )
    panel = filters.panel[: status["held"]]
    for top in range(0, status["size"], HEIGHT):
        fill_panel(panel, held, filters.weights[j], top)
        left, bottom = 0, min(top + HEIGHT, status["size"])
        while left < bottom:
            left = add_tile(stored, top, left, panel, True, held, 1.0, TINY)
        for i in range(top, bottom):
            stored[i, i], filters.widened[j, i] = filters.diagonals[j, i], 0.0
    status["held"] = 0


@subkernel
def _multiply_lanes(stored: Array, inputs: Array, products: Array, lane: int, end: int) -> None:
    """Add stored · inputs to these lanes of the products, from the lower triangle."""
    size = len(inputs)
    for first in range(0, size, _BLOCK):
        last = min(first + _BLOCK, size)
        for top in range(first, last, HEIGHT):
            bottom = min(top + HEIGHT, size)
            for i in range(top, bottom):
                for k in range(top, i):
                    stored[k, i] = stored[i, k].conjugate()
            _add_band(products, top, lane, end, stored[top:, :bottom].T, False, inputs)
        for top in range(0, last - HEIGHT, HEIGHT):
            below = max(first, top + HEIGHT)
            _add_band(products, top, lane, end, stored[below:last, top:], True, inputs[below:])


@subkernel
def _add_band(out: Array, top: int, lane: int, end: int, A: Array, conj: bool, B: Array) -> None:
    while end - lane > 4:
        lane = add_tile(out, top, lane, A, conj, B, 1.0, TINY)
    while lane < end:
        lane = add_narrow_tile(out, top, lane, A, conj, B, 1.0, TINY)
