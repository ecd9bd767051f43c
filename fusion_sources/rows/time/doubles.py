"""Telling a row that was written twice from two readings that share a coarse time."""

from collections import OrderedDict

import numpy as np

from fusion_sources.rows.time.piece import Piece
from fusion_sources.tally import Tally

_REMEMBERED = 256


def is_coarse(ties: int, rows: int) -> bool:
    """Whether a clock ticks more slowly than values come. `ties` share a time but no value."""
    return 20 * ties > rows


class Doubles:
    """Remembers the latest rows of one series."""

    def __init__(self, name: str, tally: Tally) -> None:
        self._name, self._tally = name, tally
        self._seen: OrderedDict[int, None] = OrderedDict()
        self._time = 0
        self._latest: dict[int, int] = {}  # by column, the last row that reported nothing else

    def knows(self, piece: Piece, row: int) -> bool:
        return _key(piece, row) in self._seen

    def admit(self, piece: Piece, row: int, coarse: bool) -> bool:
        """Whether the next row in the order of time is new. If it is not, it is counted."""
        time, key = int(piece.times[row]), _key(piece, row)
        # A single value may well repeat by chance. A whole row or message hardly does.
        columns = np.flatnonzero(~np.isnan(piece.numbers[row]) | piece.ended[row]).tolist()
        if len(columns) == 1 and not piece.messages[row]:
            by_chance = coarse and piece.numbers.shape[1] == 1
            doubled = key == self._latest.get(columns[0]) and not by_chance
            self._latest[columns[0]] = key
        else:
            doubled = key in self._seen
        if doubled:
            self._tally.skip("doubled", [int(piece.lines[row])], self._name)
            return False
        if time == self._time and self._seen:
            where = f" in {self._name}" if self._name else ""
            self._tally.aside(f"with a doubled time but other values{where}, which are used")
        self._time, self._seen[key] = time, None
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        return True


def _key(piece: Piece, row: int) -> int:
    cells = piece.numbers[row].tobytes(), piece.ended[row].tobytes()
    return hash((piece.times.item(row), piece.messages.item(row), *cells))
