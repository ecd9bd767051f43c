"""What the two ways of making samples, `Latest` and `Means`, have in common.

Both take one view of time: a value is known from its own time until the next value of its column,
a word in a value's place, a break in the input, or the age of `max_age`, whichever comes first.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fusion_sources.rows.joins.staleness import Staleness
from fusion_sources.rows.time.piece import Piece
from fusion_sources.tally import Tally
from protocol.arrays import Array


class Steps(NamedTuple):
    times: Array  # (N,); NO_TIME for a step that only marks a gap
    lines: Array  # (N,) of the target
    # (N, columns); NaN where a column has no value. To their right is what the plan asks for:
    # the derived columns, and then 1 or 0 for whether each column's value is stale.
    numbers: Array
    sensors: Array | None = None  # (N,) whose each step is, if there are many


class Plan(NamedTuple):
    """The columns of a join."""

    names: Sequence[str]
    target: int
    dtype: np.dtype
    label: str
    live: bool
    told: set[tuple[str, int]]  # what has been logged of which column, for any sensor
    predicting: bool = False  # the target may never come, so any column's value calls for a sample
    has_y: bool = True  # if not, `target` is just the first input
    derived: Sequence[tuple[str, int]] = ()  # as in `Reading`, each with its column
    staleness: Callable[[], Staleness] | None = None  # if steps are to tell of stale values

    def leads(self, columns: Sequence[int]) -> bool:
        """Whether values of these columns call for samples."""
        return self.predicting or self.target in columns

    def is_news(self, what: str, column: int) -> bool:
        """True only the first time."""
        new = (what, column) not in self.told
        self.told.add((what, column))
        return new


class Sender(NamedTuple):
    """The input that some rows come from."""

    tally: Tally  # which also tells one input from another
    direction: int  # 1 if its lines are in the order of events, -1 if in the opposite, else 0


class Sampler(Protocol):
    @property
    def idle(self) -> bool:
        """Whether no value of the target is waiting."""

    def preview(self, columns: Sequence[int], pieces: Iterable[Piece]) -> None:
        """Look at a file's rows before they are added."""

    def add(self, columns: Sequence[int], piece: Piece, sender: Sender) -> None:
        """Each column's values come in the order of time."""

    def due(self, before: int, final: int) -> Iterator[Steps]:
        """All columns have been heard up to `before`. Ties may still come from `final` on."""

    def forget(self, columns: Sequence[int]) -> None:
        """End these columns' values, since newer ones may have been missed."""

    def rewind(self, time: int) -> None:
        """Start again at an earlier time, with the values that are known. Nothing is waiting."""
