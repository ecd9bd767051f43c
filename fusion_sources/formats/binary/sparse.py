"""A sparse matrix as columns that are filled with zeros only a block at a time."""

from collections.abc import Iterator

import numpy as np

from protocol.arrays import Array


class SparseVector:
    def __init__(self, length: int, places: Array, values: Array) -> None:
        self._length, self._places, self._values, self.dtype = length, places, values, values.dtype

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, part: slice) -> Array:
        start, stop, _ = part.indices(self._length)
        inside = slice(*np.searchsorted(self._places, [start, stop]))
        dense = np.zeros(stop - start, self.dtype)
        dense[self._places[inside] - start] = self._values[inside]
        return dense


class SparseMatrix:
    """It has as much of an array's manner as it takes to split it into rows or columns."""

    ndim = 2

    def __init__(self, shape: tuple[int, int], rows: Array, columns: Array, values: Array) -> None:
        self.shape, self.size = shape, shape[0] * shape[1]
        self._rows, self._columns, self._values = rows, columns, values

    @property
    def T(self) -> "SparseMatrix":
        return SparseMatrix(self.shape[::-1], self._columns, self._rows, self._values)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[SparseVector]:
        order = np.lexsort((self._columns, self._rows))
        for own in np.split(order, np.searchsorted(self._rows[order], range(1, len(self)))):
            yield SparseVector(self.shape[1], self._columns[own], self._values[own])
