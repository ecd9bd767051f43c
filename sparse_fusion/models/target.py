"""The models of one target, which share a recipe: from a frame's rows to their samples."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fusion_arrays.samples import Samples
from fusion_center.lockstep import ended_turns
from fusion_sources.rows.sensors.groups import model_name
from fusion_sources.rows.sensors.labels import by_sensor
from fusion_sources.terms import nodes
from fusion_sources.terms.history import Past
from fusion_sources.terms.inputs import Columns, Inputs, Table
from fusion_sources.terms.recipe import Recipe
from online_lasso import forecasting
from online_lasso.forecasting import Forecasts
from protocol.arrays import Array
from sparse_fusion.models.frames import Rows
from sparse_fusion.models.model import Model

# The times of so many rows are kept, from which `predict` tells their pace.
_TIMES = 33


class Outcome(NamedTuple):
    """What became of some of a frame's rows."""

    places: Array  # in the frame
    forecasts: Forecasts
    y: Array
    late: Array = np.zeros(0, int)  # the places of other rows, which came too late


class Target:
    def __init__(self, recipe: Recipe, part: str, time: str | None, zone: str | None) -> None:
        """`part` is what the target adds to its models' names."""
        self.recipe, self._part = recipe, part
        features, y = recipe.features(), nodes.column(recipe.target or "")
        self.names = tuple(feature.name for feature in features)
        # y is computed as a last column of g.
        last = nodes.named(nodes.increase(y) if recipe.counter else y)
        self.inputs = Inputs([*features, last], time, zone)
        self._names: dict[str, str] = {}  # of the models, by group

    def model_names(self, groups: Sequence[str]) -> list[str]:
        known = self._names
        known |= {own: model_name(own, self._part) for own in groups if own not in known}
        return [*map(known.__getitem__, groups)]

    def read(self, table: Table, dtype: np.dtype, optional: Collection[str | None] = ()) -> Columns:
        values, times = self.inputs.read(table, optional=optional)
        if not np.can_cast(values.dtype, dtype):
            raise ValueError("the frame has complex numbers: make the models with dtype=complex")
        return Columns(values.astype(dtype, copy=False), times)

    def update(self, models: Sequence[Model], rows: Rows, columns: Columns) -> Outcome:
        """There is a model for each group. Rows that come after later ones are not learnt."""
        late = rows.places[:0]
        if rows.times is not None and (passed := _late(models, rows)).any():
            rows, late = rows.take(~passed), rows.places[passed]
        g, y = self._built(models, rows, columns, keep=True)
        if rows.weights is not None:
            y = np.where(np.isnan(rows.weights), np.nan, y)
        if not (usable := (g == g).all(axis=1)).all():
            rows, g, y = rows.take(usable), g[usable], y[usable]
        sizes = np.where(y == y, 1, forecasting.UNKNOWN)
        if rows.sensors is not None:
            order, sizes = _in_turns(rows, y == y)
            rows, g, y = rows.take(order), g[order], y[order]
        samples = Samples(g, y, rows.weights, rows.sensors)
        found = forecasting.update_each([own.lasso for own in models], rows.counts, samples, sizes)
        learnt = np.bincount(rows.codes[y == y], minlength=len(models))
        for model, count in zip(models, learnt.tolist(), strict=True):
            model.samples += count
        return Outcome(rows.places, found, y, late)

    def predict(self, models: Sequence[Model | None], rows: Rows, columns: Columns) -> Outcome:
        """A group may have no model."""
        g, y = self._built(models, rows, columns, keep=False)
        usable = (g == g).all(axis=1)
        rows, samples = rows.take(usable), Samples(g, y, rows.weights, rows.sensors).take(usable)
        found = Forecasts.unknown(len(samples.y), y.dtype)
        for model, own in zip(models, _slices(rows), strict=True):
            if model and model.samples:
                forecasting.predict(model.lasso, samples.take(own), found.part(own))
        return Outcome(rows.places, found, samples.y)

    def _built(
        self, models: Sequence[Model | None], rows: Rows, columns: Columns, *, keep: bool
    ) -> tuple[Array, Array]:
        """g and y, with NaN for no value. Lags go on from each model's history."""
        if not self.inputs.program.remembers:
            return self._built_alone(rows.places, columns)
        built = np.empty((len(rows.places), len(self.names) + 1), columns.values.dtype)
        for model, own in zip(models, _slices(rows), strict=True):
            pasts = dict(model.history.pasts) if model else {}
            if rows.times is not None and model and not keep and own.stop > own.start:
                # Rows that were learnt already do not follow the history.
                pasts = pasts if rows.times[own.start] > model.latest else {}
            for sensor, at in _by_sensor(rows, own).items():
                past = pasts.get(sensor, Past({}))
                built[at], state = self.inputs.run(columns.take(rows.places[at]), past.state)
                times = [] if rows.times is None else rows.times[at][-_TIMES:].tolist()
                pasts[sensor] = Past(state, [*dict.fromkeys([*past.times, *times])][-_TIMES:])
            if keep and model:
                model.history = replace(model.history, pasts=pasts)
        return built[:, :-1].copy(), built[:, -1].copy()

    def _built_alone(self, places: Array, columns: Columns) -> tuple[Array, Array]:
        """Where no row needs another, each batch goes from the cache straight to its places."""
        batch, dtype = self.inputs.program.batch, columns.values.dtype
        # The rows that are not wanted all go to a spare one at the end.
        g, y = np.empty((len(places) + 1, len(self.names)), dtype), np.empty(len(places) + 1, dtype)
        targets = np.full(len(columns.times), -1)
        targets[places] = np.arange(len(places))
        for start in range(0, len(targets), batch):
            part = slice(start, start + batch)
            built = self.inputs.run(columns.take(part), {})[0]
            g[targets[part]], y[targets[part]] = built[:, :-1], built[:, -1]
        return g[:-1], y[:-1]


def _late(models: Sequence[Model], rows: Rows) -> Array:
    """Which rows are late. Those are counted, and the models' times move on."""
    assert rows.times is not None
    latest = np.array([model.latest for model in models], np.int64)
    late = rows.times < latest[rows.codes]
    np.maximum.at(latest, rows.codes, rows.times)
    counts = np.bincount(rows.codes[late], minlength=len(models))
    for model, time, count in zip(models, latest.tolist(), counts.tolist(), strict=True):
        model.latest, model.late = time, model.late + count
    return np.asarray(late)


def _in_turns(rows: Rows, known: Array) -> tuple[Array, Array]:
    """An order that makes instances as `fit` does, and the sizes of those, as `update_each` asks.

    An instance ends when a sensor comes again, and within it the sensors are in the order of their
    ids. A row whose y is not `known` goes before the instance that it falls in.
    """
    assert rows.sensors is not None
    opens = np.zeros(len(known), bool)
    for own in _slices(rows):
        learnt = own.start + np.flatnonzero(known[own])
        if len(learnt):
            opens[learnt[np.cumsum([0, *ended_turns(rows.sensors[learnt], set())])]] = True
    instances = opens.cumsum()
    order = np.lexsort((rows.sensors.astype(str), known, instances, rows.codes))
    sizes, known = np.full(len(known), forecasting.UNKNOWN), known[order]
    _, firsts, counts = np.unique(instances[order][known], return_index=True, return_counts=True)
    sizes[known] = forecasting.WITHIN
    sizes[np.flatnonzero(known)[firsts]] = counts
    return order, sizes


def _slices(rows: Rows) -> Iterator[slice]:
    """The rows of each group."""
    ends = rows.counts.cumsum().tolist()
    return map(slice, [0, *ends], ends)


def _by_sensor(rows: Rows, own: slice) -> Mapping[str, Array | slice]:
    if rows.sensors is None:
        return {"": own} if own.stop > own.start else {}
    return {name: own.start + np.array(at) for name, at in by_sensor(rows.sensors[own]).items()}
