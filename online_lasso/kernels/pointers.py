"""How a `Struct` reaches a kernel as one pointer.

numba copies a named tuple's every field at every call, which makes a deep kernel slow to compile
and a small update slow to enter.
"""

import ctypes
import hashlib
from functools import cache, reduce
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate

_WORD = ir.IntType(64)


def struct_attributes(name: str, members: dict[str, Any]) -> dict[str, Any]:
    """What a `Struct` needs in order to reach a kernel.

    A kernel gets a table with each array's address and shape, and each struct's address.
    """
    words: list[int] = []
    layout: list[tuple[str, int, Any]] = []
    for key, member in members.items():
        if isinstance(member, np.ndarray):
            layout.append((key, len(words), (member.dtype, member.ndim)))
            words += _address(member), *member.shape
        else:
            layout.append((key, len(words), member._numba_type_))
            words.append(member.address)
    table, kind = np.array(words, np.uint64), _struct_type(name, tuple(layout))
    return {"table": table, "address": _address(table), "_numba_type_": kind}


def _address(array: Any) -> int:
    assert array.flags.c_contiguous
    if array.size and array.flags.writeable and array.dtype.names is None:
        # Several times as quick as the usual way, which a small update would feel.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return int(array.ctypes.data)


def type_of(value: Any) -> Any:
    """As `numba.typeof`, which is slow, where an array is taken to be C-contiguous and writable."""
    if isinstance(value, np.ndarray):
        return _array_type(value.dtype, value.ndim)
    return getattr(value, "_numba_type_", None) or numba.typeof(value)


class _StructType(types.Type):
    def __init__(self, name: str, layout: tuple[tuple[str, int, Any], ...]) -> None:
        self.members = {member: (offset, kind) for member, offset, kind in layout}
        super().__init__(f"{name}_{hashlib.sha256(repr(layout).encode()).hexdigest()[:12]}")


@cache
def _struct_type(name: str, layout: tuple[tuple[str, int, Any], ...]) -> _StructType:
    """An array is given by its dtype and dimensions, which are quicker to hash than its type."""
    typed = [(key, at, _array_type(*own) if type(own) is tuple else own) for key, at, own in layout]
    return _StructType(name, tuple(typed))


@cache
def _array_type(dtype: np.dtype[Any], dimensions: int) -> Any:
    return numba.typeof(np.empty((0,) * dimensions, dtype))


@extending.register_model(_StructType)
class _Pointer(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_StructType)
def _unbox(_: Any, struct: Any, unboxing: Any) -> Any:
    address = unboxing.pyapi.object_getattr_string(struct, "address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return extending.NativeValue(unboxing.builder.bitcast(pointer, _WORD.as_pointer()))


@extending.infer_getattr
class _Members(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.members[name][1] if name in struct.members else None


@extending.lower_getattr_generic(_StructType)
def _member(context: Any, builder: Any, struct: _StructType, table: Any, name: str) -> Any:
    offset, kind = struct.members[name]

    def word(index: int) -> Any:
        loaded = builder.load(builder.gep(table, [_WORD(offset + index)]))
        # Or a store to any array might change the table, and no loop would be vectorised.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    if isinstance(kind, _StructType):
        return builder.inttoptr(word(0), _WORD.as_pointer())
    model = context.data_model_manager[kind]
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = model.get_value_type()(None)
    for field, value in (
        ("data", builder.inttoptr(word(0), context.get_data_type(kind.dtype).as_pointer())),
        ("nitems", reduce(builder.mul, shape)),
        ("itemsize", strides[-1]),
        ("shape", cgutils.pack_array(builder, shape)),
        ("strides", cgutils.pack_array(builder, strides)),
    ):
        array = model.set(builder, array, value, field)
    return array
