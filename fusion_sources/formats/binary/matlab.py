"""A program that turns a MATLAB file on standard input into an npz file on standard output.

It has a process of its own, because a damaged file can crash SciPy's reader outright.
"""

import io
import sys
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

# The fields of a sparse matrix's entries. No struct has such names.
SPARSE = ("(row)", "(column)", "(value)")


def _arrays(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The fields of a struct are a.b. What is no plain array keeps only its name."""
    from scipy.sparse import issparse

    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif issparse(value):
            yield prefix + name, value.toarray() if 1 in value.shape else _entries(value)
        elif not name.startswith("__"):
            plain = isinstance(value, np.ndarray) and not value.dtype.hasobject
            yield prefix + name, value if plain else np.zeros(())


def _entries(matrix: Any) -> Any:
    """The entries of a sparse matrix, and then its shape in the place of one more."""
    matrix = matrix.tocsc().tocoo()
    matrix.sum_duplicates()
    parts = zip((matrix.row, matrix.col, matrix.data), (*matrix.shape, 0), strict=True)
    fields = [np.append(*part) for part in parts]
    dtype = [(name, field.dtype) for name, field in zip(SPARSE, fields, strict=True)]
    return np.rec.fromarrays(fields, dtype)


def _convert() -> None:
    from scipy.io import loadmat

    variables = loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True)
    with zipfile.ZipFile(result := io.BytesIO(), "w") as archive:
        for name, array in _arrays(variables):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
    sys.stdout.buffer.write(result.getbuffer())


if __name__ == "__main__":
    _convert()
