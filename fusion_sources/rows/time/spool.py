"""A file's rows wait on disk, not in memory, while they are put in the order of time."""

import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import IO

import numpy as np

from fusion_sources.rows.time.piece import Piece, together
from fusion_sources.source import SourceError

_ROWS, _CELLS = 4096, 2**18


class Spool:
    """Pieces in a temporary file, which many spools may share. It can be read again and again."""

    def __init__(self, file: IO[bytes], pieces: Iterable[Piece] = ()) -> None:
        self._file, self.rows = file, 0
        self._starts: list[int] = []
        for piece in pieces:
            self.add(piece)

    def add(self, piece: Piece) -> None:
        if len(piece.times):
            self._starts.append(self._file.seek(0, 2))
            try:
                pickle.dump(tuple(piece), self._file)
                self._file.flush()
            except OSError as error:
                raise _no_room(error) from None
            self.rows += len(piece.times)

    def __iter__(self) -> Iterator[Piece]:
        return self.read(1)

    def read(self, direction: int) -> Iterator[Piece]:
        """With a direction of -1, the last row comes first."""
        pieces: list[Piece] = []
        rows = 0
        for start in self._starts[::direction]:
            self._file.seek(start)
            # From this process's own file, which has no name.
            pieces.append(Piece(*pickle.load(self._file)).take(slice(None, None, direction)))
            if (rows := rows + len(pieces[-1].times)) >= _size(pieces[-1]):
                yield together(pieces)
                pieces, rows = [], 0
        if pieces:
            yield together(pieces)


def by_time(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """A stable sort. SQLite does it in a temporary database, in bounded memory."""
    # The pieces may be drawn by one thread after another.
    with closing(sqlite3.connect("", check_same_thread=False)) as database:
        try:
            database.execute("CREATE TABLE rows (time INTEGER, row BLOB)")
            layout, size = None, 0
            for piece in pieces:
                layout = np.dtype([("", part.dtype, part.shape[1:]) for part in piece])
                records, size = np.rec.fromarrays(piece, layout), _size(piece)
                rows = np.asarray(records).view(f"V{layout.itemsize}").tolist()
                pairs = zip(piece.times.tolist(), rows, strict=True)
                database.executemany("INSERT INTO rows VALUES (?, ?)", pairs)
            cursor = database.execute("SELECT row FROM rows ORDER BY time, rowid")
            while layout and (found := cursor.fetchmany(size)):
                block = np.frombuffer(b"".join(row for (row,) in found), layout)
                yield Piece(*(block[name].copy() for name in layout.names or ()))
        except sqlite3.OperationalError as error:
            raise _no_room(error) from None


def _size(piece: Piece) -> int:
    return min(_ROWS, 1 + _CELLS // int(piece.numbers.shape[1]))


def _no_room(error: Exception) -> SourceError:
    return SourceError(
        f"cannot be put in the order of time, which takes a temporary file ({error}): "
        "set TMPDIR to a folder with room"
    )
