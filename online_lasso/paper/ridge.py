"""Recursive least squares, kept as a triangular factor so that it cannot lose definiteness."""

import math
from typing import Any

import numpy as np

from online_lasso.kernels.jit import Array, bind, kernel, square

RIDGE = 1e-4
# A pivot this small carries no information, and dividing by it would overflow.
_SMALLEST_PIVOT = 1e-140


def new_factor(k: int, dtype: np.dtype[Any]) -> Array:
    """[U | z], with UᴴU = S + RIDGE·I and Uᴴz = s, before any sample."""
    factor = np.zeros((k, k + 1), dtype)
    np.fill_diagonal(factor, math.sqrt(RIDGE))
    return factor


class Ridge:
    """Tracks x = (S + RIDGE·I)⁻¹s, at O(K²) a sample.

    Forgetting fades the ridge with the data, as in textbook RLS. With `fixed` it is topped up
    instead, which costs O(K³) an instance.
    """

    def __init__(self, k: int, dtype: np.dtype[Any], forgetting: float, *, fixed: bool) -> None:
        self.factor = new_factor(k, dtype)
        self._keep = math.sqrt(forgetting)
        self._top_up = math.sqrt((1 - forgetting) * RIDGE) if fixed else 0.0
        matrix, sizes = self.factor, np.zeros(0, np.int64)
        self._run = bind(_run, matrix, 0.0, 0.0, matrix, matrix[0], sizes, matrix)

    def solve_each(self, rows: Array, y: Array, sizes: Array) -> Array:
        """Apply instances, and return the solution after each."""
        solutions = np.zeros((len(sizes), len(self.factor)), self.factor.dtype)
        self._run(self.factor, self._keep, self._top_up, rows, y, sizes, solutions)
        return solutions


@kernel
def _run(
    U: Array, keep: float, top_up: float, rows: Array, y: Array, sizes: Array, solutions: Array
) -> None:
    first = 0
    for instance in range(len(sizes)):
        last = first + sizes[instance]
        add_instance(U, keep, top_up, rows[first:last], y[first:last])
        solve(U, solutions[instance])
        first = last


@kernel
def add_instance(U: Array, keep: float, top_up: float, rows: Array, y: Array) -> float:
    """Scale the factor by `keep` and add samples. Return what they add to the least misfit."""
    K, misfit = len(U), 0.0
    row = np.zeros(K + 1, U.dtype)
    if keep != 1:
        for k in range(K):
            tail = U[k, k:]
            factor = keep if tail[0].real > _SMALLEST_PIVOT else 0.0
            for j in range(len(tail)):
                tail[j] *= factor
    for k in range(K if top_up else 0):
        for j in range(K + 1):
            row[j] = top_up if j == k else 0
        _rotate_in(U, row)
    for i in range(len(y)):
        for j in range(K):
            row[j] = rows[i, j]
        row[K] = y[i]
        _rotate_in(U, row)
        misfit += square(row[K])
    return misfit


@kernel
def solve(U: Array, x: Array) -> None:
    K = len(U)
    for k in range(K - 1, -1, -1):
        total, tail, solved = U[k, K], U[k, k + 1 : K], x[k + 1 :]
        for j in range(len(tail)):
            total -= tail[j] * solved[j]
        x[k] = total * (1 / U[k, k].real) if U[k, k].real > _SMALLEST_PIVOT else 0


@kernel
def _rotate_in(U: Array, row: Array) -> None:
    """Add a row to the factor with Givens rotations. The row is used up."""
    for k in range(len(U)):
        if abs(row[k]) <= _SMALLEST_PIVOT:
            continue
        pivot = math.hypot(U[k, k].real, abs(row[k]))
        cosine, sine = U[k, k].real / pivot, row[k] * (1 / pivot)
        upper, lower = U[k, k:], row[k:]
        for j in range(len(upper)):
            a, b = upper[j], lower[j]
            upper[j] = cosine * a + sine.conjugate() * b
            lower[j] = cosine * b - sine * a
