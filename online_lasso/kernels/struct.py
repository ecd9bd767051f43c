"""Named arrays that reach a kernel together."""

from dataclasses import dataclass, fields
from typing import Any

from online_lasso.kernels.jit import compiler


@dataclass(frozen=True, eq=False)
class Struct:
    """A subclass is a frozen dataclass of C-contiguous arrays and other structs."""

    def __post_init__(self) -> None:
        vars(self).update(compiler.struct_attributes(type(self).__name__, self.members()))

    def __reduce__(self) -> tuple[Any, ...]:
        # What the compiler has added points at these arrays, and not at a copy's.
        return type(self), tuple(self.members().values())

    def members(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
