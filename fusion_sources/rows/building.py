"""From the rows that a reader gives to g, with a history for each sensor."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fusion_arrays.samples import HEAVIEST, LIGHTEST, is_weight
from fusion_sources.flags import flag
from fusion_sources.layout.table import Values
from fusion_sources.reading import Reading
from fusion_sources.rows.cadence import Timekeeper
from fusion_sources.rows.history_file import HistoryFile
from fusion_sources.rows.pasts import Offer, Pasts, rows_of_sensors
from fusion_sources.rows.screening import MISSING
from fusion_sources.rows.shares import Shares
from fusion_sources.source import Batch
from fusion_sources.tally import Tally
from fusion_sources.terms import nodes
from fusion_sources.terms.evaluation import Program, State, in_range
from fusion_sources.terms.history import History
from fusion_sources.terms.nodes import Feature
from fusion_sources.terms.recipe import Recipe
from protocol.arrays import Array

if TYPE_CHECKING:
    from fusion_sources.rows.time.clock import Kind


class Builder:
    """Every row takes its place in time, so one with a missing value shifts no lag."""

    def __init__(
        self,
        recipe: Recipe,
        features: Sequence[Feature],
        places: Mapping[str, int],
        reading: Reading,
        aliases: Mapping[str, str],
    ) -> None:
        """`places` has the column of each input that is read. Any other input has no values.

        `aliases` are the source's names for the columns that have others here.
        """
        self.recipe, self.places, self.program = recipe, places, Program(features)
        self._absent = {name for f in features for name in f.node.inputs} - {*places}
        self._reading, self._aliases = reading, aliases
        self._weighted = reading.weight is not None
        self.time = Timekeeper(self.program, reading.timing)
        self._earlier: list[tuple[History, History]] = []
        # It is called whenever all rows that were read have been built.
        self.at_rest: Callable[[], None] | None = None
        # What the terms call y, and where a reader of means has what it has derived.
        y = nodes.column(recipe.target or "")
        self.y = nodes.increase(y).text if recipe.counter else recipe.target
        early = {nodes.derivation(n): n for n in nodes.of_kind(features, "direction", "increase")}
        self._derived = {
            early[own].text: at for at, own in enumerate(reading.derived) if own in early
        }
        self._counter = Program([nodes.named(nodes.increase(y))] * reading.counter)
        marks = {recipe.target: -1} if recipe.target and reading.target else {}
        self.pasts = Pasts([self.program, self._counter], marks | {**places}, reading.timing.every)
        self.restart()

    @property
    def states(self) -> dict[str, State]:
        """By sensor."""
        return self.pasts.states

    @property
    def remembers(self) -> bool:
        return self.program.remembers or self._counter.remembers

    def restart(self) -> None:
        self.pasts.restart()
        self.shares = Shares(self.program.features, self._momentary)
        self._valued: Array = np.zeros(1, bool)  # whether each column has had any value
        self.time.restart()

    def history(self) -> History:
        """Where the rows so far have come to."""
        timed = self.time.kind is not None
        pasts = {sensor: self.pasts.past(sensor) for sensor in self.pasts.sensors}
        pasts = {
            sensor: past._replace(
                times=past.times if timed else (), levels=self.shares.seen(sensor)
            )
            for sensor, past in pasts.items()
        }
        return History(pasts, self.time.kind, self._aliases)

    def origins(self) -> History:
        """What its sensors have gone on from."""
        return History(dict(self.pasts.origins), self.time.kind)

    @contextmanager
    def keeping(self, folder: Path, owner: str, is_complex: bool) -> Iterator[None]:
        """Go on from the last run of the same `owner` that made g in the same way."""
        recipe, texts = self.recipe, sorted(node.text for node in self.program.nodes)
        texts += [self.y or ""] * recipe.counter
        key = owner, texts, recipe.every, is_complex, sorted(recipe.units.items())
        with closing(HistoryFile(folder, key)) as file:
            self.pasts.file = file if self.remembers else None
            yield

    def resume(self, history: History, origins: History | None = None) -> None:
        """Let its sensors go on from an earlier source, as far as their rows follow on it.

        Rows that are that source's once more go on from its `origins`.
        """
        self._earlier.append((history, origins or History()))

    def follow(self, kind: "Kind | None") -> None:
        """Settle which clock the terms follow, once the kind of the source's times is known."""
        if (clock := self.time.follow(kind, self.recipe.clock)) != self.recipe.clock:
            self.recipe = self.recipe.changed(clock=clock)

    def steps(self, values: Values, tally: Tally) -> Iterator[Values]:
        """The same rows in parts of a bounded size, with a row for each empty interval."""
        values = self.time.without_gaps(values)
        if self.pasts.offered is None:
            self.pasts.offered = self._offered(values)
        self.time.check_pace(values)
        self._valued = self._valued | ~np.isnan(values.numbers).all(axis=0)
        count, size = len(values.lines), self.program.batch
        has_past = self.remembers or self.time.kind or self.shares.families or self._aliases
        for start in range(0, count, size):
            rows = np.arange(start, min(count, start + size))
            own = values if count <= size else values.take(rows)
            parts = self.pasts.parts(own, tally, marked=self._reading.doubting)
            for part in parts if has_past else [own]:
                yield self._with_increase(part) if self._reading.counter else part
        if self.at_rest:
            self.at_rest()

    def samples(self, values: Values, tally: Tally) -> tuple[Batch, Array]:
        """The samples that the next rows give, and which rows those are."""
        g, y, weight = self.build(values), values.numbers[:, -1], None
        usable = self.usable(g, values, tally)
        # The reader lets a missing y pass if it is also the input of a lag.
        if self.recipe.target:
            reason = "without a known increase" if self._reading.counter else MISSING
            tally.skip(reason, places_of(values)[usable & np.isnan(y)].tolist(), self.recipe.target)
            usable &= ~np.isnan(y)
        if self._weighted:
            weight = values.numbers[:, -2].real
            valid = is_weight(weight) & (weight == values.numbers[:, -2])
            reason = f"with a weight that is neither 0 nor from {LIGHTEST:g} to {HEAVIEST:g}"
            tally.skip(reason, places_of(values)[usable & ~valid].tolist())
            usable &= valid
        batch, rows = Batch(g, y, weight, values.sensors), np.flatnonzero(usable)
        tally.used += len(rows)
        self.shares.add(values, rows)
        self.pasts.keep(values, rows)
        return batch if usable.all() else batch.take(rows), rows

    def build(self, values: Values) -> Array:
        """g for the next rows. It is NaN or infinite where it has no value."""
        if not self.program.remembers:
            return self.run(values, {})[0]
        if values.sensors is None:
            g, self.states[""] = self.run(values, self.states.get("", {}))
            return g
        g = np.empty((len(values.lines), len(self.program.features)), values.numbers.dtype)
        for sensor, rows in rows_of_sensors(values).items():
            own = values.take(rows)
            g[rows], self.states[sensor] = self.run(own, self.states.get(sensor, {}))
        return g

    def run(
        self,
        values: Values,
        state: State,
        instead: Mapping[str, Array] | None = None,
        program: Program | None = None,
    ) -> tuple[Array, State]:
        """g for one sensor's rows and the state after them, with some inputs given `instead`."""
        numbers = values.numbers
        inputs = {name: numbers[:, at] for name, at in self.places.items()}
        inputs |= dict.fromkeys(self._absent, np.full(len(numbers), np.nan))
        if values.derived is not None:
            inputs |= {name: values.derived[:, at] for name, at in self._derived.items()}
        if self._reading.counter and self.recipe.counter and self.y:
            inputs[self.y] = numbers[:, -1]
        inputs |= instead or {}
        return (program or self.program).run(inputs, self.time.shown(values), state, numbers.dtype)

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

    def _momentary(self, program: Program, values: Values) -> Array:
        return self.run(values, {}, program=program)[0]

    def _offered(self, values: Values) -> dict[str, Offer]:
        offers = {}
        for history, origins in self._earlier:
            for sensor, past in history.pasts.items():
                origin = origins.pasts.get(sensor)
                # Taps without times are those of a signal, which is no sequel to another.
                if self.recipe.terms or self._reading.counter or (self.time.kind and past.times):
                    offers[sensor] = Offer(
                        self.time.placed(past, history.clock),
                        origin and self.time.placed(origin, origins.clock),
                    )
        return {"": offers.popitem()[1]} if values.sensors is None and len(offers) == 1 else offers

    def _with_increase(self, values: Values) -> Values:
        """The rows, with what the target's counter has gained in its place."""
        numbers, (column,) = values.numbers.copy(), self._counter.columns
        if values.derived is not None:
            at = self._reading.derived.index(("increase", self._reading.target or ""))
            numbers[:, -1] = values.derived[:, at]
            return values._replace(numbers=numbers)
        for sensor, rows in rows_of_sensors(values).items():
            gains, self.states[sensor] = self._counter.run(
                {column: numbers[rows, -1]},
                values.lines[rows],
                self.states.get(sensor, {}),
                numbers.dtype,
            )
            numbers[rows, -1] = gains[:, 0]
        return values._replace(numbers=numbers)

    def _reason(self, feature: Feature) -> tuple[str, str]:
        if feature.node.reach:
            for name in sorted(feature.node.inputs & self.places.keys()):
                if not self._valued[self.places[name]]:
                    return MISSING, name
            setting = flag("terms" if self.recipe.terms else "taps")
            return f"without the earlier values that {setting} needs", ""
        plain = feature.node.kind in ("column", "level")
        return MISSING if plain else "with an undefined value", feature.name


def places_of(values: Values) -> Array:
    """Where a tally says that these rows are."""
    return values.lines if values.times is None else values.times
