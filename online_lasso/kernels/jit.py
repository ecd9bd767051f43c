"""How kernels are declared and called."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

from fusion_arrays.compiled import folders
from online_lasso.kernels import plain
from online_lasso.kernels.arithmetic import portable_copy
from online_lasso.kernels.plain import INTERPRETED

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger(__name__)


def _choose_compiler() -> Any:
    """The module `tuned` if it works with the numba that is installed, or else `plain`."""
    if INTERPRETED:
        return plain
    try:
        from online_lasso.kernels import trial, tuned

        trial.check()
    except Exception as failure:
        log.warning(
            "numba %s is not as sparse-fusion expects (%s: %s). The estimates are sound, but "
            "slower, and every start compiles for minutes. To mend that, install the numba that "
            "sparse-fusion's constraints.txt names.",
            numba.__version__,
            type(failure).__name__,
            str(failure).strip().partition("\n")[0],
        )
        return plain
    return tuned


compiler = _choose_compiler()
# Σ a·b with no conjugate, for use in kernels.
dot: Callable[[Array, Array], complex] = compiler.dot


def departures() -> list[str]:
    """What makes kernels compile otherwise than usual here, which may change their last bits."""
    return [*plain.switches(), *["plain compiler"] * (compiler is plain and not INTERPRETED)]


def stored_in() -> Path:
    """The folder that newly compiled kernels go to. Raise if they cannot be kept."""
    if compiler is plain:
        raise ValueError(f"nothing compiled can be kept with {', '.join(departures())}")
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with TemporaryFile(dir=folder):
                return folder
    raise ValueError("no folder for machine code can be written: set NUMBA_CACHE_DIR to yours")


def kernel(function: F) -> F:
    """Compile a function that makes arrays. It releases the GIL, and sees NaN and infinity."""
    return cast(F, compiler.kernel(function))


def lean_kernel(function: F) -> F:
    """Compile a function that makes and returns no array, without reference counts on arrays.

    That makes it quicker to call and to compile. All its callers run the same machine code.
    """
    return cast(F, compiler.lean_kernel(function))


def subkernel(function: F) -> F:
    """Compile a function as a part of each kernel that calls it, which takes far less time.

    It makes no array. Called from Python, it becomes a lean kernel of its own.
    """
    return cast(F, compiler.subkernel(function))


def portable(function: F) -> F:
    """A slower copy of a kernel that makes no array, with the same bits on every processor."""
    return cast(F, portable_copy(function, compiler))


def bind(function: F, *examples: Any) -> F:
    """Return the machine code of a kernel for arguments of exactly these types.

    Calling it skips numba's dispatch, which costs more than a small update. Nothing checks the
    arguments: arrays must be C-contiguous, with the examples' dtype and number of dimensions.
    """
    return cast(F, compiler.bind(function, examples))


@subkernel
def square(value: complex) -> float:
    """|value|², for real and complex values alike."""
    return value.real * value.real + value.imag * value.imag
