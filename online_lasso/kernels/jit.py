"""How kernels are compiled, cached on disk and called."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from online_lasso.kernels.apart import Part, link_apart
from online_lasso.kernels.cache import keep_on_disk
from online_lasso.kernels.linking import LeanCompiler, link

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

# With NUMBA_DISABLE_JIT=1 kernels run as the Python that they are, for a debugger or a profiler.
INTERPRETED = bool(vars(numba.config)["DISABLE_JIT"])
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile a function that makes arrays. It releases the GIL, and sees NaN and infinity."""
    return _compile(function, _nrt=True)


def lean_kernel(function: F) -> F:
    """Compile a function that makes and returns no array, without reference counts on arrays.

    That makes it quicker to call and to compile. All its callers run the same machine code.
    """
    return _compile(function, _nrt=False, pipeline_class=LeanCompiler)


def subkernel(function: F) -> F:
    """Compile a function as a part of each kernel that calls it, which takes far less time.

    It makes no array. Called from Python, it becomes a lean kernel of its own.
    """
    if INTERPRETED:
        return _compile(function)
    alone = cache(lambda: lean_kernel(function))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return alone()(*arguments)

    vars(call)["compile"] = lambda signature: cast(Any, alone()).compile(signature)
    link(call, function, _OPTIONS | {"_nrt": False})
    return cast(F, call)


def kernel_apart(function: F) -> F:
    """Compile a large subkernel that returns nothing apart from its callers. See `look_ahead`."""
    compiled = lean_kernel(function)
    if INTERPRETED:
        return compiled

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*arguments)

    vars(call)["kernel"] = compiled
    link_apart(call)
    return cast(F, call)


def look_ahead(function: Callable[..., None], *examples: Any) -> None:
    """Let a second process compile a `kernel_apart`, while this one compiles its caller."""
    if not INTERPRETED:
        Part(function.__module__, function.__name__, tuple(map(numba.typeof, examples))).start()


def _compile(function: F, **options: Any) -> F:
    if INTERPRETED:
        return np.errstate(all="ignore")(function)
    compiled = numba.njit(**_OPTIONS, **options)(function)
    keep_on_disk(compiled)
    vars(compiled)["compile"] = _uncollected()(compiled.compile)
    return cast(F, compiled)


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


def bind(function: F, *examples: Any) -> F:
    """Return the machine code of a kernel for arguments of exactly these types.

    Calling it skips numba's dispatch, which costs more than a small update. Nothing checks the
    arguments: arrays must be C-contiguous, with the examples' dtype and number of dimensions.
    """
    if INTERPRETED:
        return function
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, examples))))


@subkernel
def square(value: complex) -> float:
    """|value|², for real and complex values alike."""
    return value.real * value.real + value.imag * value.imag
