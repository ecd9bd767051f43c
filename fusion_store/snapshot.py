"""A snapshot as rows of the table `parts`: a manifest, and its arrays' bytes in pieces."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_arrays.crc import crc32
from fusion_store.backend import Row

Array = NDArray[Any]

# So that neither writing nor reading holds a second copy of a large array.
_PIECE = 2**22
# Each array starts at a multiple of this.
_ALIGNMENT = 16


class Snapshot(NamedTuple):
    summary: Any  # JSON
    arrays: Mapping[str, Any]  # those of a large one are read back as StoredArrays


@dataclass
class StoredArray:
    """An array of a snapshot, read when asked for."""

    read_piece: Callable[[int], bytes]
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def copy_to(self, out: Array) -> None:
        if not (out.flags.c_contiguous and out.dtype == self.dtype and out.shape == self.shape):
            out[...] = np.asarray(self)
            return
        rest, (piece, start) = out.reshape(-1).view(np.uint8), divmod(self.offset, _PIECE)
        while count := min(len(rest), _PIECE - start):
            rest[:count] = np.frombuffer(self.read_piece(piece), np.uint8, count, start)
            rest, piece, start = rest[count:], piece + 1, 0

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        array = np.empty(self.shape, self.dtype)
        self.copy_to(array)
        return array


def part(name: str, data: bytes | bytearray, piece: int = 0) -> Row:
    return name, piece, crc32(data), data


def json_part(name: str, value: Any) -> Row:
    return part(name, json.dumps(value, separators=(",", ":")).encode())


def pack(suffix: str, snapshot: Snapshot) -> Iterator[Row]:
    """The parts `manifest` and `arrays`, with this suffix."""
    piece, data, layout = 0, bytearray(), {}
    for name, array in snapshot.arrays.items():
        data += bytes(-len(data) % _ALIGNMENT)
        layout[name] = array.dtype.str, array.shape, piece * _PIECE + len(data)
        if len(data) + array.nbytes < _PIECE:
            data += array.tobytes()
            continue
        rest = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        while len(rest) >= (room := _PIECE - len(data)):
            yield part(f"arrays{suffix}", data + rest[:room], piece)
            piece, data, rest = piece + 1, bytearray(), rest[room:]
        data += rest
    yield part(f"arrays{suffix}", data, piece)
    manifest = {"summary": snapshot.summary, "arrays": layout, "pieces": piece + 1}
    yield json_part(f"manifest{suffix}", manifest)


def unpack(suffix: str, read: Callable[[str, int], bytes]) -> Snapshot:
    manifest = json.loads(read(f"manifest{suffix}", 0))
    read_piece = lru_cache(maxsize=1)(partial(read, f"arrays{suffix}"))
    layout = manifest["arrays"].items()
    arrays: Mapping[str, Any]
    if "pieces" not in manifest:
        # Up to version 3, each array had a part of its own.
        arrays = {
            name: StoredArray(partial(read, f"array/{name}"), 0, np.dtype(dtype), tuple(shape))
            for name, (dtype, shape) in layout
        }
    elif manifest["pieces"] == 1:
        data = bytearray(read_piece(0))
        arrays = {name: np.ndarray(shape, dtype, data, at) for name, (dtype, shape, at) in layout}
    else:
        arrays = {
            name: StoredArray(read_piece, at, np.dtype(dtype), tuple(shape))
            for name, (dtype, shape, at) in layout
        }
    return Snapshot(manifest["summary"], arrays)
