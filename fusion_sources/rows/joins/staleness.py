"""Telling which values of a sample are much older than their columns' usually get."""

from collections.abc import Collection, Sequence

import numpy as np

from fusion_sources.rows.time.piece import Piece
from protocol.arrays import Array

# A value is stale at this many times the longest of the pauses that came before it, up to so many.
_TOO_OLD, _PAUSES = 3, 8


class Staleness:
    def __init__(self, width: int, exempt: Collection[int], every: int | None) -> None:
        """The `exempt` columns are known to report only their changes."""
        self._times = {at: np.empty(0, np.int64) for at in range(width) if at not in exempt}
        self._width, self._every = width, every or 0

    def add(self, columns: Sequence[int], piece: Piece) -> None:
        for column, values in zip(columns, piece.numbers.T, strict=True):
            if column in self._times:
                times = piece.times[~np.isnan(values)]
                self._times[column] = np.union1d(self._times[column], times)

    def rewind(self) -> None:
        self._times = {column: times[:0] for column, times in self._times.items()}

    def at(self, times: Array) -> Array:
        """(N, columns) for the samples of these times, or of the intervals that start then."""
        stale = np.zeros((len(times), self._width), bool)
        for column, own in self._times.items():
            if len(own) > 2:
                last = np.searchsorted(own, times + max(1, self._every)) - 1
                recent = own[np.maximum(0, last[:, np.newaxis] + np.arange(-_PAUSES, 1))]
                longest = np.diff(recent, axis=1).max(axis=1)
                stale[:, column] = (last > 1) & (times - recent[:, -1] > _TOO_OLD * longest)
                self._times[column] = own[max(0, last[-1] - _PAUSES) :]
        return stale
