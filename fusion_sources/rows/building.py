"""From the rows that a reader gives to g, with a history for each sensor."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, tzinfo
from typing import TYPE_CHECKING

import numpy as np

from fusion_arrays.samples import HEAVIEST, LIGHTEST, is_weight
from fusion_sources.flags import flag
from fusion_sources.layout.table import Values
from fusion_sources.reading import NO_TIME, Reading
from fusion_sources.rows.screening import MISSING
from fusion_sources.rows.sensors.labels import by_sensor
from fusion_sources.source import Batch, SourceError
from fusion_sources.spans import zone_named
from fusion_sources.tally import Tally
from fusion_sources.terms.cycles import AS_WRITTEN, ELAPSED, wall_clock
from fusion_sources.terms.evaluation import Program, State, in_range
from fusion_sources.terms.nodes import Feature
from fusion_sources.terms.recipe import Recipe
from protocol.arrays import Array

if TYPE_CHECKING:
    from fusion_sources.rows.time.clock import Kind

_CLOCKS = {"LOCAL": AS_WRITTEN, "OF_DAY": AS_WRITTEN, "ELAPSED": ELAPSED}  # by the kind of times
_TOLD = {AS_WRITTEN: "times without a zone", ELAPSED: "times since some start"}


class Builder:
    """Every row takes its place in time, so one with a missing value shifts no lag."""

    def __init__(
        self,
        recipe: Recipe,
        features: Sequence[Feature],
        places: Mapping[str, int],
        reading: Reading,
    ) -> None:
        """`places` has the column of each input that is read. Any other input has no values."""
        self.recipe, self.places, self.program = recipe, places, Program(features)
        self._absent = {name for f in features for name in f.node.inputs} - {*places}
        self._timing, self._weighted = reading.timing, reading.weight is not None
        self._zone: tzinfo = UTC
        self.restart()

    def restart(self) -> None:
        self.states: dict[str, State] = {}  # by sensor
        self._latest: dict[str, int] = {}  # the time of each sensor's latest interval

    def follow(self, kind: "Kind | None") -> None:
        """Settle which clock cycles follow, once the kind of the source's times is known."""
        if kind is None or not self.program.timed:
            return
        zone = self._timing.zone
        own = _CLOCKS.get(kind.name) or str(zone or UTC)
        clock = self.recipe.clock or own
        if own not in _TOLD and (clock not in _TOLD or (clock == AS_WRITTEN and zone)):
            self._zone = zone if zone and clock == AS_WRITTEN else zone_named(clock)
        elif clock != own:
            remedy = "time" if ELAPSED in (own, clock) else "zone"
            raise SourceError(
                f"the model's cycles follow {_TOLD.get(clock, 'times with a zone')}, "
                f"but these are {kind.value}: check {flag(remedy)}"
            )
        self.recipe = self.recipe.changed(clock=clock)

    def steps(self, values: Values) -> Iterator[Values]:
        """The same rows in parts of a bounded size, with a row for each empty interval."""
        if self._timing.every and values.times is not None:
            values = self._without_gaps(values.take(np.flatnonzero(values.times != NO_TIME)))
        count, size = len(values.lines), self.program.batch
        for start in range(0, count, size):
            yield (
                values if count <= size else values.take(np.arange(start, min(count, start + size)))
            )

    def samples(self, values: Values, tally: Tally) -> tuple[Batch, Array]:
        """The samples that the next rows give, and which rows those are."""
        g, y, weight = self.build(values), values.numbers[:, -1], None
        usable = self.usable(g, values, tally)
        # The reader lets a missing y pass if it is also the input of a lag.
        if self.recipe.target:
            tally.skip(
                MISSING, places_of(values)[usable & np.isnan(y)].tolist(), self.recipe.target
            )
            usable &= ~np.isnan(y)
        if self._weighted:
            weight = values.numbers[:, -2].real
            valid = is_weight(weight) & (weight == values.numbers[:, -2])
            reason = f"with a weight that is neither 0 nor from {LIGHTEST:g} to {HEAVIEST:g}"
            tally.skip(reason, places_of(values)[usable & ~valid].tolist())
            usable &= valid
        batch, rows = Batch(g, y, weight, values.sensors), np.flatnonzero(usable)
        tally.used += len(rows)
        return batch if usable.all() else batch.take(rows), rows

    def build(self, values: Values) -> Array:
        """g for the next rows. It is NaN or infinite where it has no value."""
        if values.sensors is None or not self.program.remembers:
            g, self.states[""] = self.run(values, self.states.get("", {}))
            return g
        g = np.empty((len(values.lines), len(self.program.features)), values.numbers.dtype)
        for sensor, rows in by_sensor(values.sensors).items():
            own = values.take(np.array(rows))
            g[rows], self.states[sensor] = self.run(own, self.states.get(sensor, {}))
        return g

    def run(
        self, values: Values, state: State, instead: Mapping[str, Array] | None = None
    ) -> tuple[Array, State]:
        """g for one sensor's rows and the state after them, with some inputs given `instead`."""
        numbers = values.numbers
        inputs = {name: numbers[:, at] for name, at in self.places.items()}
        inputs |= dict.fromkeys(self._absent, np.full(len(numbers), np.nan))
        times = values.lines
        if self.program.timed and values.times is not None:
            times = wall_clock(values.times, self._zone)
        return self.program.run({**inputs, **(instead or {})}, times, state, numbers.dtype)

    def usable(self, g: Array, values: Values, tally: Tally, needed: Array | None = None) -> Array:
        """Which rows have all of g, or its `needed` columns. The others are counted."""
        fine = in_range(g) if needed is None else in_range(g) | ~needed
        usable = fine.all(axis=1)
        if len(rows := np.flatnonzero(~usable & ~values.tallied)):
            features, places = self.program.features, places_of(values)[rows]
            # A term of the row itself is named before a lag.
            lagging = np.array([feature.node.reach > 0 for feature in features])
            causes = (~fine[rows] * (2 - lagging)).argmax(axis=1)
            for k in np.unique(causes).tolist():
                reason, name = self._reason(features[k])
                tally.skip(reason, places[causes == k].tolist(), name)
        return np.asarray(usable & ~values.tallied)

    def _reason(self, feature: Feature) -> tuple[str, str]:
        if feature.node.reach:
            setting = flag("terms" if self.recipe.terms else "taps")
            return f"without the earlier values that {setting} needs", ""
        plain = feature.node.kind in ("column", "level")
        return MISSING if plain else "with an undefined value", feature.name

    def _without_gaps(self, values: Values) -> Values:
        """Put in as many empty rows for a gap as it has intervals, or as the lags reach back."""
        assert values.times is not None
        empty = np.zeros(len(values.times), int)
        sensors = (
            {"": [*range(len(empty))]} if values.sensors is None else by_sensor(values.sensors)
        )
        for sensor, rows in sensors.items() if len(empty) and self.program.reach else ():
            times = values.times[rows]
            # Rounded, since a day may have 23 or 25 hours.
            spans = np.diff(times, prepend=self._latest.get(sensor, times[0])) / self._timing.every
            # A clock that has started again leaves a gap of unknown length.
            empty[rows] = np.where(spans < 0, np.inf, spans.round() - 1).clip(0, self.program.reach)
            self._latest[sensor] = int(times[-1])
        if not empty.any():
            return values
        wide = values.take(np.repeat(np.arange(len(empty)), empty + 1))
        added = np.ones(len(wide.lines), bool)
        added[np.cumsum(empty + 1) - 1] = False
        assert wide.times is not None
        wide.numbers[added], wide.tallied[added], wide.times[added] = np.nan, True, NO_TIME
        return wide


def places_of(values: Values) -> Array:
    """Where a tally says that these rows are."""
    return values.lines if values.times is None else values.times
