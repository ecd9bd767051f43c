"""A filter's covariance P. Its latest rank-one update waits for the next product:

    P = stored − pending · gains gainsᴴ

So a sample reads and writes the stored triangle once.
"""

import numpy as np

from online_lasso.kernels.jit import square, subkernel
from online_lasso.tracking.bank.filters import Filters


@subkernel
def place(filters: Filters, j: int, row: int, column: int) -> int:
    """Where an element on or below the diagonal is stored."""
    index: int = filters.starts[j] + row * (row + 1) // 2 + column
    return index


@subkernel
def variance_of(filters: Filters, j: int, slot: int) -> float:
    stored = filters.covariances[place(filters, j, slot, slot)].real
    variance: float = stored - filters.status[j]["pending"] * square(filters.gains[j, slot])
    return variance


@subkernel
def element(filters: Filters, j: int, row: int, column: int) -> complex:
    stored = filters.covariances[place(filters, j, max(row, column), min(row, column))]
    waiting: complex = filters.status[j]["pending"] * filters.gains[j, row]
    value: complex = stored if row >= column else stored.conjugate()
    gain: complex = filters.gains[j, column]
    return value - waiting * gain.conjugate()


@subkernel
def multiply(filters: Filters, j: int) -> float:
    """Set the gains to P·conj(g), for g in `filters.g`. Return the variance of g·x."""
    status, g, out = filters.status[j], filters.g, filters.gains[j]
    P, start, old = filters.covariances, filters.starts[j], filters.spare
    pending, size = status["pending"], status["size"]
    for i in range(size):
        old[i], out[i] = out[i].conjugate(), 0
    # Two rows a pass, so that the vectors are read half as often.
    first = size % 2
    if first:
        P[start] = P[start].real - pending * square(old[0])
        out[0] += P[start] * g[0].conjugate()
    # Going back and forth starts each product with the rows that the last one left in cache.
    backwards = status["age"] % 2 == 1
    for step in range(0, size - first, 2):
        i = size - 2 - step if backwards else first + step
        a = P[start + i * (i + 1) // 2 :]
        b = a[i + 1 :]
        fa, fb = pending * old[i].conjugate(), pending * old[i + 1].conjugate()
        ga, gb = g[i], g[i + 1]
        sa = sb = g.dtype.type(0)
        for k in range(np.uint64(i)):
            ak, bk, gk = a[k] - fa * old[k], b[k] - fb * old[k], g[k].conjugate()
            a[k], b[k] = ak, bk
            sa += ak * gk
            sb += bk * gk
            out[k] += (ak * ga + bk * gb).conjugate()
        aa, bb = (a[i] - fa * old[i]).real, (b[i + 1] - fb * old[i + 1]).real
        ba = b[i] - fb * old[i]
        a[i], b[i], b[i + 1] = aa, ba, bb
        out[i] += sa + (aa * ga + ba * gb).conjugate()
        out[i + 1] += sb + ba * ga.conjugate() + bb * gb.conjugate()
    status["pending"], variance = 0.0, 0.0
    for i in range(size):
        variance += (g[i] * out[i]).real
    return variance


@subkernel
def widen(filters: Filters, j: int, slot: int, variance: float) -> None:
    filters.covariances[place(filters, j, slot, slot)] += variance


@subkernel
def narrow(filters: Filters, j: int, slot: int, factor: float) -> None:
    """Multiply a slot's deviation by `factor`, and keep its correlations."""
    for k in range(slot + 1):
        filters.covariances[place(filters, j, slot, k)] *= factor
    for i in range(slot, filters.status[j]["size"]):
        filters.covariances[place(filters, j, i, slot)] *= factor
    filters.gains[j, slot] *= factor


@subkernel
def new_row(filters: Filters, j: int, slot: int, variance: float) -> None:
    """Give a slot this variance, and no correlation with those before it."""
    for k in range(slot + 1):
        filters.covariances[place(filters, j, slot, k)] = variance if k == slot else 0.0
    filters.gains[j, slot] = 0


@subkernel
def move_last(filters: Filters, j: int, slot: int) -> None:
    """Put the last slot's row and column in the place of another's."""
    P, last = filters.covariances, filters.status[j]["size"] - 1
    source = place(filters, j, last, 0)
    for k in range(slot):
        P[place(filters, j, slot, k)] = P[source + k]
    for i in range(slot + 1, last):
        P[place(filters, j, i, slot)] = P[source + i].conjugate()
    P[place(filters, j, slot, slot)] = P[source + last]
    filters.gains[j, slot] = filters.gains[j, last]


@subkernel
def copy_covariance(filters: Filters, source: int, target: int) -> None:
    """Give one filter the covariance of another. Both have all columns."""
    P, starts = filters.covariances, filters.starts
    filters.status[target]["pending"] = filters.status[source]["pending"]
    for slot in range(filters.status[source]["size"]):
        filters.gains[target, slot] = filters.gains[source, slot]
    for k in range(starts[source + 1] - starts[source]):
        P[starts[target] + k] = P[starts[source] + k]
