"""Sorting the rows of one input by their sensors."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from fusion_sources.rows.sensors.labels import UNLABELLED, by_sensor
from fusion_sources.rows.time.piece import Piece
from fusion_sources.tally import Tally

# The sensor of the rows that name none.
EVERYONE = ""

# By sensor, and then by series.
Blocks = Mapping[str, Mapping[str, Piece]]


class Owners:
    """A column is either each sensor's own, or shared by all, as the weather is.

    It is their own from the first row in which it comes with a sensor, and the target always is.
    """

    def __init__(self, columns: Mapping[str, Sequence[int]], target: int | None, tally: Tally):
        """`columns` has the places of each series in the join."""
        self.columns, self._tally = columns, tally
        self._own = {name: np.array([at == target for at in columns[name]]) for name in columns}

    def apart(self, block: Mapping[str, Piece], sensors: Mapping[int, str] | None) -> Blocks:
        """`sensors` has the label of each line, unless the input has no column of them."""
        if sensors is None:
            return {EVERYONE: block}
        blocks: dict[str, dict[str, Piece]] = defaultdict(dict)
        for name, piece in block.items():
            labels = np.array([sensors[line] for line in piece.lines.tolist()], object)
            named, reported = labels != EVERYONE, piece.reported
            self._own[name] |= reported[named].any(axis=0)
            stray = ~named & reported[:, self._own[name]].any(axis=1)
            self._tally.skip(UNLABELLED, piece.lines[stray].tolist(), name)
            kept = np.flatnonzero(~stray)
            for sensor, rows in by_sensor(labels[kept]).items():
                blocks[sensor][name] = piece.take(kept[rows])
        return blocks

    def places(self, name: str, *, shared: bool) -> list[int]:
        """Which columns of a series are of one kind, going by the rows so far."""
        return np.flatnonzero(self._own[name] != shared).tolist()
