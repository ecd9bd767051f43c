"""What to read from a source, for a recipe that is being made or for one that is given."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from fusion_arrays.names import order_of
from fusion_sources.flags import flag
from fusion_sources.names import folded
from fusion_sources.reading import Reading
from fusion_sources.rows.building import Builder
from fusion_sources.rows.plain import Reader
from fusion_sources.source import SourceError
from fusion_sources.terms import nodes
from fusion_sources.terms.levels import any_value, levels_of
from fusion_sources.terms.nodes import Feature, of_kind
from fusion_sources.terms.recipe import Recipe
from fusion_sources.terms.syntax import PI, counter_in

log = logging.getLogger(__name__)


class Plan:
    """Reads what a recipe needs, besides the columns that the settings name or leave to choose."""

    def __init__(self, reading: Reading, recipe: Recipe) -> None:
        if recipe.terms and recipe.taps > 1 and not (reading.columns or recipe.columns):
            raise SourceError(
                f"{flag('taps')} applies to {flag('columns')}: give those, "
                f"or write a term as lags(…, 0, {recipe.taps - 1})"
            )
        reading = self._with_counter(reading)
        if recipe.target == self._target and reading.counter:
            recipe = recipe.changed(target=reading.target)
        # Without terms, a sensor chooses its own columns, and the center compares them.
        if recipe.terms and not reading.columns:
            reading = replace(reading, columns=())
        else:
            recipe = recipe.changed(columns=())
        self._recipe, self._features = recipe, recipe.features()
        self._ask(reading, self._features, self._features)
        _warn_of_mean_angles(self._features, reading)

    def builder(self, reader: Reader) -> Builder:
        """Once the reader has found the columns."""
        named, places = self._split(reader)
        target, recipe = reader.names[-1], self._recipe
        places |= {name: at for at, name in enumerate(named)}
        recipe = recipe.changed(columns=tuple(named) or recipe.columns, target=target or None)
        recipe = recipe.changed(counter=self.reading.counter)
        units = self._checked_units(reader, {**places, target: -1})
        recipe = recipe.changed(units=units | recipe.units)
        return Builder(recipe, recipe.features(), places, self.reading, reader.aliases)

    @property
    def lookalikes(self) -> list[str]:
        """What has been taken for terms, though it may be a column's name."""
        return [self._target] * self.reading.counter + [PI] * self._recipe.pi

    def _with_counter(self, reading: Reading) -> Reading:
        """For a target such as increase(kWh), the reader is asked for the column."""
        self._target = reading.target or ""
        others = [*reading.others, *filter(None, map(counter_in, reading.others))]
        if self._target in reading.literal or not (column := counter_in(self._target)):
            return replace(reading, others=others)
        column = reading.renames.new(column)
        others = [name for name in others if name != column]
        optional = {*reading.optional, *[column] * (self._target in reading.optional)}
        return replace(reading, target=column, counter=True, others=others, optional=optional)

    def _ask(
        self, reading: Reading, features: Sequence[Feature], needed: Sequence[Feature]
    ) -> None:
        """The inputs of `needed` must be there. Those of other `features` are read if they are."""
        inputs = reading.inputs or _inputs(needed)
        # A level without a coefficient is still a known one.
        texts = {node.value[0] for node in of_kind(features, "level")}
        known = of_kind([*self._features, *features], "level")
        self.levels = levels_of((own for own in known if own.value[0] in texts), reading.missing)
        # The column that each input is read from.
        source = {name: own.column for own in self.levels for name in own.names}
        current = {folded(name) for f in needed for name in f.node.current}
        current |= {*map(folded, [*(reading.columns or ()), reading.target or ""])}
        every, required = _inputs(features), {*inputs}
        optional = {name for name in every if folded(source.get(name, name)) not in current}
        early = of_kind(features, "direction", "increase")
        early += [nodes.increase(nodes.column(reading.target or ""))] * reading.counter
        self.reading = replace(
            reading,
            derived=[*dict.fromkeys(map(nodes.derivation, early))],
            inputs=inputs,
            spare=[name for name in every if name not in required],
            optional=optional | {*reading.optional},
            texts=self.levels,
        )
        # A table is found by the names that stand in it.
        self.opening = replace(self.reading, inputs=[source.get(name, name) for name in inputs])

    def _split(self, reader: Reader) -> tuple[list[str], dict[str, int]]:
        """The columns that the user named or left to choose, and where each input stands."""
        reading, found = self.reading, {*reader.names[:-1]}
        inputs = [*reading.inputs, *filter(found.__contains__, reading.spare)]
        count = len(reader.names) - 1 - len(inputs) - (reading.weight is not None)
        return reader.names[:count], {name: at for at, name in enumerate(inputs, count)}

    def _checked_units(self, reader: Reader, places: Mapping[str, int]) -> dict[str, str]:
        units = {name: reader.units[at] for name, at in places.items() if name and reader.units[at]}
        self._recipe.check_units(units)
        return units


class PlanToPredict(Plan):
    """Makes an estimate's own `features`, of which only the `needed` ones must have a value."""

    def __init__(
        self,
        reading: Reading,
        recipe: Recipe,
        features: Sequence[Feature],
        needed: Collection[int],
        wanted: Collection[int],
        *,
        tabular: bool,
    ) -> None:
        """The `wanted` features are made too, if the source has their columns.

        A `tabular` source is one table, with a row for each step.
        """
        self._recipe, self._features = recipe, list(features)
        reading = self._with_counter(reading)
        reading = replace(
            reading, counter=reading.counter or bool(recipe.counter and reading.target)
        )
        must, may = [features[k] for k in sorted(needed)], [features[k] for k in sorted(wanted)]
        # Only all of a column's levels tell a new value from a known one.
        texts = {node.value[0] for node in of_kind(must + may, "level")}
        may += [nodes.named(own) for own in of_kind(features, "level") if own.value[0] in texts]
        if reading.columns:
            reading = replace(reading, known={})
            # The user has named the numeric columns, which leaves the text ones to find.
            may, must = ([*map(nodes.named, of_kind(own, "level"))] for own in (may, must))
        elif not _inputs(must) and reading.target is None:
            must.append(_pace(features, reading))
        elif tabular and reading.timing.time and {*_inputs(must)} <= {recipe.target}:
            # The rows of a forecast then hold nothing but their times.
            may.append(_pace(features, reading))
        inputs = _inputs(must)
        if reading.target is not None and reading.target != recipe.target:
            inputs = [name for name in inputs if name != recipe.target] or [reading.target]
        self._ask(replace(reading, columns=reading.columns or (), inputs=inputs), must + may, must)

    def builder(self, reader: Reader) -> Builder:
        named, places = self._split(reader)
        places |= self._standing_in(named) if named else {}
        if reader.names[-1] and self._recipe.target and not self._recipe.counter:
            places[self._recipe.target] = len(reader.names) - 1
        self._checked_units(reader, places)
        return Builder(self._recipe, self._features, places, self.reading, reader.aliases)

    @property
    def lookalikes(self) -> list[str]:
        return [] if self._recipe.counter else [self._target] * self.reading.counter

    def _standing_in(self, named: Sequence[str]) -> dict[str, int]:
        """Where each of the estimate's columns stands among those that the user named."""
        known = [node.value for node in of_kind(self._features, "column")]
        own = {*map(folded, named)}
        if len(named) == len(known) and own.isdisjoint(map(folded, known)):
            log.info(
                "taking %s in the estimate's order, since none has one of its names",
                flag("columns"),
            )
            return {name: at for at, name in enumerate(known)}
        if own < {*map(folded, known)}:
            known = [name for name in known if folded(name) in own]
        try:
            order = order_of(named, known) or range(len(known))
        except ValueError as error:
            raise SourceError(f"the columns differ from the estimate's: {error}") from None
        return dict(zip(known, order, strict=True))


def _pace(features: Sequence[Feature], reading: Reading) -> Feature:
    """What tells where the rows are, if a prediction needs no column."""
    if reading.timing.time and not reading.timing.long:
        return nodes.named(any_value(reading.timing.time[0].split("+")[0]))
    for feature in features:
        if feature.node.inputs:
            return feature
    raise SourceError(f"the model reads no column, so name one to follow with {flag('target')}")


def _inputs(features: Sequence[Feature]) -> list[str]:
    """The columns, and then the indicators, since a table is found by its first input."""
    columns = [node.value for node in of_kind(features, "column")]
    return [*columns, *(node.text for node in of_kind(features, "level"))]


def _warn_of_mean_angles(features: Sequence[Feature], reading: Reading) -> None:
    waves = [own for own in of_kind(features, "apply") if own.value in ("sin", "cos", "tan")]
    columns = of_kind(map(nodes.named, waves), "column") if reading.timing.every else []
    for column in columns[:3]:
        log.warning(
            f"{flag('every')} takes the mean of %s before its sine or cosine, and the mean of 350° "
            "and 10° is 180°: if it is an angle in degrees, write direction(%s)",
            *(column.value, column.text),
        )
