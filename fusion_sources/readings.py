"""Receivers' positions and powers, as samples for a power map."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fusion_sources.files import FileSource
from fusion_sources.flags import flag
from fusion_sources.reading import Reading
from fusion_sources.source import Batch, Origin, SourceError, named
from fusion_sources.terms.recipe import Recipe
from power_map.checks import check_decibels, plausible, position_fault
from power_map.grid import Grid
from power_map.site import POSITION
from protocol.arrays import Array

# The columns of a table of readings, unless the user names others.
RECEIVER, POWER, COORDINATES = "receiver", "power", ("lat", "lon")


class Readings(FileSource):
    """A sample's g is a latitude and a longitude, and its y a power in dB.

    Coordinates that are swapped or impossible end the reading of a file. A live source that has
    begun well goes on, since there is no mending its rows.
    """

    def __init__(self, path: str, reading: Reading, grid: Grid) -> None:
        if reading.sensor is None:
            reading = replace(reading, sensor=RECEIVER, sensor_optional=True)
        super().__init__(path, reading)
        self._grid = grid
        if self.features != len(POSITION):
            raise SourceError(f"{flag('columns')} takes two columns for a map: LAT,LON")
        if self.complex:
            raise SourceError(f"{self.tally.label}: a map takes real numbers, not complex ones")
        self.names = POSITION

    @property
    def recipe(self) -> Recipe:
        """The same for all receivers, whatever their columns are called."""
        return Recipe()

    def batches(self) -> Iterator[Batch]:
        return (batch for batch, _ in self.traced())

    def traced(self) -> Iterator[tuple[Batch, Origin]]:
        begun = False
        for batch, (lines, times) in super().traced():
            with named(self.tally.label):
                rows = self._usable(batch, lines, begun)
            if len(rows):
                begun = True
                yield batch.take(rows), Origin(lines[rows], times and [times[i] for i in rows])
        if not begun:
            with named(self.tally.label):
                raise SourceError(f"has no usable row: {'; '.join(self.tally.reasons())}")

    def _usable(self, batch: Batch, lines: Array, begun: bool) -> Array:
        near, sound = self._grid.reaches(batch.g), plausible(batch.y)
        if self.replayable or not (begun or near.any()):
            for row in np.flatnonzero(~near):
                if fault := position_fault(batch.g[row], self._grid):
                    raise SourceError(f"{self.unit} {lines[row]}: the receiver {fault}")
        if not begun:
            try:
                check_decibels(batch.y)
            except ValueError as error:
                raise SourceError(str(error)) from None
        place = f"the map, which is around {self._grid.lat:.4f}, {self._grid.lon:.4f}"
        self.tally.skip(f"far from {place}", lines[~near].tolist())
        self.tally.skip("with a power that cannot be in dB", lines[near & ~sound].tolist())
        self.tally.used -= int(np.sum(~(near & sound)))
        return np.flatnonzero(near & sound)
