"""The recent values of the live columns that all sensors share."""

from collections.abc import Sequence

import numpy as np

from fusion_sources.rows.time.piece import Piece, together
from protocol.arrays import Array

_ROWS = 4096

Pieces = Sequence[tuple[Sequence[int], Piece]]


class History:
    """For the sensors that join later, or that have been silent."""

    def __init__(self) -> None:
        self._series: dict[tuple[int, ...], tuple[Piece, Array]] = {}  # with each row's turn

    def add(self, pieces: Pieces, turn: int) -> None:
        for columns, piece in pieces:
            key, turns = tuple(columns), np.full(len(piece.times), turn)
            if key in self._series:
                old, before = self._series[key]
                kept = _rows_from(old, len(before) - _ROWS)
                piece, turns = together([old.take(kept), piece]), np.append(before[kept], turns)
            self._series[key] = piece, turns

    def since(self, turn: int, time: int) -> Pieces:
        """What came after a turn. Of the rows before a time, only each column's last is given."""
        found = []
        for columns, (piece, turns) in self._series.items():
            if turns[-1] > turn:
                new = piece.take(slice(int(np.searchsorted(turns, turn, "right")), None))
                start = int(np.searchsorted(new.times, time))
                found.append((list(columns), new.take(_rows_from(new, start))))
        return found


def _rows_from(piece: Piece, start: int) -> Array | slice:
    """The rows from `start` on, and those before it whose values still hold there."""
    if start <= 0:
        return slice(None)
    earlier = piece.take(slice(start)).reported
    last = (start - 1 - earlier[::-1].argmax(axis=0))[earlier.any(axis=0)]
    return np.union1d(last, np.arange(start, len(piece.times)))
