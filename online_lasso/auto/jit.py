"""Kernels that only other kernels call, compiled so that a first run starts soon."""

from typing import cast

import numba
from numba.extending import register_jitable

from online_lasso.jit import F


def subkernel(function: F) -> F:
    """Compile a function that makes no array, with its caller's options.

    It gets no entry from Python, which would take longer to compile than the function.
    """
    return register_jitable(_nrt=False)(function)


def inlined(function: F) -> F:
    """Paste a function into its one caller: numba compiles all below it again at each level."""
    return cast(F, numba.njit(inline="always")(function))
