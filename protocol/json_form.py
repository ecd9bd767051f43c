"""An estimate's arrays as JSON, and the checks on one that is read back."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt, ValidationError

from fusion_arrays.spread import Spread
from fusion_arrays.transmitter import Transmitter
from protocol.arrays import Array
from protocol.codec import describe
from protocol.recipe import recipe_text

_Numbers = list[float] | list[tuple[float, float]]


class _Finite(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class _Covariance(_Finite):
    floor: NonNegativeFloat
    columns: list[NonNegativeInt]
    centre: _Numbers
    root: _Numbers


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
    covariance: _Covariance | None = None
    transmitters: tuple[Transmitter, ...] | None = None
    recipe: dict[str, Any] | None = None


def listed(values: Array) -> list[Any]:
    """A complex number becomes [re, im], and a real one that is not finite None."""
    if values.dtype.kind == "c":
        values = np.column_stack([values.real, values.imag])
    elif not (finite := np.isfinite(values)).all():
        values = np.where(finite, values, np.array(None))
    plain: list[Any] = values.tolist()
    return plain


def write_covariance(spread: Spread) -> dict[str, Any]:
    arrays = {
        name: listed(array.ravel()) for name, array in spread._asdict().items() if name != "floor"
    }
    return {"floor": spread.floor} | arrays


def read(parsed: object) -> dict[str, Any]:
    """The fields of an `Estimate`."""
    try:
        given = _Estimate.model_validate(parsed)
    except ValidationError as error:
        raise ValueError(describe(error)) from None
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
        "covariance": given.covariance and _spread(given.covariance, k),
    }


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
