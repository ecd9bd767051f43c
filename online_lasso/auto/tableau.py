"""Least squares on a subset of the columns, from their sums, by the sweep operator.

The sums are S = Σ conj(v) vᵀ, where v is a sample's K columns and then its targets. Sweeping the
subset A, with B for all the rest, turns

    S_AA  S_AB        S_AA⁻¹          S_AA⁻¹ S_AB
    S_BA  S_BB  into  −S_BA S_AA⁻¹    S_BB − S_BA S_AA⁻¹ S_AB

and sweeping a column again takes it out (Goodnight, 1979). Only the rows of the targets and of the
subset are kept, and the diagonal. They tell what any column's entry, exit or exchange would do to
the squared errors, and each such move costs O(size · K).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.factor import FADED, copy, unit_vector
from online_lasso.kernels.gram import Gram, aligned_zeros, multiply_part
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.kernels.struct import Struct

# Sweeps lose more digits than a factor does. A column is dependent if the subset explains all but
# the first share of its sum of squares, and a squared error below the second share is rounding.
_DEPENDENT, _ROUNDING = 1e-8, 1e-12
# The variance inflation factor up to which a subset may grow.
_MOST_INFLATION = 1e6
# Equal columns must not be told apart by rounding, which depends on their units.
CLEARLY_MORE = 1 + 1e-6

_TALLY = np.dtype([("size", "i8"), ("targets", "i8"), ("nonnegative", "i8"), ("work", "f8")])


@dataclass(frozen=True, eq=False)
class Tableau(Struct):
    tally: Array  # one _TALLY, where `work` counts the numbers that were passed over
    columns: Array  # (capacity,) the subset
    rows: Array  # (targets + capacity, K + targets) those of the targets, then of the subset
    diagonal: Array  # (K + targets,) the sums of squares that the subset leaves
    least: Array  # (K + targets,) below this they count as none. It is infinite in the subset.
    weights: Array  # (targets,) one over each squared error, so that gains have no unit
    gains: Array  # (K,) scratch
    unit: Array  # (K + targets,) scratch
    product: Array  # (K + targets,) scratch


def new_tableau(k: int, targets: int, dtype: np.dtype[Any], capacity: int) -> Tableau:
    width = k + targets
    return Tableau(
        tally=np.array([(0, targets, 0, 0.0)], _TALLY),
        columns=np.zeros(capacity, np.int64),
        rows=aligned_zeros((targets + capacity, width), dtype),
        diagonal=np.zeros(width),
        least=np.zeros(width),
        weights=np.zeros(targets),
        gains=np.zeros(k),
        unit=aligned_zeros((width,), dtype),
        product=aligned_zeros((width,), dtype),
    )


@subkernel
def size_of(tableau: Tableau) -> int:
    return int(tableau.tally[0]["size"])


@subkernel
def contains(tableau: Tableau, column: int) -> bool:
    return bool(tableau.least[column] == math.inf)


@subkernel
def coefficient(tableau: Tableau, position: int, target: int) -> complex:
    value: complex = tableau.rows[len(tableau.weights) + position, len(tableau.gains) + target]
    return value


@subkernel
def misfit(tableau: Tableau, target: int) -> float:
    """A target's squared error."""
    place = len(tableau.gains) + target
    return float(max(tableau.diagonal[place], tableau.least[place]))


@subkernel
def is_exact(tableau: Tableau) -> bool:
    """Whether only rounding is left of every target."""
    left = 0
    for place in range(len(tableau.gains), len(tableau.diagonal)):
        left += tableau.diagonal[place] > tableau.least[place]
    return left == 0


@subkernel
def is_strained(tableau: Tableau, gram: Gram) -> bool:
    """Whether the subset is so nearly dependent that more columns would cost too many digits."""
    inflated = 0
    for i in range(size_of(tableau)):
        column = tableau.columns[i]
        variance = tableau.rows[len(tableau.weights) + i, column].real
        inflated += not variance * gram.diagonal[column] < _MOST_INFLATION
    return inflated > 0


@subkernel
def loss(tableau: Tableau, position: int) -> float:
    """By what shares the squared errors would grow without a column, summed over the targets."""
    total = 0.0
    precision = 1 / tableau.rows[len(tableau.weights) + position, tableau.columns[position]].real
    for target in range(len(tableau.weights)):
        x = coefficient(tableau, position, target)
        total += (x * precision * x.conjugate()).real * tableau.weights[target]
    return total


@subkernel
def clear(tableau: Tableau, gram: Gram) -> None:
    """Start from the sums, with no column."""
    K, tableau.tally[0]["size"] = len(tableau.gains), 0
    copy(gram.diagonal, tableau.diagonal)
    for k in range(len(gram.diagonal)):
        tableau.least[k] = (_DEPENDENT if k < K else _ROUNDING) * gram.diagonal[k] + FADED
    for target in range(len(tableau.weights)):
        _read_row(tableau, gram, K + target, tableau.rows[target])
        tableau.weights[target] = 1 / misfit(tableau, target)


@subkernel
def add(tableau: Tableau, gram: Gram, column: int) -> None:
    """Let a column in, unless it is in, or dependent, or there is no room."""
    size, targets, rows = size_of(tableau), len(tableau.weights), tableau.rows
    if size == len(tableau.columns) or not tableau.diagonal[column] > tableau.least[column]:
        return
    row, sums = rows[targets + size], tableau.product
    _read_row(tableau, gram, column, row)
    for i in range(size):
        row[tableau.columns[i]] = 0
    # Two rows a pass. If their number is odd, the last stands in again at no weight.
    for i in range(0, size, 2):
        j = min(i + 1, size - 1)
        a, first = sums[tableau.columns[i]].conjugate(), rows[targets + i]
        b, second = sums[tableau.columns[j]].conjugate() * (j - i), rows[targets + j]
        for k in range(len(row)):
            row[k] -= a * first[k] + b * second[k]
    row[column] = tableau.diagonal[column]
    tableau.columns[size], tableau.tally[0]["size"] = column, size + 1
    _sweep(tableau, size, -1.0)
    tableau.least[column] = math.inf


@subkernel
def remove(tableau: Tableau, gram: Gram, position: int) -> None:
    """Take a column out. It changes places with the last, and so stays just beyond the subset."""
    last, targets, column = size_of(tableau) - 1, len(tableau.weights), tableau.columns[position]
    _sweep(tableau, position, 1.0)
    tableau.diagonal[column] = tableau.rows[targets + position, column].real
    tableau.least[column] = _DEPENDENT * gram.diagonal[column] + FADED
    copy(tableau.rows[targets + last], tableau.rows[targets + position])
    tableau.columns[position], tableau.columns[last] = tableau.columns[last], column
    tableau.tally[0]["size"] = last


@subkernel
def best_entry(tableau: Tableau, position: int, to_beat: float) -> tuple[int, float]:
    """The column that would lower the squared errors most, and by what shares, if over `to_beat`.

    It takes the place of the column at `position`, unless that is the subset's size. The gain
    then counts from the subset without that one. The column is −1 if there is none.
    """
    rows, gains, diagonal, least = tableau.rows, tableau.gains, tableau.diagonal, tableau.least
    row, column, variance = rows[0], 0, 0.0
    if position < size_of(tableau):
        row, column = rows[len(tableau.weights) + position], tableau.columns[position]
        variance = 1 / row[column].real
    lowest = 0.0 if tableau.tally[0]["nonnegative"] else -math.inf
    for target in range(len(tableau.weights)):
        own, root = rows[target], math.sqrt(tableau.weights[target])
        share = -own[column] * variance
        for k in range(len(gains)):
            pull = (own[k] + share * row[k]) * root
            gains[k] = (gains[k] if target else 0) + (square(pull) if pull.real > lowest else 0)
    better = 0
    for k in range(len(gains)):
        left = diagonal[k] + variance * square(row[k])
        better += (gains[k] > to_beat * left) & (left > least[k])
    best = -1
    for k in range(len(gains) if better else 0):
        left = diagonal[k] + variance * square(row[k])
        if gains[k] > to_beat * left and left > least[k]:
            best, to_beat = k, gains[k] / left * CLEARLY_MORE
    tableau.tally[0]["work"] += (1 + len(tableau.weights)) * len(gains)
    return best, to_beat


@subkernel
def _read_row(tableau: Tableau, gram: Gram, column: int, row: Array) -> None:
    """Write a row of S, and leave its conjugate in `product`."""
    unit_vector(tableau.unit, column)
    multiply_part(gram, tableau.unit, tableau.product, 0)
    for k in range(len(row)):
        row[k] = tableau.product[k].conjugate()
    tableau.tally[0]["work"] += (size_of(tableau) + 2 * gram.tally[0]["held"] + 16) * len(row)


@subkernel
def _sweep(tableau: Tableau, position: int, sign: float) -> None:
    """The `sign` is that of the change in the sums of squares."""
    targets, column, diagonal = len(tableau.weights), tableau.columns[position], tableau.diagonal
    row = tableau.rows[targets + position]
    inverse = 1 / row[column].real
    for k in range(len(row)):
        scaled = row[k] * inverse
        diagonal[k] += sign * (scaled * row[k].conjugate()).real
        row[k] = scaled
    row[column] = inverse
    for i in range(targets + size_of(tableau)):
        if i != targets + position:
            other = tableau.rows[i]
            share, other[column] = other[column], 0
            for k in range(len(row)):
                other[k] -= share * row[k]
    for target in range(targets):
        tableau.weights[target] = 1 / misfit(tableau, target)
    tableau.tally[0]["work"] += (targets + size_of(tableau)) * len(row)
