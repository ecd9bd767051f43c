"""Turning a caller's input into arrays that are safe to hand to a kernel."""

import operator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fusion_arrays.names import Names
from online_lasso.kernels.jit import Array, lean_kernel
from online_lasso.limits import LARGEST


def check_shape(k: int, dtype: DTypeLike, nonnegative: bool = False) -> tuple[int, np.dtype[Any]]:
    """Return K and the working dtype: float64 or complex128."""
    if isinstance(k, bool) or not hasattr(k, "__index__") or operator.index(k) < 1:
        raise ValueError(f"k must be a whole number, 1 or more, not {k!r}")
    working = np.dtype(dtype)
    if working not in (np.float64, np.complex128):
        raise ValueError(f"dtype must be float or complex, not {working}: input is converted to it")
    if nonnegative and working.kind == "c":
        raise ValueError("nonnegative needs real samples: complex numbers have no order")
    return operator.index(k), working


def as_working(array: Array, dtype: np.dtype[Any], name: str) -> Array:
    """Return numbers as a kernel takes them: of the model's dtype, contiguous and aligned."""
    if array.dtype.kind == "c" and dtype.kind != "c":
        raise ValueError(f"{name} is complex, but the model is real: make it with dtype=complex")
    array = np.asarray(array, dtype, order="C")
    return array if array.flags.aligned else array.copy()


def refuse_values(rows: Array, y: Array, names: Names | None = None) -> ValueError:
    """Say where the first value is that `in_range` objects to."""
    table = np.column_stack([rows, y])
    fine = (np.abs(table.real) <= LARGEST) & (np.abs(table.imag) <= LARGEST)
    sample, column = np.argwhere(~fine)[0]
    place = "y" if column == rows.shape[1] else f"g[{names[column] if names else int(column)!r}]"
    return ValueError(
        f"{place} of sample {sample} is {table[sample, column]}: "
        f"missing values, NaN, infinity and values beyond {LARGEST:g} are refused"
    )


@lean_kernel
def in_range(rows: Array, y: Array) -> bool:
    fine = 0
    for i in range(len(y)):
        row = rows[i]
        for k in range(len(row)):
            fine += (abs(row[k].real) <= LARGEST) & (abs(row[k].imag) <= LARGEST)
        fine += (abs(y[i].real) <= LARGEST) & (abs(y[i].imag) <= LARGEST)
    return fine == rows.size + y.size
