"""What a source leaves for the next one, so that g goes on where its samples ended."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from fusion_sources.reading import NO_TIME
from fusion_sources.source import SourceError
from fusion_sources.terms.evaluation import State
from protocol.arrays import Array
from protocol.codec import describe

# Some rows of a stream, by input.
Rows = Mapping[str, Array]


class Past(NamedTuple):
    """Where one sensor's rows have come to."""

    state: State
    times: Sequence[int] = ()  # of its latest rows, in nanoseconds and without repeats
    # Its first and last few rows. Without times, only they show that a source repeats it.
    first: Rows = MappingProxyType({})
    last: Rows = MappingProxyType({})
    levels: frozenset[str] | None = None  # those that its samples had, if that is known
    sampled: Sequence[int] = ()  # like `times`, of the rows that became samples


@dataclass(frozen=True)
class History:
    pasts: Mapping[str, Past] = field(default_factory=dict)  # by sensor
    clock: str | None = None  # the kind of the times
    names: Mapping[str, str] = field(default_factory=dict)  # the source's, where g has others

    def __or__(self, other: Self) -> Self:
        pasts, names = {**self.pasts, **other.pasts}, {**self.names, **other.names}
        return replace(self, pasts=pasts, clock=other.clock or self.clock, names=names)

    def relabelled(self, labels: Mapping[str, str]) -> Self:
        """The history of these sensors alone, each under its new label."""
        pasts = {new: self.pasts[old] for old, new in labels.items() if old in self.pasts}
        return replace(self, pasts=pasts)

    @property
    def levels(self) -> frozenset[str] | None:
        """The levels that any sensor's samples had, if that is known."""
        known = [past.levels for past in self.pasts.values() if past.levels is not None]
        return frozenset[str]().union(*known) if known else None

    def as_data(self) -> dict[str, Any]:
        """Plain JSON data. docs/predictions.md describes it."""
        sensors = {
            sensor: {
                "state": _as_lists(past.state),
                "times": list(past.times),
                "sampled": list(past.sampled),
                "first": _as_lists(past.first),
                "last": _as_lists(past.last),
                "levels": None if past.levels is None else sorted(past.levels),
            }
            for sensor, past in self.pasts.items()
        }
        return {"version": 1, "sensors": sensors, "clock": self.clock, "names": dict(self.names)}

    @classmethod
    def from_data(cls, data: object) -> Self:
        try:
            given = _History.model_validate(data)
        except ValidationError as error:
            raise SourceError(
                f"the model's history is damaged, or from a later release: {describe(error)}"
            ) from None
        pasts = {
            sensor: Past(
                _as_arrays(own.state),
                own.times,
                _as_arrays(own.first),
                _as_arrays(own.last),
                own.levels,
                own.sampled,
            )
            for sensor, own in given.sensors.items()
        }
        return cls(pasts, given.clock, given.names)


_Times = list[Annotated[int, Field(gt=NO_TIME, lt=2**63)]]
_Lists = dict[str, list[float | tuple[float, float] | None]]


class _Past(BaseModel):
    model_config = ConfigDict(defer_build=True)

    state: _Lists
    times: _Times = []
    sampled: _Times = []
    first: _Lists = {}
    last: _Lists = {}
    levels: frozenset[str] | None = None

    @field_validator("first", "last")
    @classmethod
    def _check_rows(cls, rows: _Lists) -> _Lists:
        if len(lengths := {*map(len, rows.values())}) > 1 or 0 in lengths:
            raise ValueError("the columns must be of one length")
        return rows


class _History(BaseModel):
    model_config = ConfigDict(defer_build=True)

    version: Literal[1]
    sensors: dict[str, _Past]
    clock: str | None = None
    names: dict[str, str] = {}


def _as_lists(arrays: Mapping[str, Array]) -> dict[str, list[Any]]:
    """A complex number becomes [re, im], and one that is not finite None."""

    def plain(value: complex) -> Any:
        if not (math.isfinite(value.real) and math.isfinite(value.imag)):
            return None
        return [value.real, value.imag] if isinstance(value, complex) else value

    return {key: [*map(plain, values.tolist())] for key, values in arrays.items()}


def _as_arrays(lists: _Lists) -> dict[str, Array]:
    def number(value: float | tuple[float, float] | None) -> complex:
        return complex(*value) if isinstance(value, tuple) else math.nan if value is None else value

    return {key: np.array([*map(number, values)]) for key, values in lists.items()}
