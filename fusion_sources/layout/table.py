"""What a file of any format comes down to: named columns, read a block of rows at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fusion_sources.layout.contents import Contents
from fusion_sources.layout.decimals import Column
from fusion_sources.tally import Tally
from protocol.arrays import Array


class Picks(NamedTuple):
    """The columns to read."""

    indices: Sequence[int]  # as numbers
    names: Sequence[str]  # what to call those
    complex: bool = False
    verbatim: Sequence[int] = ()  # as they stand: times, and the names and values of a long table
    apart: bool = False  # text in one column does not cost a row its other values


class Values(NamedTuple):
    """Consecutive time steps."""

    lines: Array  # (N,) where each stands in the file
    numbers: Array  # (N, columns); NaN where there is no number
    tallied: Array  # (N,) whether it has already been said why the row is of no use
    verbatim: Sequence[Column] = ()
    times: Array | None = None  # (N,) in nanoseconds
    sensors: Array | None = None  # (N,) whose each row is
    derived: Array | None = None  # (N, derived) if a reader of means has computed `Reading.derived`
    # With `Reading.doubting`:
    stale: Array | None = None  # (N, columns) whether a value is much older than is usual
    runs: Array | None = (
        None  # (N, 2) its sensor's rows since their start, and since their last gap
    )

    def take(self, rows: Array) -> "Values":
        """The rows of these indices."""
        arrays = {key: v[rows] for key, v in self._asdict().items() if isinstance(v, np.ndarray)}
        verbatim = [[column[row] for row in rows.tolist()] for column in self.verbatim]
        return self._replace(verbatim=verbatim, **arrays)


def concatenated(blocks: Sequence[Values]) -> Values:
    arrays = {
        key: np.concatenate([getattr(block, key) for block in blocks])
        for key, value in blocks[0]._asdict().items()
        if isinstance(value, np.ndarray)
    }
    columns = zip(*(block.verbatim for block in blocks), strict=True)
    verbatim = [[cell for part in parts for cell in part] for parts in columns]
    return blocks[0]._replace(verbatim=verbatim, **arrays)


class Table(Protocol):
    label: str
    names: list[str]  # empty for a column that has none
    unit: str  # what `Values.lines` counts
    rate: float | None  # rows a second, if the file says
    notes: list[str]  # what the user should know about the choices made
    live: bool

    @property
    def done(self) -> float | None:
        """The share that the latest pass has read, if known."""

    def survey(self, anchor: int, choosing: bool) -> list[Contents]:
        """Look ahead at the rows that have a value in the column `anchor`. Comes before reading."""

    def values(self, picks: Picks, tally: Tally) -> Iterator[Values]: ...
