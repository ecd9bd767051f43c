"""Terms on a table that is in memory."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from numbers import Real
from typing import Any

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
from fusion_sources.terms.recipe import Recipe
from fusion_sources.terms.syntax import PI, TermError, counter_in
from protocol.arrays import Array, wire_dtype


class Terms:
    """Builds g from the columns of a table, as the commands do.

    It follows one stream of rows. Lags and means go on from one call of `transform` to the next,
    so the result is the same however the rows are split among calls.

    Parameters
    ----------
    *terms : str
        Such as ``"a*b"``, ``"poly(a, b, degree=2)"`` or ``"lags(c, 0, 6)"``. See docs/terms.md.
    target : str, optional
        The column of y, or ``"increase(c)"``. Its lags then start at 1, and any use of its
        present value is refused.
    time : str, optional
        The column that cycles and the calendar read: dates and times, ISO 8601 text, Unix time,
        or seconds since some start. By default it is the column named "time", or else the only
        column or pandas index of dates and times.
    zone : str, optional
        The zone whose clock they follow where times have a zone, as Unix time has. By default UTC.

    Raises
    ------
    ValueError
        If a term has a mistake, or the terms give too many columns.

    Examples
    --------
    >>> terms = Terms("a*b", "lags(a, 0, 1)")
    >>> terms.names
    ('a*b', 'a[n]', 'a[n-1]')
    >>> terms.transform({"a": [1, 2], "b": [10, 10]})
    array([[10.,  1., nan],
           [20.,  2.,  1.]])
    >>> terms.transform({"a": [3], "b": [10]})
    array([[30.,  3.,  2.]])
    """

    def __init__(
        self,
        *terms: str,
        target: str | None = None,
        time: str | None = None,
        zone: str | None = None,
    ) -> None:
        if not terms or not all(isinstance(term, str) for term in terms):
            raise TermError('give one or more terms, each as text: Terms("a*b", "log(b)")')
        self._terms, self._target, self._time = terms, target, time
        self._zone = UTC if zone is None else zone_named(zone)
        self._unlisted, self._settled = Recipe(terms=terms).unlisted(), False
        # A stand-in for the levels that the data will tell, so that mistakes show now.
        self._prepare(dict.fromkeys(self._unlisted, ("?",)), Names([]))
        self._state: State = {}

    def __repr__(self) -> str:
        return f"Terms({', '.join(map(repr, self._terms))})"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the K columns of g."""
        if self._unlisted:
            raise TermError(f"the levels of {self._unlisted[0]!r} are known only after transform")
        return tuple(feature.name for feature in self._program.features)

    def reset(self) -> None:
        """Start another stream: forget the earlier rows, but keep the levels."""
        self._state = {}

    def transform(self, frame: Data) -> Any:
        """Compute g for the next rows.

        Parameters
        ----------
        frame : pandas or Polars DataFrame, Arrow table, record array or dict of columns
            N rows. A term ``levels(mode)`` that lists no values takes those of the first call.

        Returns
        -------
        DataFrame or ndarray of shape (N, K)
            A frame of the same library for pandas and Polars, and else an array whose columns
            are `names`. It has NaN where a term has no value, as for a lag before the first row
            or the logarithm of 0. The commands skip such rows.
        """
        inputs, times, dtype = self._inputs(frame)
        program = self._program
        g = np.empty((len(times), len(program.features)), dtype)
        for start in range(0, len(g), program.batch):
            rows = slice(start, start + program.batch)
            part = {name: own[rows] for name, own in inputs.items()}
            values, self._state = program.run(part, times[rows], self._state, dtype)
            g[rows] = _usable(values)
        return _like(frame, g, self.names)

    def _inputs(self, frame: Data) -> tuple[dict[str, Array], Array, Any]:
        """What the program reads from a frame: its inputs, the times, and the type of g."""
        table = _Table(frame)
        if not self._settled:
            labels = {name: {*map(label_of, table.cells(name))} for name in self._unlisted}
            found = {name: tuple(sorted(filter(None, own))) for name, own in labels.items()}
            self._prepare(found, table.names)
            self._unlisted, self._settled = [], True
        program = self._program
        inputs = {name: read_numbers(table[name], repr(name)) for name in program.columns}
        for levels in self._levels:
            indicators = levels.indicators(table.cells(levels.column))
            inputs.update(zip(levels.names, indicators.T, strict=True))
        timing = [self._times(table)] if program.timed else []
        if len(shapes := {own.shape for own in (*inputs.values(), *timing)}) > 1:
            raise ValueError(f"the columns must be of one length, but have the shapes {shapes}")
        if not shapes:
            raise TermError(f"the table {table.names.lacking(PI)}")
        if len(shape := shapes.pop()) != 1:
            raise ValueError(f"a column must have one value for each row, not the shape {shape}")
        dtype = wire_dtype(any(own.dtype.kind == "c" for own in inputs.values()))
        inputs = {name: _usable(np.asarray(own, dtype)) for name, own in inputs.items()}
        return inputs, timing[0] if timing else np.zeros(shape, int), dtype

    def _recipe(self) -> Recipe:
        return self._made

    def _prepare(self, levels: Mapping[str, tuple[str, ...]], columns: Names) -> None:
        """A column's name is never taken for a term."""
        target = self._target
        counter = counter_in(target) if target and not columns.whole(target) else None
        recipe = Recipe(
            terms=self._terms, levels=dict(levels), target=counter or target, counter=bool(counter)
        )
        self._adopt(recipe.changed(pi=recipe.names_pi() and not columns.whole(PI)))

    def _adopt(self, recipe: Recipe) -> None:
        self._made, self._program = recipe, Program(recipe.features())
        self._levels = levels_of(self._program.nodes)

    def _times(self, table: "_Table") -> Array:
        column = table[self._time] if self._time else table.times()
        values = np.atleast_1d(column)
        if values.dtype.kind != "M":
            pairs = [*map(_nanoseconds, values.tolist())]
            times, zoned = np.array(pairs, np.int64).reshape(-1, 2).T
            return np.where(zoned, wall_clock(times, self._zone), times)
        # Polars and Arrow give times in UTC, and keep their zone in the column's type.
        kind, times = _type(column), values.astype("datetime64[ns]").view(np.int64)
        times = np.where(np.isnat(values), NO_TIME, times)
        zoned = getattr(kind, "time_zone", None) or getattr(kind, "tz", None)
        return wall_clock(times, self._zone) if zoned else times


class _Table:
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
        self.names = Names([tidy(str(key)) for key in self._keys])

    def __getitem__(self, name: str) -> Any:
        if len(found := self.names.whole(name)) != 1:
            raise TermError(f"the table {self.names.lacking(name)}")
        return self._frame[self._keys[found[0]]]

    def cells(self, name: str) -> list[Cell]:
        values = np.atleast_1d(as_array(self[name], object)).tolist()
        return ["" if _is_missing(v) else v if isinstance(v, float) else str(v) for v in values]

    def times(self) -> Any:
        if self.names.whole("time"):
            return self["time"]
        columns = [*(self._frame[key] for key in self._keys), getattr(self._frame, "index", None)]
        found = [own for own in columns if re.match("(?i)datetime|timestamp", str(_type(own)))]
        if len(found) != 1:
            raise TermError("the terms need times: name their column with Terms(…, time=NAME)")
        return found[0]


def _nanoseconds(time: Any) -> tuple[int, bool]:
    """A time since 1970, and whether that is in UTC rather than as a wall clock shows it."""
    if _is_missing(time):
        return NO_TIME, False
    if isinstance(time, Real):
        unit = unix_unit(float(time))
        whole = math.floor(time)
        scale = TIME_UNITS.get(unit, SECOND)
        return whole * scale + round((float(time) - float(whole)) * scale), bool(unit)
    moment = time if isinstance(time, datetime) else datetime.fromisoformat(str(time))
    start = datetime(1970, 1, 1, tzinfo=moment.tzinfo and UTC)
    return (moment - start) // timedelta(microseconds=1) * 1000, moment.tzinfo is not None


def _type(column: Any) -> Any:
    return getattr(column, "dtype", getattr(column, "type", None))


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType" or value != value


def _usable(values: Array) -> Array:
    return np.where(in_range(values), values, np.nan)


def _like(frame: Data, g: Array, names: Sequence[str]) -> Any:
    kind = type(frame)
    if hasattr(kind, "iloc"):
        return kind(g, index=frame.index, columns=list(names))
    if hasattr(kind, "get_columns"):
        return kind(dict(zip(names, g.T, strict=True)))
    return g
