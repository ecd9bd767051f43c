"""What every binary format comes down to."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from protocol.arrays import Array


class Vector(Protocol):
    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> Array: ...


@dataclass(frozen=True)
class Stored:
    names: list[str]
    dtypes: list[np.dtype[Any]]
    length: int
    blocks: Callable[[int], Iterator[Sequence[Array]]]  # all columns, so many rows at a time
    unit: str = "row"
    notes: list[str] = field(default_factory=list)
    rate: float | None = None  # rows a second
    numerals: Sequence[int] = ()  # the columns of text that also serve as numbers


def in_memory(names: list[str], columns: Sequence[Vector], notes: Sequence[str] = ()) -> Stored:
    length = len(columns[0]) if columns else 0

    def blocks(size: int) -> Iterator[Sequence[Array]]:
        for start in range(0, length, size):
            yield [column[start : start + size] for column in columns]

    return Stored(names, [column.dtype for column in columns], length, blocks, notes=[*notes])
