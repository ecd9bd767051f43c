"""A caller's data frame: whose each row is and in which order it is learnt; and new frames."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from fusion_arrays.reading import Data, read_numbers
from fusion_arrays.samples import is_weight
from fusion_sources.reading import NO_TIME
from fusion_sources.rows.sensors.groups import group_name
from fusion_sources.rows.sensors.labels import as_id
from fusion_sources.terms.inputs import Table, is_missing, read_times
from protocol.arrays import Array


class Roles(NamedTuple):
    """The columns that are neither inputs nor targets."""

    group: str | None
    time: str | None
    sensor: str | None
    weight: str | None


class Rows(NamedTuple):
    """The rows that have a group, a time and a sensor, where those are asked for.

    They are in the order of their groups, then of their times, and at one time of their sensors.
    """

    places: Array  # (N,) in the frame
    groups: Sequence[str]  # the names of the frame's groups
    codes: Array  # (N,) each row's index in `groups`
    times: Array | None  # (N,) in nanoseconds
    sensors: Array | None
    weights: Array | None  # NaN where it is missing or out of range

    def take(self, rows: Array) -> "Rows":
        return Rows._make(own[rows] if isinstance(own, np.ndarray) else own for own in self)

    @property
    def counts(self) -> Array:
        """Of each group."""
        return np.bincount(self.codes, minlength=len(self.groups))


def read_rows(table: Table, length: int, roles: Roles) -> tuple[Rows, Array]:
    """Also return the index of the group of every row of the frame, which is -1 for none."""
    groups, codes = [""], np.zeros(length, np.int64)
    if roles.group is not None:
        groups, codes = _coded(table[roles.group], roles.group)
    usable, keys, times, sensors, weights = codes >= 0, [codes], None, None, None
    if roles.time is not None:
        times = read_times(table[roles.time])[0]
        usable &= times != NO_TIME
        keys.append(times)
    if roles.sensor is not None:
        names, own = _coded(table[roles.sensor], roles.sensor)
        ids = np.array([*map(as_id, names), ""], object)
        sensors, usable = ids[own], usable & (own >= 0)
        keys += [ids.argsort().argsort()[own]] if times is not None else []
    if roles.weight is not None:
        given = read_numbers(table[roles.weight], repr(roles.weight))
        weights = np.where(is_weight(given.real) & (given.imag == 0), given.real, np.nan)
    # NumPy sorts short integers by counting.
    keys[0] = codes.astype(np.int16) if len(groups) < 2**15 else codes
    order = np.lexsort(keys[::-1])
    rows = Rows(np.arange(length), groups, codes, times, sensors, weights)
    return rows.take(order[usable[order]]), codes


def numeric_columns(frame: Data) -> list[str]:
    if library_of(frame) == "polars":
        kinds = frame.schema.items()
        return [name for name, own in kinds if own.is_numeric() or own.to_python() is bool]
    return [str(name) for name, own in frame.dtypes.items() if own.kind in "biufc"]


def library_of(frame: Data) -> str:
    if hasattr(type(frame), "get_columns"):
        return "polars"
    if hasattr(type(frame), "iloc") and frame.ndim == 2:
        return "pandas"
    advice = ": call its collect() first" if hasattr(frame, "collect_schema") else ""
    advice = ": use sparse_fusion.spark" if hasattr(type(frame), "isStreaming") else advice
    raise TypeError(f"give a pandas or Polars DataFrame, not a {type(frame).__name__}{advice}")


def new_frame(library: str | None, columns: Mapping[str, Any], index: Any = None) -> Data:
    """With no `library`, one that is installed. Polars has null for NaN, and no `index`."""
    library = library or ("pandas" if find_spec("pandas") else "polars")
    module = import_module(library)
    if library == "pandas":
        return module.DataFrame(columns, index)
    return module.DataFrame(columns, nan_to_null=True)


def texts(library: str, names: Sequence[str], codes: Array) -> Any:
    """A column of these names, which is null where the code is -1."""
    module = import_module(library)
    if library == "pandas":
        return module.Series([*names, None]).array.take(codes)
    return module.Series([*names, None], dtype=module.String)[codes]


def _coded(column: Any, what: str) -> tuple[list[str], Array]:
    """The names of a column's different values, and each row's index among those, or -1."""
    if hasattr(column, "factorize"):
        codes, found = column.factorize()
        values = found.tolist()
    else:
        cells = column.to_list()
        places = {value: index for index, value in enumerate(dict.fromkeys(cells))}
        values, codes = [*places], np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
    names = [*map(name_of, values)]
    if all(names) and len({*names}) == len(names):
        return names, codes
    kept = {name: index for index, name in enumerate(filter(None, names))}
    if len(kept) < sum(map(bool, names)):
        raise ValueError(f"{what!r} has different values that read alike: make them all text")
    return [*kept], np.array([*(kept.get(name, -1) for name in names), -1])[codes]


@lru_cache(maxsize=2**16, typed=True)
def name_of(value: object) -> str:
    """That of the group with this value, or "" if the value is missing."""
    if isinstance(value, str):
        return group_name(value)
    return (
        "" if is_missing(value) else group_name(value if isinstance(value, float) else str(value))
    )
