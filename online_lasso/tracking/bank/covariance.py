"""A filter's covariance P. Its latest updates are held aside, and folded in together:

    P = stored + diag(widened) + Σ weights[r] · conj(held[r]) held[r]ᵀ

Between folds `stored` stands still, so its products with the coming samples are one product of
matrices, in which each sample has a *lane*. That only saves time. A product has the same bits
whether it was made ahead or alone.
"""

from online_lasso.auto.factor import copy
from online_lasso.kernels.gram import (
    HEIGHT,
    TINY,
    add_bands,
    add_held,
    add_narrow_tile,
    add_tile,
    add_triangle,
)
from online_lasso.kernels.jit import Array, dot, square, subkernel
from online_lasso.tracking.bank.filters import OVERHANG, Filters, most_held

# A block of `stored` with so many rows and columns stays in cache, while it serves as it is and
# then as its mirror image. So do the inputs that go with it.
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
def multiply(filters: Filters, j: int, g: Array) -> float:
    """Set the gains to P·conj(g), where g is by slot. Return the variance of g·x."""
    size, out = filters.status[j]["size"], filters.gains[j]
    v = _conjugate(g[:size], filters.spare[:size])
    for i in range(size):
        out[i] = filters.widened[j, i] * v[i]
    add_triangle(filters.covariances[_rows(filters, j)], v, out, 0, size)
    return _finish(filters, j, g, v, out)


@subkernel
def multiply_ahead(filters: Filters, j: int, g: Array, rows: Array, place: int) -> float:
    """Do as `multiply`, where g is what the filter takes of `rows[place]`.

    Later rows are made ready too, so call `forget_rows` before any others are passed.
    """
    size, lanes, out = filters.status[j]["size"], filters.lanes[j], filters.gains[j]
    v = _conjugate(g[:size], filters.spare[:size])
    if place >= lanes["end"]:
        count = min(len(rows) - place, most_held(size) - filters.status[j]["held"])
        lanes["first"], lanes["end"] = place, place + max(count, 1)
        _prepare(filters, j, v[0], rows[place : lanes["end"]])
    products, widened, lane = filters.products[j], filters.widened[j], place - lanes["first"]
    for i in range(size):
        out[i] = products[i, lane] + widened[i] * v[i]
    return _finish(filters, j, g, v, out)


@subkernel
def forget_rows(filters: Filters) -> None:
    for j in range(len(filters.lanes)):
        filters.lanes[j]["end"] = 0


@subkernel
def _conjugate(g: Array, scratch: Array) -> Array:
    if g.itemsize == 8:
        return g
    for i in range(len(g)):
        scratch[i] = g[i].conjugate()
    return scratch


@subkernel
def _finish(filters: Filters, j: int, g: Array, v: Array, gains: Array) -> float:
    add_held(filters.held[j], filters.weights[j], v, gains, 0, filters.status[j]["held"])
    return dot(g[: len(v)], gains).real


@subkernel
def _prepare(filters: Filters, j: int, level: complex, rows: Array) -> None:
    """Multiply the stored matrix by these samples, whose intercept's column is `level`."""
    inputs, products = filters.inputs[: filters.status[j]["size"]], filters.products[j]
    columns, centre = filters.columns[j], filters.centre
    for lane in range(len(rows)):
        inputs[0, lane] = level
        for i in range(1, len(inputs)):
            inputs[i, lane] = (rows[lane, columns[i] - 1] - centre[columns[i]]).conjugate()
    for i in range(len(inputs)):
        for lane in range(products.shape[1]):
            products[i, lane] = 0
    _multiply_lanes(filters.covariances[_rows(filters, j)], inputs, products, len(rows))


@subkernel
def downdate(filters: Filters, j: int, factor: float) -> None:
    """P ← P − factor · gains gainsᴴ."""
    status, gains, diagonal = filters.status[j], filters.gains[j], filters.diagonals[j]
    row, filters.weights[j, status["held"]] = filters.held[j, status["held"]], -factor
    for i in range(status["size"]):
        row[i] = gains[i].conjugate()
        diagonal[i] -= factor * square(gains[i])
    status["held"] += 1
    if status["held"] >= most_held(status["size"]):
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
    # The next folds then keep time with the moves of the centre, which void what was made ahead.
    _fold(filters, j)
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
    filters.lanes[j]["end"] = 0
    return _rows(filters, j)


@subkernel
def _fold(filters: Filters, j: int) -> None:
    status, stored = filters.status[j], filters.covariances[_changing(filters, j)]
    weights = filters.weights[j, : status["held"]]
    add_bands(stored[: status["size"]], filters.held[j], weights, filters.panels, 1.0, 0, 1)
    for i in range(status["size"]):
        stored[i, i], filters.widened[j, i] = filters.diagonals[j, i], 0.0
    status["held"] = 0


@subkernel
def _multiply_lanes(stored: Array, inputs: Array, products: Array, lanes: int) -> None:
    """Add stored · inputs to so many lanes of the products, from the lower triangle."""
    size = len(inputs)
    for first in range(0, size, _BLOCK):
        last = min(first + _BLOCK, size)
        for i in range(first, last):
            for k in range(i - i % HEIGHT, i):
                stored[k, i] = stored[i, k].conjugate()
        for left in range(0, last, _BLOCK):
            right = min(left + _BLOCK, last)
            for top in range(first, last, HEIGHT):
                band = stored[top:, left : min(top + HEIGHT, right)]
                _add_band(products, top, lanes, band.T, False, inputs[left:])
            for top in range(left, min(right, last - HEIGHT), HEIGHT):
                below = max(first, top + HEIGHT)
                _add_band(products, top, lanes, stored[below:last, top:], True, inputs[below:])


@subkernel
def _add_band(out: Array, top: int, lanes: int, A: Array, conj: bool, B: Array) -> None:
    lane = 0
    while lanes - lane > 4:
        lane = add_tile(out, top, lane, A, conj, B, 1.0, TINY)
    while lane < lanes:
        lane = add_narrow_tile(out, top, lane, A, conj, B, 1.0, TINY)
