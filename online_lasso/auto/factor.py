"""A Cholesky factor of some of S's columns, and the problem that it leaves to the others.

y is the last column of every row and of S. The factor's columns are eliminated from S:

    S = Σ weights[i] · conj(rows[i]) rows[i]ᵀ + reduced

where rows[i] is 1 at pivots[i] and 0 at the earlier pivots, and `reduced` is 0 at all of them.
A point has −1 as its last element, so its squared error is pointᴴ · reduced · point. Only the
diagonal of `reduced` and its products with a few points are kept. Each kernel is O(size · K).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.kernels.gram import HEIGHT, TINY, Gram, add_tile, aligned_zeros, decay
from online_lasso.kernels.jit import Array, dot, square, subkernel
from online_lasso.kernels.struct import Struct

# A sum of squares this small is about to underflow, and counts as none.
FADED = 1e-250
# A column is dependent if the factor explains all but this share of its sum of squares.
DEPENDENT = 1e-11


@dataclass(frozen=True, eq=False)
class Factor(Struct):
    size: Array  # (1,) how many rows are in use
    stale: Array  # (1,) 1 while it lacks samples, and must be made afresh
    turn: Array  # (1,) counts the measurements of `inflation`
    rows: Array  # (capacity, K + 1)
    weights: Array  # (capacity,)
    pivots: Array  # (capacity,)
    # (capacity,) a coefficient's variance times its row's weight, as last measured. Unlike the
    # variance itself it hardly changes as samples come.
    inflation: Array
    diagonal: Array  # (K + 1,) of `reduced`
    points: Array  # (points, K + 1) values of the penalised elements; the first point has none
    gradients: Array  # (points, K + 1) reduced · point


def new_factor(k: int, dtype: np.dtype[Any], capacity: int, points: int) -> Factor:
    return Factor(
        size=np.zeros(1, np.int64),
        stale=np.zeros(1, np.int64),
        turn=np.zeros(1, np.int64),
        rows=aligned_zeros((capacity, k + 1), dtype),
        weights=np.zeros(capacity),
        pivots=np.zeros(capacity, np.int64),
        inflation=np.zeros(capacity),
        diagonal=np.zeros(k + 1),
        points=np.zeros((points, k + 1), dtype),
        gradients=np.zeros((points, k + 1), dtype),
    )


@subkernel
def rotation(weights: Array, i: int, shares: Array, b: int, lead: complex) -> tuple[float, complex]:
    """Move weight from sample b to row i. The row becomes keep · row + take · sample.

    These are Givens rotations without square roots, which cannot lose definiteness as an
    updated inverse does (Gentleman, 1973).
    """
    total = weights[i] + shares[b] * square(lead)
    if lead == 0 or not total > 0:
        return 1.0, 0 * lead
    keep, take = weights[i] / total, lead.conjugate() * (shares[b] / total)
    weights[i] = total
    shares[b] *= keep
    return keep, take


@subkernel
def rotate(row: Array, sample: Array, keep: float, take: complex, lead: complex) -> None:
    for k in range(len(row)):
        a, b = row[k], sample[k]
        row[k] = keep * a + take * b
        sample[k] = b - lead * a


@subkernel
def absorb(
    factor: Factor, samples: Array, shares: Array, leads: Array, count: int, first: int, points: int
) -> None:
    """Add shares[b] · conj(samples[b]) samples[b]ᵀ for `count` samples, and follow some points.

    The samples are 0 at the pivots before `first`. They end as what the factor leaves of them,
    which goes to `reduced`, with `leads` as they were at each pivot when its turn came.
    """
    weights, ordered, width = factor.weights, _ordered(factor), len(factor.diagonal)
    # A few samples stay in the nearest cache while all rows pass them.
    for top in range(0, count, 4):
        bottom = min(top + 4, count)
        for i in range(first, factor.size[0]):
            pivot, start = factor.pivots[i], _start(min(i, ordered))
            row = factor.rows[i, start:]
            for b in range(top, bottom):
                leads[b, i] = samples[b, pivot]
            if not (
                bottom - top == 4
                and _rotate_four(weights, i, row, samples, shares, leads, top, start)
            ):
                for b in range(top, bottom):
                    keep, take = rotation(weights, i, shares, b, leads[b, i])
                    rotate(row, samples[b, start:], keep, take, leads[b, i])
            factor.rows[i, pivot] = 1
            for b in range(top, bottom):
                samples[b, pivot] = 0
    for b in range(count):
        _reduce(factor, samples[b, :width], shares[b], points)


@subkernel
def _rotate_four(
    weights: Array,
    i: int,
    row: Array,
    samples: Array,
    shares: Array,
    leads: Array,
    b: int,
    start: int,
) -> bool:
    """Rotate four samples into a row in one pass, at two thirds of the arithmetic.

    That form would lose digits if the samples outweighed the row. Then do nothing, and say so.
    """
    l0, l1, l2, l3 = leads[b, i], leads[b + 1, i], leads[b + 2, i], leads[b + 3, i]
    w0 = weights[i]
    w1 = w0 + shares[b] * square(l0)
    w2 = w1 + shares[b + 1] * square(l1)
    w3 = w2 + shares[b + 2] * square(l2)
    w4 = w3 + shares[b + 3] * square(l3)
    if not (w4 < 2 * w0 and w0 > FADED):
        return False
    r0, r1, r2, r3 = shares[b] / w1, shares[b + 1] / w2, shares[b + 2] / w3, shares[b + 3] / w4
    t0, t1, t2, t3 = (
        l0.conjugate() * r0,
        l1.conjugate() * r1,
        l2.conjugate() * r2,
        l3.conjugate() * r3,
    )
    shares[b], shares[b + 1], shares[b + 2], shares[b + 3] = r0 * w0, r1 * w1, r2 * w2, r3 * w3
    weights[i] = w4
    s0, s1 = samples[b, start:], samples[b + 1, start:]
    s2, s3 = samples[b + 2, start:], samples[b + 3, start:]
    for k in range(len(row)):
        a = row[k]
        b0 = s0[k] - l0 * a
        a += t0 * b0
        b1 = s1[k] - l1 * a
        a += t1 * b1
        b2 = s2[k] - l2 * a
        a += t2 * b2
        b3 = s3[k] - l3 * a
        row[k], s0[k], s1[k], s2[k], s3[k] = a + t3 * b3, b0, b1, b2, b3
    return True


@subkernel
def _reduce(factor: Factor, v: Array, weight: float, points: int) -> None:
    diagonal, gradient, error = factor.diagonal, factor.gradients[0], -weight * v[len(v) - 1]
    for k in range(len(v)):
        value = v[k].conjugate()
        grown = diagonal[k] + (weight * value * value.conjugate()).real
        diagonal[k], gradient[k] = 0.0 if grown < 0 else grown, gradient[k] + value * error
    for j in range(1, points):
        error, gradient = weight * dot(v, factor.points[j]), factor.gradients[j]
        for k in range(len(v)):
            gradient[k] += v[k].conjugate() * error


@subkernel
def copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@subkernel
def unit_vector(v: Array, column: int) -> None:
    for k in range(len(v)):
        v[k] = 0
    v[column] = 1


@subkernel
def complete(factor: Factor, v: Array) -> None:
    """Give the factor's elements of v, which are 0, their best values for the others."""
    ordered = _ordered(factor)
    for i in range(factor.size[0] - 1, -1, -1):
        start = _start(min(i, ordered))
        v[factor.pivots[i]] = -dot(factor.rows[i, start:], v[start:])


@subkernel
def reduce_product(factor: Factor, v: Array, product: Array) -> None:
    """Turn `product` from S·v into reduced·v."""
    for i in range(factor.size[0]):
        row = factor.rows[i]
        total = factor.weights[i] * dot(row, v)
        for k in range(len(v)):
            product[k] -= row[k].conjugate() * total
    for i in range(factor.size[0]):
        product[factor.pivots[i]] = 0


@subkernel
def eliminate(factor: Factor, v: Array, first: int) -> float:
    """Take the factor's rows from `first` on out of v. Return v's leverage on their columns."""
    leverage, ordered = 0.0, _ordered(factor)
    for i in range(first, factor.size[0]):
        lead, start = v[factor.pivots[i]], _start(min(i, ordered))
        leverage += square(lead) / factor.weights[i]
        row, tail = factor.rows[i, start:], v[start:]
        for k in range(len(tail)):
            tail[k] -= lead * row[k]
    return leverage


@subkernel
def measure_inflation(factor: Factor, position: int, v: Array) -> None:
    """Bring one element of `inflation` up to date. v is scratch."""
    unit_vector(v, factor.pivots[position])
    factor.inflation[position] = factor.weights[position] * eliminate(factor, v, position)


@subkernel
def add_column(factor: Factor, column: int, unit: Array, product: Array) -> None:
    """Move a column into the factor, given its `unit` vector and S·unit. Both are used up."""
    size, weight = factor.size[0], factor.diagonal[column]
    reduce_product(factor, unit, product)
    complete(factor, unit)
    for i in range(size):
        factor.inflation[i] += square(unit[factor.pivots[i]]) * (factor.weights[i] / weight)
    # The kept values never went through the cancellation in `product`.
    product[len(product) - 1] = -factor.gradients[0, column].conjugate()
    row = factor.rows[size]
    for k in range(len(row)):
        row[k] = product[k].conjugate() * (1 / weight)
    row[column] = 1
    _reduce(factor, row, -weight, len(factor.points))
    factor.weights[size], factor.inflation[size], factor.pivots[size] = weight, 1, column
    factor.size[0] = size + 1
    factor.diagonal[column] = 0
    for j in range(len(factor.points)):
        factor.points[j, column] = factor.gradients[j, column] = 0


@subkernel
def refactor(factor: Factor, gram: Gram, size: int, panel: Array) -> None:
    """Give an emptied factor its first `size` pivots again, from an S that holds no rows aside.

    This is a blocked Cholesky decomposition, in O(size² · K) at the speed of a matrix product. It
    stops at a column that has become dependent. `panel` is scratch, with a row for each of a tile.
    """
    S, rows, weights, pivots = gram.folded, factor.rows, factor.weights, factor.pivots
    # The first band takes the rows that fill no tile, since it needs none.
    for bottom in range(size % HEIGHT, size + 1, HEIGHT):
        top = max(bottom - HEIGHT, 0)
        start = left = _start(_ordered(factor))
        for i in range(top, bottom):
            pivot = pivots[i]
            for k in range(len(S)):
                rows[i, k] = (
                    0 if k < start else S[k, pivot].conjugate() if k > pivot else S[pivot, k]
                )
            for r in range(top):
                panel[i - top, r] = -weights[r] * rows[r, pivot]
        while top and left < len(S):
            left = add_tile(rows, top, left, panel[:, :top].T, True, rows, 1.0, TINY)
        for i in range(top, bottom):
            pivot, row = pivots[i], rows[i, start:]
            for r in range(top, i):
                share, earlier = weights[r] * rows[r, pivot].conjugate(), rows[r, start:]
                for k in range(len(row)):
                    row[k] -= share * earlier[k]
            weights[i] = rows[i, pivot].real
            if not weights[i] > DEPENDENT * gram.diagonal[pivot] + FADED:
                return
            decay(row, 1 / weights[i])
            for r in range(i):
                rows[i, pivots[r]] = 0
            rows[i, pivot], factor.size[0] = 1, i + 1
            _reduce(factor, rows[i], -weights[i], 1)
            factor.diagonal[pivot] = factor.gradients[0, pivot] = 0


@subkernel
def remove_column(
    factor: Factor, position: int, samples: Array, shares: Array, leads: Array
) -> None:
    """Take a row out, and add it to those below it as if it were a sample. The rest is scratch."""
    size, shares[0] = factor.size[0] - 1, factor.weights[position]
    copy(factor.rows[position], samples[0])
    for i in range(position, size):
        copy(factor.rows[i + 1], factor.rows[i])
        factor.weights[i], factor.pivots[i] = factor.weights[i + 1], factor.pivots[i + 1]
        factor.inflation[i] = factor.inflation[i + 1]
    factor.size[0] = size
    absorb(factor, samples, shares, leads, 1, position, len(factor.points))


@subkernel
def forget_factor(factor: Factor, share: float, t: int) -> None:
    size = factor.size[0]
    decay(factor.weights[:size], share)
    decay(factor.diagonal, share)
    for j in range(len(factor.points)):
        decay(factor.gradients[j], share)
    if size:
        # A silent column's entries fade too. One row at a time is rid of those near underflow.
        decay(factor.rows[t % size], 1.0)


@subkernel
def is_sound(factor: Factor, spread: Array) -> bool:
    """False once overflow or underflow has put the factor beyond S, whose diagonal is `spread`."""
    broken = 0
    for k in range(len(spread)):
        broken += not factor.diagonal[k] <= 2 * spread[k] + FADED
    for i in range(factor.size[0]):
        broken += not factor.weights[i] <= 2 * spread[factor.pivots[i]] + FADED
    return broken == 0


@subkernel
def _ordered(factor: Factor) -> int:
    """How many of the first rows pivot on the first columns in turn, and so form a triangle."""
    count = 0
    while count < factor.size[0] and factor.pivots[count] == count:
        count += 1
    return count


@subkernel
def _start(zeros: int) -> int:
    """Where to start on a row with leading zeros, so that vectors keep to the cache's lines."""
    return zeros // 8 * 8
