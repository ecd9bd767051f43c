"""NumPy's and MATLAB's files."""

import re
import struct
import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

from fusion_sources.formats.binary import matlab
from fusion_sources.formats.binary.sparse import SparseMatrix
from fusion_sources.formats.binary.stored import Stored, Vector, in_memory
from fusion_sources.names import first_named, numbered
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import listed
from fusion_sources.transport.stream import as_file, seekable
from protocol.arrays import Array

_MOST_COLUMNS = 10**6


def npy(whole: str | bytes, reading: Reading) -> Stored:
    reading.allow("a NumPy array")
    with _loading("a whole array of numbers"):
        array = np.load(seekable(whole), "r" if isinstance(whole, str) else None)
    array, fields = np.asarray(array), array.dtype.names
    if array.ndim == 1 and fields and all(array[name].ndim == 1 for name in fields):
        return in_memory(list(fields), [array[name] for name in fields])
    if array.ndim not in (1, 2) or fields or not array.size:
        raise SourceError(f"has shape {array.shape}: save a 2-D array with one row a sample")
    columns = [array] if array.ndim == 1 else list(array.T)
    return in_memory(numbered(len(columns)), columns)


def npz(whole: str | bytes, reading: Reading) -> Stored:
    reading.allow("NumPy arrays")
    variables: dict[str, Any] = {}
    with _loading("a whole set of arrays"), as_file(whole) as file, np.load(file) as arrays:
        for name in arrays:
            try:
                variables[name] = arrays[name]
            except ValueError:  # pickled, which is never loaded
                variables[name] = None
    return _table(variables, reading)


def is_mat(start: bytes) -> bool:
    """Version 4 has no signature. It starts with the type, shape and name of its first variable."""
    if start.startswith(b"MATLAB ") and start[126:128] in (b"IM", b"MI"):
        return True
    for machine, order in enumerate("<>" if len(start) > 20 else ""):
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", start)
        if re.fullmatch(f"{machine}0[0-5][0-2]", f"{kind:04}") and imaginary < 2:
            return bool(re.fullmatch(rb"[A-Za-z][ -~]*\0+", start[20 : 20 + length]))
    return False


def mat(whole: str | bytes, reading: Reading) -> Stored:
    reading.allow("a MATLAB file")
    with as_file(whole) as file:
        content = file.read()
    if content.startswith(b"MATLAB 7.3"):
        raise SourceError("is in MATLAB's format 7.3, which is HDF5: save it with -v7")
    if find_spec("scipy") is None:
        raise SourceError("is a MATLAB file, and reading one needs SciPy: pip install scipy")
    done = subprocess.run(
        [sys.executable, "-P", matlab.__file__], input=content, capture_output=True
    )
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        cause = said[-1] if said and done.returncode > 0 else "its reader crashed"
        raise SourceError(f"is not a whole MATLAB file ({cause}): save it again")
    return npz(done.stdout, reading)


@contextmanager
def _loading(what: str) -> Iterator[None]:
    """NumPy answers damage with errors of any class."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise SourceError(f"is not {what} ({error}): save it again") from None


def _table(variables: Mapping[str, Any], reading: Reading) -> Stored:
    """Vectors are columns, and so are those of a matrix: G[0], G[1]. The target sets the length."""
    found = dict(_flat(variables))
    arrays = {name: array for name, array in found.items() if array.ndim in (1, 2) and array.size}
    if not arrays:
        raise SourceError("holds no vector or matrix: save the columns as plain arrays")
    asked = [name.partition("[")[0] for name in reading.anchors]
    if (index := first_named(asked, list(arrays), whole=False)) is None:
        length = len(max(arrays.values(), key=lambda array: array.size))
    else:
        length = len(list(arrays.values())[index])
    names, columns, left = list[str](), list[Vector](), list[str]()
    for name, array in found.items():
        if name not in arrays or length not in array.shape or array.size > length * _MOST_COLUMNS:
            left.append(name)
        elif isinstance(array, np.ndarray) and array.ndim == 1:
            names.append(name)
            columns.append(array)
        else:
            parts = list[Vector](array.T if len(array) == length else array)
            names += [f"{name}[{number}]" for number in range(len(parts))]
            columns += parts
    notes = [f"not {length} long, and left out: {listed(left)}"] if left else []
    return in_memory(names, columns, notes)


def _flat(
    variables: Mapping[str, Any], prefix: str = ""
) -> Iterator[tuple[str, Array | SparseMatrix]]:
    for name, value in variables.items():
        if not isinstance(value, np.ndarray):
            yield prefix + name, np.empty(())
        elif value.dtype.names == matlab.SPARSE:
            rows, columns, values = (value[field] for field in matlab.SPARSE)
            shape = int(rows[-1]), int(columns[-1])
            yield prefix + name, SparseMatrix(shape, rows[:-1], columns[:-1], values[:-1])
        elif fields := value.dtype.names:
            yield from _flat({field: value[field] for field in fields}, f"{prefix}{name}.")
        else:
            yield prefix + name, value.ravel() if value.ndim == 2 and 1 in value.shape else value
