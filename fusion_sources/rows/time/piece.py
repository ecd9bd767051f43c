"""Rows with their times, as they travel from an input to a join."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocol.arrays import Array


class Piece(NamedTuple):
    """Rows of one series: a wide table, or one name of a long table or of a broker."""

    times: Array  # (N,) in nanoseconds
    bases: Array  # (N,) the `Basis` of each time
    lines: Array  # (N,) where each row stands in its input; values of one message share a line
    numbers: Array  # (N, columns); NaN where there is no number
    ended: Array  # (N, columns) whether a word such as "unavailable" stands in the number's place
    retained: Array  # (N,) whether a broker kept the value from before: it is no new reading
    messages: Array  # (N,) a hash of the message, if it had several values, and else 0

    def take(self, rows: Array | slice) -> "Piece":
        return Piece(*(part[rows] for part in self))

    @property
    def valued(self) -> Array:
        """(N,) whether a row has any number."""
        return np.asarray(~np.isnan(self.numbers).all(axis=1))

    @property
    def reported(self) -> Array:
        """(N, columns) whether a cell starts a value or ends one."""
        return np.asarray(~np.isnan(self.numbers) | self.ended)


def new_piece(times: Array, bases: Array, lines: Array, numbers: Array, ended: Array) -> Piece:
    count = len(times)
    return Piece(times, bases, lines, numbers, ended, np.zeros(count, bool), np.zeros(count, "i8"))


def together(pieces: Sequence[Piece]) -> Piece:
    return Piece(*map(np.concatenate, zip(*pieces, strict=True)))
