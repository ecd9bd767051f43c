"""Named arrays that reach a kernel together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.kernels.jit import Array, compiler


@dataclass(frozen=True, eq=False)
class Struct:
    """A subclass is a frozen dataclass of C-contiguous arrays and other structs."""

    def __post_init__(self) -> None:
        vars(self).update(compiler.struct_attributes(type(self).__name__, self.members()))

    def __reduce__(self) -> tuple[Any, ...]:
        # What the compiler has added points at these arrays, and not at a copy's.
        return type(self), tuple(self.members().values())

    def members(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def wipe(array: Array) -> None:
    """Set all to 0. NumPy takes long to do that to records, a field at a time."""
    (array.view(np.uint8) if array.dtype.names else array).fill(0)
