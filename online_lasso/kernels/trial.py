"""A small kernel that uses every part of `tuned`, to see whether numba is as that expects."""

from types import SimpleNamespace
from typing import Any

import llvmlite
import numpy as np

from online_lasso.kernels.cache import KernelFiles, folders
from online_lasso.kernels.tiles import HEIGHT, WIDEST, add_tile
from online_lasso.kernels.tuned import bind, lean_kernel, struct_attributes, subkernel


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
        edge = bind(lean_kernel(_whole, quiet=True), (struct,))(struct)
        if edge != WIDEST or (S[:HEIGHT] != 11).any() or (S[HEIGHT:] != 1).any():
            raise ArithmeticError("a trial kernel gave a wrong result")
    passes.save(llvmlite.__version__, True)


def _whole(struct: Any) -> Any:
    return _part(struct)


@subkernel
def _part(struct: Any) -> Any:
    return add_tile(struct.S, 0, 0, struct.rows, True, struct.rows, 2.0, 0.0)
