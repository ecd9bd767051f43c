"""A small kernel that uses every part of `tuned`, to see whether numba is as that expects."""

from types import SimpleNamespace
from typing import Any

import llvmlite
import numpy as np

from fusion_arrays.compiled import folders
from online_lasso.kernels.cache import KernelFiles
from online_lasso.kernels.tiles import HEIGHT, WIDEST, add_tile
from online_lasso.kernels.tuned import bind, dot, lean_kernel, struct_attributes, subkernel


def check() -> None:
    """Raise if the kernel fails. A pass is kept on disk, until numba or this package changes."""
    passes = KernelFiles(folders(), __name__, "passed")
    if passes.load(llvmlite.__version__):
        return
    # The first is compiled, and the second is read back from disk.
    for _ in range(2):
        S, rows = np.ones((WIDEST, WIDEST)), np.full((1, WIDEST), 3.0)
        members = {"S": S, "rows": rows}
        struct = SimpleNamespace(**struct_attributes("Trial", members))
        found = bind(lean_kernel(_whole, quiet=True), (struct,))(struct)
        if (
            found != (WIDEST, 9 * sum(range(WIDEST)))
            or (S[:HEIGHT] != 11).any()
            or (S[HEIGHT:] != 1).any()
        ):
            raise ArithmeticError("a trial kernel gave a wrong result")
    passes.save(llvmlite.__version__, True)


def _whole(struct: Any) -> Any:
    total = 0.0
    for length in range(WIDEST):
        total += dot(struct.rows[0, :length], struct.rows[-1]) * struct.S[length, 0]
    return _part(struct), total


@subkernel
def _part(struct: Any) -> Any:
    return add_tile(struct.S, 0, 0, struct.rows, True, struct.rows, 2.0, 0.0)
