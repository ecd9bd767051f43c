"""Which columns are in a block: one enters or leaves by what it does to the squared error."""

from online_lasso.auto.block import Block, absorb, complete, measure_variance, reduce_product
from online_lasso.jit import Array, kernel, square

# A column is dependent if the block explains all but this share of its sum of squares.
DEPENDENT = 1e-11
# A sum of squares this small is about to underflow, and counts as none.
FADED = 1e-250
# Equal columns must not be told apart by rounding, which depends on their units.
_CLEARLY_MORE = 1 + 1e-6


@kernel
def strongest(block: Block, spread: Array, nonnegative: bool) -> tuple[int, float]:
    """The column outside the block that would lower the squared error most, and by how much."""
    diagonal, gradient = block.diagonal, block.gradients[0]
    column, most = -1, 0.0
    for k in range(len(diagonal) - 1):
        if diagonal[k] > DEPENDENT * spread[k] + FADED:
            pull = max(-gradient[k].real, 0.0) if nonnegative else 1.0
            gain = (gradient[k] * (1 / diagonal[k]) * gradient[k].conjugate()).real
            if gain > most * _CLEARLY_MORE and pull > 0:
                column, most = k, gain
    return column, most


@kernel
def enter(block: Block, column: int, unit: Array, product: Array) -> None:
    """Add a column, given its `unit` vector and `product` = S·unit. Both are used up."""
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
    absorb(block, row, -weight, size)
    block.weights[size], block.variances[size], block.pivots[size] = weight, 1 / weight, column
    block.size[0] = size + 1
    block.diagonal[column] = 0
    for j in range(len(block.points)):
        block.points[j, column] = block.gradients[j, column] = 0


@kernel
def weakest(
    block: Block, x: Array, spread: Array, limit: float, nonnegative: bool, scratch: Array
) -> int:
    """The position of a column that must leave, or −1. x is the block's solution.

    It is dependent, or has the wrong sign, or the squared error grows by less than `limit`
    without it.
    """
    for _ in range(3):
        position, least = -1, limit
        for i in range(block.size[0]):
            column = block.pivots[i]
            if not block.weights[i] > 0.1 * (DEPENDENT * spread[column] + FADED):
                return i
            loss = (x[column] * (1 / block.variances[i]) * x[column].conjugate()).real
            if nonnegative and x[column].real < 0:
                loss = -loss
            if loss < least:
                position, least = i, loss
        if position < 0 or least < 0:
            return position
        before = block.variances[position]
        measure_variance(block, position, scratch)
        if block.variances[position] * _CLEARLY_MORE >= before:
            return position
    return -1


@kernel
def leave(block: Block, position: int, v: Array) -> None:
    """Take a row out, and add it to those below it as if it were a sample. v is scratch."""
    rows, weight, size = block.rows, block.weights[position], block.size[0] - 1
    for k in range(len(v)):
        v[k] = rows[position, k]
    for i in range(position, size):
        for k in range(len(v)):
            rows[i, k] = rows[i + 1, k]
        block.weights[i], block.pivots[i] = block.weights[i + 1], block.pivots[i + 1]
        block.variances[i] = block.variances[i + 1]
    block.size[0] = size
    absorb(block, v, weight, position)
