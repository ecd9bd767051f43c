"""What must be computed from each reading before a mean is taken: directions and increases."""

from collections.abc import Sequence

import numpy as np

from fusion_sources.rows.joins.samplers import Plan
from fusion_sources.rows.time.piece import Piece
from fusion_sources.terms.counters import Gains
from fusion_sources.terms.evaluation import of_degrees
from protocol.arrays import Array

# A gain tells of an interval if it was made within this many intervals' length.
_NEAR = 1.5


class Derived:
    """Adds columns to the right of a join's own, and makes the plan's `derived` from their sums.

    A sine or a cosine has one. A counter has three: its gains, those of them that were made in a
    short time, and that time.
    """

    def __init__(self, plan: Plan, every: int) -> None:
        self._wanted, self._every = plan.derived, every
        self.sources = [*range(len(plan.names))]  # the column that each is computed from
        self._starts = []
        for function, column in self._wanted:
            self._starts.append(len(self.sources))
            self.sources += [column] * (3 if function == "increase" else 1)
        self._counters: dict[int, Gains] = {}

    def widened(self, columns: Sequence[int], piece: Piece) -> tuple[Sequence[int], Piece]:
        places, numbers = [*columns], [piece.numbers]
        for (function, column), start in zip(self._wanted, self._starts, strict=True):
            if column in columns:
                values = piece.numbers[:, columns.index(column)]
                if function == "increase":
                    numbers.append(self._gains(column, values.real, piece.times))
                else:
                    numbers.append(of_degrees(function, values)[:, np.newaxis])
                places += range(start, start + numbers[-1].shape[1])
        if len(numbers) == 1:
            return columns, piece
        ended = piece.ended[:, [columns.index(self.sources[place]) for place in places]]
        return places, piece._replace(numbers=np.hstack(numbers), ended=ended)

    def forget(self, columns: Sequence[int]) -> list[int]:
        """Return these columns and those that are computed from them."""
        for column in columns:
            self._counters.pop(column, None)
        return np.flatnonzero(np.isin(self.sources, columns)).tolist()

    def finished(self, means: Array, sums: Array, holds: Array, lengths: Array) -> Array:
        """(N, derived) for intervals of these `lengths`. The other arrays have all columns.

        A counter that `holds` between its reports has gained what it reported, or else nothing.
        Any other is taken to have run all through the interval as it did between its readings.
        """
        found = np.empty((len(means), len(self._wanted)), means.dtype)
        for at, ((function, column), start) in enumerate(
            zip(self._wanted, self._starts, strict=True)
        ):
            if function != "increase":
                found[:, at] = means[:, start]
                continue
            gained, lately, time = sums[:, start : start + 3].real.T
            steady = lately * (lengths / np.where(time > 0, time, np.nan))
            found[:, at] = np.where(holds[:, column], gained, steady)
        return found

    def _gains(self, column: int, values: Array, times: Array) -> Array:
        counter, known = self._counters.setdefault(column, Gains()), ~np.isnan(values)
        found = np.full((len(values), 3), np.nan)
        for row, value, time in zip(
            np.flatnonzero(known), values[known].tolist(), times[known].tolist(), strict=True
        ):
            gain, since = counter.step(value, time)
            if gain == gain:
                near = time - since <= _NEAR * self._every
                found[row] = gain, gain * near, (time - since) * near
        return found
