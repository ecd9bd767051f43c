"""Where the estimators' machine code is kept, for those who must know before numba is imported."""

import os
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path


@cache
def folders() -> tuple[Path, ...]:
    """The folder that the user chose, or else the package's own; and then the user's cache."""
    package = find_spec("online_lasso")
    assert package is not None
    own = Path(str(package.origin)).with_name("kernels") / "__pycache__"
    first = Path(os.environ.get("NUMBA_CACHE_DIR") or own)
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return first, *([Path(base, "sparse-fusion")] if os.path.isabs(base) else [])


def stem(module: str, name: str) -> str:
    """What the files of one kernel begin with."""
    return f"{module}.{name}.{sys.implementation.cache_tag}"


def was_compiled(package: str) -> bool:
    """Whether any kernel of this package is stored, though perhaps by an earlier release."""
    return any(any(folder.glob(f"{stem(package, '*')}.*")) for folder in folders())
