"""Compiling through numba's private parts, for speed. `plain` has the same names."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any

import numba

from online_lasso.kernels.cache import keep_on_disk
from online_lasso.kernels.linking import LeanCompiler, link
from online_lasso.kernels.plain import OPTIONS, Function
from online_lasso.kernels.pointers import struct_attributes, type_of
from online_lasso.kernels.tiles import HEIGHT, WIDEST, add_narrow_tile, add_tile
from online_lasso.kernels.vectors import dot

__all__ = [
    "HEIGHT",
    "WIDEST",
    "add_narrow_tile",
    "add_tile",
    "bind",
    "dot",
    "kernel",
    "lean_kernel",
    "struct_attributes",
    "subkernel",
]

_OPTIONS: dict[str, Any] = OPTIONS | {"no_cfunc_wrapper": True}


def kernel(function: Function) -> Any:
    return _compile(function, quiet=False, _nrt=True)


def lean_kernel(function: Function, quiet: bool = False, **options: Any) -> Any:
    return _compile(function, quiet, _nrt=False, pipeline_class=LeanCompiler, **options)


def subkernel(function: Function, **options: Any) -> Function:
    alone = cache(lambda: lean_kernel(function, **options))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return alone()(*arguments)

    vars(call)["compile"] = lambda signature: alone().compile(signature)
    link(call, function, _OPTIONS | options | {"_nrt": False})
    return call


def bind(function: Any, examples: tuple[Any, ...]) -> Any:
    return _compiled_for(function, tuple(map(type_of, examples)))


@cache
def _compiled_for(function: Any, types: tuple[Any, ...]) -> Any:
    return function.compile(types)


def _compile(function: Function, quiet: bool, **options: Any) -> Any:
    compiled = numba.njit(**_OPTIONS | options)(function)
    keep_on_disk(compiled, quiet)
    vars(compiled)["compile"] = _uncollected()(compiled.compile)
    return compiled


@contextmanager
def _uncollected() -> Iterator[None]:
    """Compiling makes millions of objects, and searching them for cycles adds seconds."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
