"""Compiling through numba's documented interface alone. `tuned` has the same names.

Nothing is kept on disk, since numba's own cache can serve the wrong code: see `cache`.
"""

from collections import namedtuple
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numba
import numpy as np
from numba import extending

Function = Callable[..., Any]

# With NUMBA_DISABLE_JIT=1 kernels run as the Python that they are, for a debugger or a profiler.
INTERPRETED = bool(vars(numba.config)["DISABLE_JIT"])
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}
# numba's settings that change the machine code, and so may change the bits, with their defaults.
_SWITCHES = {
    "OPT": 3,
    "LOOP_VECTORIZE": 1,
    "SLP_VECTORIZE": 0,
    "BOUNDSCHECK": 0,
    "DEBUGINFO_DEFAULT": 0,
    "DISABLE_JIT": 0,
}


def switches() -> list[str]:
    """Those that are not at their defaults."""
    chosen = {name: vars(numba.config).get(name) or 0 for name in _SWITCHES}
    # NUMBA_OPT=max counts as 3, but runs more passes.
    chosen |= {"OPT": "max"} if getattr(chosen["OPT"], "is_opt_max", False) else {}
    return [
        f"NUMBA_{name}={value if value == 'max' else int(value)}"
        for name, value in chosen.items()
        if value != _SWITCHES[name]
    ]


def kernel(function: Function, **options: Any) -> Function:
    if INTERPRETED:
        return np.errstate(all="ignore")(function)
    chosen: Any = OPTIONS | options
    call = wraps(function)(_called_from_python(numba.njit(**chosen)(function)))

    @cache
    def for_types(signature: tuple[Any, ...]) -> Function:
        return _called_from_python(numba.njit([signature], **chosen)(function))

    vars(call)["for_types"] = for_types
    extending.overload(call, jit_options=chosen, strict=False)(lambda *_: function)
    return call


lean_kernel = subkernel = kernel


def bind(function: Any, examples: tuple[Any, ...]) -> Any:
    if INTERPRETED:
        return function
    return function.for_types(tuple(numba.typeof(_passed(example)) for example in examples))


def _called_from_python(compiled: Function) -> Function:
    return lambda *arguments: compiled(*map(_passed, arguments))


def struct_attributes(name: str, members: dict[str, Any]) -> dict[str, Any]:
    """What a `Struct` needs in order to reach a kernel, which it does as a named tuple."""
    values = (getattr(member, "as_tuple", member) for member in members.values())
    return {"as_tuple": _tuple_class(name, tuple(members))(*values)}


_tuple_class: Any = cache(namedtuple)


def _passed(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        # To numba, an array that cannot be written is of another type.
        return argument if argument.flags.writeable else argument.copy()
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(_passed, argument))
    return getattr(argument, "as_tuple", argument)


HEIGHT = WIDEST = 1


@kernel
def add_tile(S: Any, i: int, j: int, A: Any, conj: bool, B: Any, scale: float, tiny: float) -> int:
    """As in `tiles`, for a tile of one element."""
    value = scale * S[i, j]
    for r in range(len(A)):
        value += (A[r, 0].conjugate() if conj else A[r, 0]) * B[r, j]
    S[i, j] = value if abs(value.real) + abs(value.imag) > tiny else 0
    return j + 1


add_narrow_tile = add_tile


@kernel
def dot(a: Any, b: Any) -> Any:
    """As in `vectors`."""
    total = a.dtype.type(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total
