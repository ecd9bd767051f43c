"""The estimate that subscribers get, and its wire and JSON forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from fusion_arrays.names import Names
from fusion_arrays.reading import Data, read_columns
from fusion_arrays.summary import summary
from protocol.arrays import Array, wire_dtype
from protocol.codec import describe
from protocol.errors import ProtocolError
from protocol.messages import Broadcast, SparseBroadcast

INDEX = np.dtype("<u4")


class _Json(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    t: int
    samples: int
    coef: list[float] | list[tuple[float, float]]
    intercept: float | tuple[float, float]
    names: list[str]
    noise: float
    error: float
    gap: float


@dataclass(frozen=True, eq=False, slots=True, repr=False)
class Estimate:
    t: int  # instances applied
    samples: int  # samples applied
    coef: Array
    intercept: Any  # float, or complex
    names: Sequence[str]
    noise: float  # estimated standard deviation of the noise
    error: float  # running root mean square one-step-ahead error
    gap: float  # distance from optimality

    @classmethod
    def from_json(cls, fields: object) -> Self:
        """Restore what `as_json` gave, or `fit --output` wrote, once parsed."""
        try:
            given = _Json.model_validate(fields)
        except ValidationError as error:
            raise ValueError(describe(error)) from None
        coef = _numbers(given.coef)
        if not len(coef) == len(given.names) == len(set(given.names)) > 0:
            raise ValueError("there must be one name for each coefficient")
        intercept = _numbers([given.intercept]).item()
        quality = given.noise, given.error, given.gap
        return cls(given.t, given.samples, coef, intercept, given.names, *quality)

    def __repr__(self) -> str:
        return f"<Estimate at t={self.t}, {summary(self.coef, self.intercept, self.names)}>"

    def predict(self, g: Data) -> Any:
        """Return g·x plus the intercept, for g (K,) or (..., K). Labels are matched by name."""
        return self._rows(g) @ self.coef + self.intercept

    def _rows(self, g: Data) -> Array:
        known: Names | None = tuple(self.names)
        if known == default_names(len(self.coef)):
            # A run without names can only take other labels by position.
            labels = read_columns(g, "g", None)[1]
            known = None if set(known).isdisjoint(labels or ()) else known
        rows, names = read_columns(g, "g", known)
        if rows.shape[-1:] != self.coef.shape:
            raise ValueError(f"g has shape {rows.shape}, but the estimate has K = {len(self.coef)}")
        if not (finite := np.isfinite(rows)).all():
            name = (names or self.names)[np.argwhere(~finite)[0, -1]]
            raise ValueError(f"g[{name!r}] is missing, NaN or infinite")
        return rows

    def as_json(self) -> dict[str, Any]:
        """The object that `--json` prints. A complex number is [re, im]."""
        values = np.append(self.coef, self.intercept)
        if values.dtype.kind == "c":
            values = np.column_stack([values.real, values.imag])
        *coef, intercept = values.tolist()
        return {
            "t": self.t,
            "samples": self.samples,
            "coef": coef,
            "intercept": intercept,
            "names": list(self.names),
            "noise": self.noise,
            "error": self.error,
            "gap": self.gap,
        }


def _numbers(listed: Sequence[Any]) -> Array:
    array = np.array(listed, float)
    return array.view(complex)[:, 0] if array.ndim == 2 else array


@lru_cache(maxsize=4)
def default_names(k: int) -> tuple[str, ...]:
    return tuple(f"x{index}" for index in range(k))


def read_estimate(message: Broadcast, names: Sequence[str] | None = None) -> Estimate:
    """`names` are those of an earlier message, for a sparse one that leaves them out."""
    dtype = wire_dtype(message.complex)
    coef = _array(message.coef, dtype)
    if isinstance(message, SparseBroadcast):
        support = _array(message.support, INDEX, len(coef))
        if support.max(initial=0) >= message.features:
            raise _misfit()
        coef = _scattered(coef, support, message.features)
    names = message.names or list(names or ()) or default_names(len(coef))
    if len(names) != len(coef):
        raise _misfit()
    intercept = _array(message.intercept, dtype, 1).item()
    quality = message.noise, message.error, message.gap
    return Estimate(message.t, message.samples, coef, intercept, names, *quality)


def _array(data: bytes, dtype: np.dtype[Any], count: int | None = None) -> Array:
    found, spare = divmod(len(data), dtype.itemsize)
    if spare or count not in (None, found):
        raise _misfit()
    return np.frombuffer(data, dtype).copy()


def _scattered(values: Array, support: Array, k: int) -> Array:
    whole = np.zeros(k, values.dtype)
    whole[support] = values
    return whole


def _misfit() -> ProtocolError:
    return ProtocolError("length", "wrong length: an estimate's arrays do not fit each other")
