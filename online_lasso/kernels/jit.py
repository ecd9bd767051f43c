"""How kernels are compiled, cached on disk and called."""

import gc
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from numpy.typing import NDArray

from online_lasso.kernels.cache import KernelFiles

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile `function`. It releases the GIL, and still sees NaN and infinity."""
    return _compile(function, _nrt=True)


def lean_kernel(function: F) -> F:
    """Compile a function that makes and returns no array, without reference counts on arrays.

    That makes it quicker to call and to compile.
    """
    return _compile(function, _nrt=False)


def subkernel(function: F) -> F:
    """Compile a function that only kernels call, and that makes no array.

    It gets no entry from Python, which would take longer to compile than the function.
    """
    return register_jitable(_nrt=False)(function)


def inlined(function: F) -> F:
    """Paste a function into its one caller: numba compiles all below it again at each level."""
    return cast(F, numba.njit(inline="always")(function))


def _compile(function: F, **options: Any) -> F:
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    # RuntimeError: no folder is writable, so every process compiles for itself.
    with suppress(RuntimeError):
        compiled.enable_caching()
        cache = compiled._cache
        cache._cache_file = KernelFiles(cache.cache_path, function.__module__, function.__name__)
    return cast(F, compiled)


def bind(function: F, *examples: Any) -> F:
    """Return the machine code of a kernel for arguments of exactly these types.

    Calling it skips numba's dispatch, which costs more than a small update. Nothing checks the
    arguments: arrays must be C-contiguous, with the examples' dtype and number of dimensions.
    """
    # Compiling makes millions of objects, and searching them for cycles adds seconds.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, examples))))
    finally:
        if collecting:
            gc.enable()


@lean_kernel
def square(value: complex) -> float:
    """|value|², for real and complex values alike."""
    return value.real * value.real + value.imag * value.imag
