"""Which levels each row has, and which of them a sensor's samples have had."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from fusion_sources.layout.table import Values
from fusion_sources.rows.sensors.labels import by_sensor
from fusion_sources.terms import nodes
from fusion_sources.terms.evaluation import Program
from fusion_sources.terms.levels import any_value
from fusion_sources.terms.nodes import Feature, Node
from protocol.arrays import Array


class Shares:
    """The levels of one column or term make a family. Any other value is one more level of it."""

    def __init__(self, features: Sequence[Feature], run: Callable[[Program, Values], Array]):
        """`run` computes a program's columns for some rows."""
        self.families: dict[str, list[Node]] = defaultdict(list)
        for node in nodes.of_kind(features, "level", "category"):
            if not (node.reach or node.memory):
                self.families[node.value[0]].append(node)
        members = [node for family in self.families.values() for node in family]
        self._program, self._run = Program([*map(nodes.named, members)]), run
        self._starts = np.cumsum([0, *map(len, self.families.values())])[:-1]
        # For each column of `of`: its name, and its family's.
        self.names = [*(node.text for node in members), *(any_value(f).text for f in self.families)]
        self.owners = [*(node.value[0] for node in members), *self.families]
        self._seen: dict[str, Array] = {}

    def of(self, values: Values) -> Array:
        """(N, names): 1 or 0, or with means the share of the interval. NaN if it was not read."""
        shares = self._run(self._program, values).real
        rest = 1 - np.add.reduceat(shares, self._starts, axis=1)
        return np.hstack([shares, rest.round(9)])

    def add(self, values: Values, rows: Array) -> None:
        """Note the levels of the `rows` that have become samples."""
        if not self.families or not len(rows):
            return
        present = self.of(values)[rows] > 0
        sensors = {"": slice(None)} if values.sensors is None else by_sensor(values.sensors[rows])
        for sensor, own in sensors.items():
            self._seen[sensor] = np.logical_or(present[own].any(axis=0), self._seen.get(sensor, 0))

    def seen(self, sensor: str) -> frozenset[str] | None:
        if not self.families:
            return None
        return frozenset(self.names[at] for at in np.flatnonzero(self._seen.get(sensor, ())))
