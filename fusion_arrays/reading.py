"""Arrays from whatever holds a caller's numbers. Frames are known by their attributes."""

from collections.abc import Mapping, Sequence
from numbers import Complex, Number, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion_arrays.names import Names, distinct_names, is_numbering, order_of

Array = NDArray[Any]
# An array, a list, a sparse matrix, a frame, a Series or a dict: these share no type.
Data = Any

_SCALARS = {float, int, bool, complex, np.float64, np.float32, np.int64, np.complex128}


def as_array(values: Data, dtype: type | None = None) -> Array:
    """As `numpy.asarray`, which turns the nulls of an Arrow dictionary column into values."""
    if hasattr(getattr(values, "type", None), "index_type"):
        values = values.cast(values.type.value_type)
    return np.asarray(values, dtype)


def read_numbers(values: Data, what: str) -> Array:
    """Return an array of a numeric dtype. A missing value becomes NaN, a masked one an error."""
    if type(values) is not np.ndarray and type(values) not in _SCALARS:
        refuse_masked(values, what)
        if hasattr(type(values), "toarray"):  # a sparse matrix
            values = values.toarray()
    try:
        array = as_array(values)
    except ValueError as error:
        raise ValueError(f"{what} must have rows of one length") from error
    if array.dtype.kind == "O":
        listed = [_number(value, what) for value in array.flat]
        return np.array(listed).reshape(array.shape)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{what} must hold numbers, not {array.dtype}")
    return array


def read_columns(values: Data, what: str, known: Names | None) -> tuple[Array, Names | None]:
    """Return an array with its last axis in the order of `known`, and the names known from now on.

    Input without labels is taken by position.
    """
    if type(values) is np.ndarray and values.dtype.kind not in "OV":
        return read_numbers(values, what), known
    if type(values) in (list, tuple) and set(map(type, values)) <= _SCALARS:
        return read_numbers(np.array(values), what), known
    if (labelled := _labelled(values, what)) is not None:
        return _arranged(*labelled, what, known)
    if _is_nested(values):
        rows = []
        for value in values:
            row, known = read_columns(value, what, known)
            rows.append(row)
        values = rows
    return read_numbers(values, what), known


def refuse_masked(values: Data, what: str) -> None:
    if _has_masked(values):
        raise ValueError(f"{what} has masked values: leave those samples out")


def _arranged(
    array: Array, names: Names | None, what: str, known: Names | None
) -> tuple[Array, Names | None]:
    if names is None or names == known:
        return array, known
    # Column numbers tell an order among themselves, but say nothing against real names.
    if known is None or (is_numbering(known) and not any(map(str.isdigit, names))):
        return array, names
    if names == tuple(map(str, range(len(names)))) and set(names) != set(known):
        return array, known
    try:
        order = order_of(names, known)
    except ValueError as error:
        raise ValueError(f"the columns of {what} differ from those known: {error}") from None
    return array if order is None else array[..., order], known


def _labelled(values: Any, what: str) -> tuple[Array, Names | None] | None:
    """The numbers and the names of a container that labels its columns."""
    if isinstance(values, Mapping):
        return _joined(list(values), list(values.values()), what)
    if isinstance(values, tuple) and hasattr(values, "_fields"):
        array, names = _joined(values._fields, values, what)
        # A name that is no identifier was replaced by its position: _0, _1.
        return array, None if any(name.startswith("_") for name in names) else names
    if isinstance(values, np.ndarray | np.void):
        fields = values.dtype.names
        return _joined(fields, [values[field] for field in fields], what) if fields else None
    kind = type(values)
    if hasattr(kind, "iloc"):
        return _from_pandas(values, what)
    if hasattr(kind, "collect"):
        raise ValueError(f"{what} is a lazy frame: call its collect() first")
    if hasattr(kind, "get_columns"):  # Polars
        return _joined(values.columns, values.get_columns(), what)
    if hasattr(kind, "column_names"):  # Arrow
        return _joined(values.column_names, values.columns, what)
    return None


def _from_pandas(values: Any, what: str) -> tuple[Array, Names | None]:
    array, labels = np.asarray(values), values.axes[-1].tolist()
    names = distinct_names(labels)
    if array.dtype.kind not in "biufc":
        columns = list(array) if array.ndim == 1 else [column for _, column in values.items()]
        array, _ = _joined(labels, columns, what)
    # A Series indexed by time or by row is a window of a signal: its labels name no columns.
    window = array.ndim == 1 and not any(isinstance(label, str | tuple) for label in labels)
    return array, None if window and not is_numbering(names) else names


def _joined(labels: Sequence[object], columns: Sequence[Any], what: str) -> tuple[Array, Names]:
    names = distinct_names(labels)
    if set(map(type, columns)) <= _SCALARS:
        return read_numbers(np.array(columns), what), names
    arrays = [read_numbers(c, f"{what}[{name!r}]") for name, c in zip(names, columns, strict=True)]
    for name, array in zip(names, arrays, strict=True):
        if array.shape != arrays[0].shape:
            raise ValueError(
                f"{what}[{name!r}] has shape {array.shape}, "
                f"but {what}[{names[0]!r}] has {arrays[0].shape}"
            )
    return np.stack(arrays, axis=-1), names


def _number(value: object, what: str) -> float | complex:
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, Complex) and not isinstance(value, Real):
        return complex(value)
    if isinstance(value, Number | np.bool_) and not isinstance(value, np.timedelta64):
        try:
            return float(value)  # type: ignore[arg-type]
        except OverflowError:
            return np.inf
    raise ValueError(f"{what} must hold numbers, not {type(value).__name__}")


def _is_nested(values: object) -> bool:
    if isinstance(values, np.ndarray):
        return values.dtype.kind == "O" and values.ndim > 0
    return isinstance(values, Sequence) and not isinstance(values, str | bytes | memoryview)


def _has_masked(values: Any) -> bool:
    """NumPy drops the masks of what a list holds, so they are looked for first."""
    if isinstance(values, np.ndarray) and hasattr(values, "mask"):
        return bool(np.ma.is_masked(values))
    if _is_nested(values) and not set(map(type, values)) <= _SCALARS:
        return any(map(_has_masked, values))
    return False
