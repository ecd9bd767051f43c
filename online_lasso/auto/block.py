"""A block of unpenalised columns, solved exactly, and the problem that it leaves to the others.

y is the last column of every row and of S. The block's columns are eliminated from S:

    S = Σ weights[i] · conj(rows[i]) rows[i]ᵀ + reduced

where rows[i] is 1 at pivots[i] and 0 at the earlier pivots, and `reduced` is 0 at all of them.
A point has −1 as its last element, so its squared error is pointᴴ · reduced · point. Only the
diagonal of `reduced` and its products with a few points are kept. Each kernel is O(size · K).
"""

from typing import Any, NamedTuple

import numpy as np

from online_lasso.kernels.jit import Array, inlined, square, subkernel

# A sum of squares this small is about to underflow, and counts as none.
FADED = 1e-250


class Block(NamedTuple):
    size: Array  # (1,) how many rows are in use
    rows: Array  # (capacity, K + 1)
    weights: Array  # (capacity,)
    pivots: Array  # (capacity,)
    variances: Array  # (capacity,) the diagonal of the block's inverse, as last computed
    diagonal: Array  # (K + 1,) of `reduced`
    points: Array  # (points, K + 1) values of the penalised elements; the first point has none
    gradients: Array  # (points, K + 1) reduced · point


def new_block(k: int, dtype: np.dtype[Any], capacity: int, points: int) -> Block:
    block = Block(
        size=np.zeros(1, np.int64),
        rows=np.zeros((capacity, k + 1), dtype),
        weights=np.zeros(capacity),
        pivots=np.zeros(capacity, np.int64),
        variances=np.zeros(capacity),
        diagonal=np.zeros(k + 1),
        points=np.zeros((points, k + 1), dtype),
        gradients=np.zeros((points, k + 1), dtype),
    )
    block.points[:, k] = -1
    return block


@subkernel
def absorb(block: Block, row: Array, weight: float, first: int, v: Array) -> None:
    """Add weight · conj(row) rowᵀ, where the row is 0 at the pivots before `first`. v is scratch.

    These are Givens rotations without square roots, which cannot lose definiteness as an
    updated inverse does. What they leave of the row goes to `reduced`.
    """
    rows, weights, pivots, ordered = block.rows, block.weights, block.pivots, _ordered(block)
    for k in range(len(v)):
        v[k] = row[k]
    for i in range(first, block.size[0]):
        lead = v[pivots[i]]
        total = weights[i] + weight * square(lead)
        if lead == 0 or not total > 0:
            v[pivots[i]] = 0
            continue
        keep, take = weights[i] / total, lead.conjugate() * (weight / total)
        start = _start(min(i, ordered), len(v))
        upper, lower = rows[i, start:], v[start:]
        for k in range(len(lower)):
            a, b = upper[k], lower[k]
            upper[k] = keep * a + take * b
            lower[k] = b - lead * a
        rows[i, pivots[i]] = 1
        weights[i] = total
        weight *= keep
    diagonal, points, gradients = block.diagonal, block.points, block.gradients
    for k in range(len(v)):
        diagonal[k] = max(diagonal[k] + (weight * v[k] * v[k].conjugate()).real, 0.0)
    for j in range(len(points)):
        error = v.dtype.type(0)
        for k in range(len(v)):
            error += v[k] * points[j, k]
        error *= weight
        for k in range(len(v)):
            gradients[j, k] += v[k].conjugate() * error


@subkernel
def complete(block: Block, v: Array) -> None:
    """Give the block's elements of v, which are 0, their best values for the others."""
    rows, pivots, ordered = block.rows, block.pivots, _ordered(block)
    for i in range(block.size[0] - 1, -1, -1):
        start, total = _start(min(i, ordered), len(v)), v.dtype.type(0)
        row, tail = rows[i, start:], v[start:]
        for k in range(len(tail)):
            total -= row[k] * tail[k]
        v[pivots[i]] = total


@subkernel
def reduce_product(block: Block, v: Array, product: Array) -> None:
    """Turn `product` from S·v into reduced·v."""
    rows = block.rows
    for i in range(block.size[0]):
        total = v.dtype.type(0)
        for k in range(len(v)):
            total += rows[i, k] * v[k]
        total *= block.weights[i]
        for k in range(len(v)):
            product[k] -= rows[i, k].conjugate() * total
    for i in range(block.size[0]):
        product[block.pivots[i]] = 0


@subkernel
def measure_variance(block: Block, position: int, v: Array) -> None:
    """Bring one of `variances` up to date. v is scratch."""
    rows, variance = block.rows, 0.0
    for k in range(len(v)):
        v[k] = k == block.pivots[position]
    for i in range(position, block.size[0]):
        lead = v[block.pivots[i]]
        variance += square(lead) / block.weights[i]
        for k in range(len(v)):
            v[k] -= lead * rows[i, k]
    block.variances[position] = variance


@inlined
def add_column(block: Block, column: int, unit: Array, product: Array) -> None:
    """Move a column into the block, given its `unit` vector and S·unit. Both are used up."""
    size, weight = block.size[0], block.diagonal[column]
    reduce_product(block, unit, product)
    complete(block, unit)
    for i in range(size):
        block.variances[i] += square(unit[block.pivots[i]]) / weight
    # The kept values never went through the cancellation in `product`.
    product[len(product) - 1] = -block.gradients[0, column].conjugate()
    row = block.rows[size]
    for k in range(len(row)):
        row[k] = product[k].conjugate() * (1 / weight)
    row[column] = 1
    absorb(block, row, -weight, size, unit)
    block.weights[size], block.variances[size], block.pivots[size] = weight, 1 / weight, column
    block.size[0] = size + 1
    block.diagonal[column] = 0
    for j in range(len(block.points)):
        block.points[j, column] = block.gradients[j, column] = 0


@inlined
def remove_column(block: Block, position: int, v: Array) -> None:
    """Take a row out, and add it to those below it as if it were a sample. v is scratch."""
    rows, weight, size = block.rows, block.weights[position], block.size[0] - 1
    for k in range(len(v)):
        v[k] = rows[position, k]
    for i in range(position, size):
        row, below = rows[i], rows[i + 1]
        for k in range(len(v)):
            row[k] = below[k]
        block.weights[i], block.pivots[i] = block.weights[i + 1], block.pivots[i + 1]
        block.variances[i] = block.variances[i + 1]
    block.size[0] = size
    absorb(block, v, weight, position, v)


@subkernel
def is_sound(block: Block, spread: Array) -> bool:
    """False once overflow or underflow has put the block beyond S, whose diagonal is `spread`."""
    broken = 0
    for k in range(len(spread)):
        broken += not block.diagonal[k] <= 2 * spread[k] + FADED
    for i in range(block.size[0]):
        broken += not block.weights[i] <= 2 * spread[block.pivots[i]] + FADED
    return broken == 0


@subkernel
def empty(block: Block, spread: Array, gradient: Array) -> None:
    """Start again from S, given its diagonal and its product with the first point."""
    block.size[0] = 0
    for k in range(len(spread)):
        block.diagonal[k] = spread[k]
        for j in range(len(block.points)):
            block.points[j, k], block.gradients[j, k] = block.points[0, k], gradient[k]


@subkernel
def _ordered(block: Block) -> int:
    """How many of the first rows pivot on the first columns in turn, and so form a triangle."""
    count = 0
    while count < block.size[0] and block.pivots[count] == count:
        count += 1
    return count


@subkernel
def _start(zeros: int, length: int) -> int:
    """Where to start on a row with leading zeros, so that the rest fills whole vector registers."""
    return max(zeros - (zeros - length) % 16, 0)
