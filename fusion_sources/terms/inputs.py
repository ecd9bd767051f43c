"""What terms read from a table that is in memory."""

import re
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np

from fusion_arrays.reading import Data, as_array, read_numbers
from fusion_sources.cells import Cell
from fusion_sources.layout.columns import Names
from fusion_sources.names import tidy
from fusion_sources.reading import NO_TIME, SECOND, TIME_UNITS
from fusion_sources.spans import unix_unit, zone_named
from fusion_sources.terms.cycles import wall_clock
from fusion_sources.terms.evaluation import Program, State, in_range
from fusion_sources.terms.levels import label_of, levels_of
from fusion_sources.terms.nodes import Feature
from fusion_sources.terms.recipe import Recipe
from fusion_sources.terms.syntax import PI, TermError, counter_in
from protocol.arrays import Array, wire_dtype


class Columns(NamedTuple):
    """A program's inputs for N rows."""

    values: Array  # (inputs, N)
    times: Array  # (N,) as the wall clock shows them, if the program reads any

    def take(self, rows: Array | slice) -> "Columns":
        return Columns(self.values[:, rows], self.times[rows])


class Inputs:
    """Computes some features from tables. `time` and `zone` are as for `Terms`."""

    def __init__(self, features: Sequence[Feature], time: str | None, zone: str | None) -> None:
        self.program, self._time = Program(features), time
        self._zone = UTC if zone is None else zone_named(zone)
        self._levels = levels_of(self.program.nodes)
        self.texts = [own.column for own in self._levels]  # the columns that levels are read from
        self._names = [*self.program.columns, *(n for own in self._levels for n in own.names)]

    def read(self, table: "Table", *, optional: Collection[str | None] = ()) -> Columns:
        """An `optional` column that the table lacks has no values."""
        arrays = {
            name: table.numbers(name)
            for name in self.program.columns
            if name not in optional or table.names.whole(name)
        }
        for levels in self._levels:
            indicators = levels.indicators(table.cells(levels.column))
            arrays.update(zip(levels.names, indicators.T, strict=True))
        timing = [self._wall_times(table)] if self.program.timed else []
        if len(shapes := {own.shape for own in (*arrays.values(), *timing)} or table.shapes) > 1:
            raise ValueError(f"the columns must be of one length, but have the shapes {shapes}")
        if not (shapes and (self._names or timing)):
            raise TermError(f"the table {table.names.lacking(PI)}")
        if len(shape := shapes.pop()) != 1:
            raise ValueError(f"a column must have one value for each row, not the shape {shape}")
        dtype = wire_dtype(any(own.dtype.kind == "c" for own in arrays.values()))
        values = np.empty((len(self._names), *shape), dtype)
        for row, name in zip(values, self._names, strict=True):
            row[:] = arrays.get(name, np.nan)
        return Columns(values, timing[0] if timing else np.zeros(shape, int))

    def run(self, columns: Columns, state: State) -> tuple[Array, State]:
        """g (N, K), with NaN where a term has no value, and the state after these rows."""
        program, (values, times) = self.program, columns
        g = np.empty((len(times), len(program.features)), values.dtype)
        for start in range(0, len(g), program.batch):
            rows = slice(start, start + program.batch)
            part = dict(zip(self._names, _usable(values[:, rows]), strict=True))
            found, state = program.run(part, times[rows], state, values.dtype)
            g[rows] = _usable(found)
        return g, state

    def _wall_times(self, table: "Table") -> Array:
        times, zoned = read_times(table[self._time] if self._time else table.times())
        return np.where(zoned, wall_clock(times, self._zone), times) if np.any(zoned) else times


def settled(recipe: Recipe, table: "Table | None") -> Recipe:
    """With what a first table tells: the levels, and which names are columns' and so no terms.

    With no table there are stand-ins, so that mistakes show.
    """
    columns, target = table.names if table else Names([]), recipe.target
    cells = {name: {*table.cells(name)} if table else {"?"} for name in recipe.unlisted()}
    levels = {
        name: tuple(sorted({*filter(None, map(label_of, own))})) for name, own in cells.items()
    }
    counter = counter_in(target) if target and not columns.whole(target) else None
    pi = recipe.names_pi() and not columns.whole(PI)
    return recipe.changed(levels=levels, target=counter or target, counter=bool(counter), pi=pi)


def read_times(column: Any) -> tuple[Array, Array | bool]:
    """In nanoseconds since 1970, and whether each is in UTC, and not as a wall clock shows it."""
    kind = _type(column)
    # Polars and Arrow give times in UTC, and keep their zone in the column's type.
    zoned = bool(getattr(kind, "time_zone", None) or getattr(kind, "tz", None))
    values = np.atleast_1d(np.asarray(column, "datetime64[ns]") if zoned else column)
    if values.dtype.kind == "M":
        times = values.astype("datetime64[ns]").view(np.int64)
        return np.where(np.isnat(values), NO_TIME, times), zoned
    times, in_utc = np.array([*map(_nanoseconds, values.tolist())], np.int64).reshape(-1, 2).T
    return times, in_utc


class Table:
    """A frame's columns by name. Frames are known by their attributes."""

    def __init__(self, frame: Data) -> None:
        keys = (
            frame
            if isinstance(frame, Mapping)
            else getattr(frame, "column_names", None)
            or getattr(getattr(frame, "dtype", None), "names", None)
            or getattr(frame, "columns", None)
        )
        if keys is None:
            raise ValueError(f"terms need named columns, and a {type(frame).__name__} has none")
        self._frame, self._keys = frame, list(keys)
        self.names, self._places = _lookup(tuple(map(str, self._keys)))

    def __getitem__(self, name: str) -> Any:
        if name not in self._places:
            if len(found := self.names.whole(name)) != 1:
                raise TermError(f"the table {self.names.lacking(name)}")
            self._places[name] = found[0]
        return self._frame[self._keys[self._places[name]]]

    def numbers(self, name: str) -> Array:
        column = self[name]
        # NumPy asks a Polars column for much that it is slow to deny.
        is_polars = type(column).__module__.startswith("polars")
        return read_numbers(column.to_numpy() if is_polars else column, repr(name))

    @property
    def shapes(self) -> set[tuple[int, ...]]:
        """That of its first column, if it has one."""
        return {np.shape(self._frame[key]) for key in self._keys[:1]}

    def cells(self, name: str) -> list[Cell]:
        values = np.atleast_1d(as_array(self[name], object)).tolist()
        return ["" if is_missing(v) else v if isinstance(v, float) else str(v) for v in values]

    def times(self) -> Any:
        if self.names.whole("time"):
            return self["time"]
        columns = [*(self._frame[key] for key in self._keys), getattr(self._frame, "index", None)]
        found = [own for own in columns if re.match("(?i)datetime|timestamp", str(_type(own)))]
        if len(found) != 1:
            raise TermError("the terms need times: name their column with Terms(…, time=NAME)")
        return found[0]


@lru_cache(maxsize=64)
def _lookup(keys: tuple[str, ...]) -> tuple[Names, dict[str, int]]:
    """For all frames with these columns: their names, and where those asked for so far stand."""
    return Names([*map(tidy, keys)]), {}


def _nanoseconds(time: Any) -> tuple[int, bool]:
    """A time since 1970, and whether that is in UTC rather than as a wall clock shows it."""
    if is_missing(time):
        return NO_TIME, False
    if isinstance(time, Real):
        unit = unix_unit(float(time))
        whole = int(cast(float, time))  # a float has too few digits for nanoseconds
        scale = TIME_UNITS.get(unit, SECOND)
        return whole * scale + round((float(time) - float(whole)) * scale), bool(unit)
    moment = time if isinstance(time, datetime) else datetime.fromisoformat(str(time))
    start = datetime(1970, 1, 1, tzinfo=moment.tzinfo and UTC)
    return (moment - start) // timedelta(microseconds=1) * 1000, moment.tzinfo is not None


def _type(column: Any) -> Any:
    return getattr(column, "dtype", getattr(column, "type", None))


def is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType" or value != value


def _usable(values: Array) -> Array:
    return values if (fine := in_range(values)).all() else np.where(fine, values, np.nan)
