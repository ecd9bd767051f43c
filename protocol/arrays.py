"""Samples as arrays and as bytes. A row is g followed by y."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.errors import ProtocolError
from protocol.limits import LARGEST_VALUE
from protocol.messages import Samples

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
    # One call clears a small batch. On a large one BLAS would start threads.
    if rows.size > 4096 or not np.vdot(rows, rows).real < 0.5 * LARGEST_VALUE**2:
        parts = rows.view(_REAL)
        # A NaN fails both comparisons.
        if not (parts.max() <= LARGEST_VALUE and parts.min() >= -LARGEST_VALUE):
            raise _refuse_value(rows)
    return rows


def pack_rows(seq: int, rows: Array) -> Samples:
    g, y = rows[:, :-1].tobytes(), rows[:, -1].tobytes()
    return Samples(seq=seq, g=g, y=y, complex=rows.dtype.kind == "c")


def unpack_rows(message: Samples, features: int | None) -> Array:
    """Return a batch's checked rows. Without `features`, K follows from the lengths."""
    dtype = wire_dtype(message.complex)
    count, spare = divmod(len(message.y), dtype.itemsize)
    if spare or not count:
        raise ProtocolError(
            "length",
            f"wrong length: y has {len(message.y)} bytes, not a multiple of {dtype.itemsize}",
        )
    k, spare = divmod(len(message.g), len(message.y))
    if spare or not k or features not in (None, k):
        each = len(message.g) / len(message.y)
        expected = f"K = {features}" if features else "a whole number, 1 or more"
        raise ProtocolError(
            "length", f"wrong length: g has {each:g} values a sample, expected {expected}"
        )
    g = np.frombuffer(message.g, dtype).reshape(count, k)
    return join_rows(g, np.frombuffer(message.y, dtype), message.complex)


def checksum(rows: Array, so_far: int = 0) -> int:
    """Continue a stream's CRC-32, which does not depend on how it was cut into batches."""
    return zlib.crc32(rows.data, so_far)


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
