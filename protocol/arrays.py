"""Samples as arrays and as bytes. A row is g followed by y."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion_arrays.crc import crc32
from protocol.errors import ProtocolError
from protocol.limits import LARGEST_VALUE

Array = NDArray[Any]
_REAL, _COMPLEX = np.dtype("<f8"), np.dtype("<c16")


def wire_dtype(is_complex: bool) -> np.dtype[Any]:
    return _COMPLEX if is_complex else _REAL


def kind_name(is_complex: bool | None) -> str:
    return "complex" if is_complex else "real"


def join_rows(g: Array, y: Array, is_complex: bool) -> Array:
    """Copy g (N, K) and y (N,) into checked rows (N, K + 1)."""
    rows = np.empty((len(y), g.shape[1] + 1), wire_dtype(is_complex))
    rows[:, :-1], rows[:, -1] = g, y
    if not _in_range(rows):
        raise _refuse_value(rows)
    return rows


def check_values(g: Array, y: Array) -> None:
    """Refuse a value out of range, in contiguous arrays of the wire's type."""
    if not (_in_range(g) and _in_range(y)):
        raise _refuse_value(np.column_stack([g, y]))


def checksum(rows: Array, so_far: int = 0) -> int:
    """Continue a stream's CRC-32, which does not depend on how it was cut into batches."""
    return crc32(rows.data, so_far)


def _in_range(values: Array) -> bool:
    # One call clears a small batch. On a large one BLAS would start threads.
    if values.size <= 4096 and np.vdot(values, values).real < 0.5 * LARGEST_VALUE**2:
        return True
    parts = values.view(_REAL)
    # A NaN fails both comparisons.
    return bool(parts.max() <= LARGEST_VALUE and parts.min() >= -LARGEST_VALUE)


def _refuse_value(rows: Array) -> ProtocolError:
    fine = (np.abs(rows.real) <= LARGEST_VALUE) & (np.abs(rows.imag) <= LARGEST_VALUE)
    sample, column = np.argwhere(~fine)[0]
    value = rows[sample, column]
    if np.isfinite(value):
        cause = f"{value:g}, beyond {LARGEST_VALUE:g}"
    else:
        cause = f"{'NaN' if np.isnan(value) else 'infinity'}, not a finite number"
    place = "y" if column == rows.shape[1] - 1 else f"g[{column}]"
    return ProtocolError("value", f"{place} of sample {sample} in the batch is {cause}")
