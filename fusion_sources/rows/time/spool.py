"""Rows that a file has in another order than that of time wait on disk, not in memory."""

import pickle
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import chain
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from fusion_sources.reading import DAY
from fusion_sources.rows.time.order import Piece, together

_ROWS = 4096


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._starts: dict[int, list[int]] = defaultdict(list)

    def add(self, key: int, piece: Piece) -> None:
        self._starts[key].append(self._file.seek(0, 2))
        pickle.dump(piece, self._file)

    def read(self, key: int, backward: bool = False) -> Iterator[Piece]:
        pieces: list[Piece] = []
        rows = 0
        for start in self._starts[key][:: -1 if backward else 1]:
            self._file.seek(start)
            piece = pickle.load(self._file)  # from this process's own file, which has no name
            pieces.append(piece.take(slice(None, None, -1)) if backward else piece)
            if (rows := rows + len(piece.times)) >= _ROWS:
                yield together(pieces)
                pieces, rows = [], 0
        if pieces:
            yield together(pieces)


@contextmanager
def spool() -> Iterator[Spool]:
    with TemporaryFile() as file:
        yield Spool(file)


def oldest_first(pieces: Iterator[Piece]) -> Generator[Piece, None, None]:
    """Turn a file round if it starts with its newest rows."""
    first = next((piece for piece in pieces if len(piece.times)), None)
    if first is None:
        return
    steps = np.diff(first.times)
    if first.times.min() >= 0 and first.times.max() <= DAY:  # times of day go back at midnight
        steps = steps[np.abs(steps) < DAY // 2]
    if (steps < 0).sum() <= 2 * (steps > 0).sum():
        yield from chain([first], pieces)
        return
    with spool() as held:
        for piece in chain([first], pieces):
            held.add(0, piece)
        yield from held.read(0, backward=True)
