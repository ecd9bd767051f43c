"""An estimate's arrays as JSON, and the checks on one that is read back."""

from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    ValidationError,
)

from fusion_arrays.outlook import Outlook
from fusion_arrays.spread import Spread
from fusion_arrays.transmitter import Transmitter
from protocol.arrays import Array
from protocol.codec import describe
from protocol.recipe import recipe_text

_Numbers = list[float] | list[tuple[float, float]]
_Model = TypeVar("_Model", bound=BaseModel)


class _Finite(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class _Covariance(_Finite):
    floor: NonNegativeFloat
    columns: list[NonNegativeInt]
    centre: _Numbers
    root: _Numbers


class _Outlook(_Finite):
    horizons: Annotated[list[Annotated[float, Field(ge=1)]], Field(min_length=1)]
    changes: _Numbers
    variances: list[float]
    keys: list[Annotated[str, Field(pattern="^[0-9a-f]{16}$")]]
    offsets: _Numbers
    factors: list[NonNegativeFloat]
    scatter: NonNegativeFloat
    weight: NonNegativeFloat = 1.0
    centre: _Numbers = []
    radii: list[NonNegativeFloat] = []


class _ForPredicting(_Finite):
    covariance: _Covariance | None = None
    outlook: _Outlook | None = None


class _Estimate(_Finite):
    t: int
    samples: int
    coef: _Numbers
    intercept: float | tuple[float, float]
    names: list[str]
    noise: float
    error: float
    gap: float
    stderr: list[float | None] | None = None
    effect: list[float | None] | None = None
    spread: float | None = None
    memory: float | None = None
    set_aside: int = 0
    transmitters: tuple[Transmitter, ...] | None = None
    recipe: dict[str, Any] | None = None
    model: str = ""
    time: AwareDatetime | None = None


def listed(values: Array) -> list[Any]:
    """A complex number becomes [re, im], and a real one that is not finite None."""
    if values.dtype.kind == "c":
        values = np.column_stack([values.real, values.imag])
    elif not (finite := np.isfinite(values)).all():
        values = np.where(finite, values, np.array(None))
    plain: list[Any] = values.tolist()
    return plain


def one(value: complex) -> Any:
    """One number, as `listed` gives it."""
    return listed(np.array([value]))[0]


def write_for_predicting(covariance: Spread | None, outlook: Outlook | None) -> dict[str, Any]:
    """The two fields of an `Estimate` that only `predict` needs."""
    # Many readers of JSON would round a number of 64 bits.
    keys = {"keys": [f"{key:016x}" for key in outlook.keys.tolist()]} if outlook else {}
    return {
        "covariance": covariance and _flattened(covariance),
        "outlook": outlook and _flattened(outlook) | keys,
    }


def read_for_predicting(parsed: object, k: int) -> dict[str, Any]:
    """Those two fields, for an estimate of `k` coefficients."""
    given = _validated(_ForPredicting, parsed)
    return {
        "covariance": given.covariance and _spread(given.covariance, k),
        "outlook": given.outlook and _outlook(given.outlook, k),
    }


def read(parsed: object) -> dict[str, Any]:
    """The fields of an `Estimate`."""
    given = _validated(_Estimate, parsed)
    recipe_text(given.recipe)  # holds it to a recipe's limits
    k, fields = len(given.coef), dict(given)
    if not k == len(given.names) == len(set(given.names)) > 0:
        raise ValueError("there must be one name for each coefficient")
    for name in ("stderr", "effect"):
        if (values := fields[name]) is not None:
            if len(values) != k:
                raise ValueError(f"there must be one {name} for each coefficient")
            fields[name] = np.array([np.inf if value is None else value for value in values])
    return fields | {
        "coef": _array(given.coef),
        "intercept": _array([given.intercept]).item(),
        **read_for_predicting(parsed, k),
    }


def _validated(kind: type[_Model], parsed: object) -> _Model:
    try:
        return kind.model_validate(parsed)
    except ValidationError as error:
        raise ValueError(describe(error)) from None


def _flattened(record: Spread | Outlook) -> dict[str, Any]:
    return {
        name: listed(value.ravel()) if isinstance(value, np.ndarray) else value
        for name, value in record._asdict().items()
    }


def _outlook(given: _Outlook, k: int) -> Outlook:
    h, s = len(given.horizons), len(given.keys)
    sizes = map(len, (given.changes, given.variances, given.offsets, given.factors))
    fits = [*sizes] == [h * (k + 1), h, h * s, s] and len(given.centre) == len(given.radii)
    if not fits or len(given.radii) not in (0, k) or (np.diff(given.horizons) <= 0).any():
        raise ValueError("the outlook does not fit its horizons, its sensors or the coefficients")
    return Outlook(
        _array(given.horizons),
        _array(given.changes).reshape(h, k + 1),
        _array(given.variances),
        np.array([int(key, 16) for key in given.keys], np.uint64),
        _array(given.offsets).reshape(h, s),
        _array(given.factors),
        given.scatter,
        given.weight,
        _array(given.centre),
        _array(given.radii),
    )


def _spread(given: _Covariance, k: int) -> Spread:
    size = len(given.columns)
    if (
        max(given.columns, default=0) >= k
        or len(given.centre) != size
        or len(given.root) % (size or 1)
    ):
        raise ValueError("the covariance does not fit the coefficients")
    root = _array(given.root).reshape(size, -1 if size else 0)
    return Spread(given.floor, np.array(given.columns, int), _array(given.centre), root)


def _array(values: list[Any]) -> Array:
    array = np.array(values, float)
    return array.view(complex)[:, 0] if array.ndim == 2 else array
