"""Where a kernel's machine code is kept between runs.

This stands in for numba's own cache file, which has two faults. It watches only the kernel's own
source file, so it keeps stale copies of what the kernel calls. And it numbers its files through a
shared index, so two processes that compile at once can swap the code for two signatures.
"""

import hashlib
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core.serialize import dumps


class KernelFiles:
    """One file for each signature and kind of processor."""

    def __init__(self, folder: str, module: str, name: str) -> None:
        self._stem = f"{module}.{name}.{sys.implementation.cache_tag}"
        self._folder, self._module = Path(folder), module

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            seal, code = stored[:32], stored[32:]
            if seal == self._seal(code):
                return pickle.loads(code)
        return None

    def save(self, key: Any, compiled: Any) -> None:
        path, code = self._path(key), dumps(compiled)
        draft = path.with_suffix(f".{uuid4().hex}")
        # A full disk only means that the next process compiles too.
        try:
            draft.write_bytes(self._seal(code) + code)
            draft.replace(path)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def _path(self, key: Any) -> Path:
        signature, processor, _ = key
        digest = hashlib.sha256(f"{signature} {processor}".encode()).hexdigest()
        return self._folder / f"{self._stem}.{digest[:16]}.nbc"

    def _seal(self, code: bytes) -> bytes:
        """Differs if the file is damaged, or comes from other source or another numba."""
        origin = f"{numba.__version__} {_source_stamp(self._module)}"
        return hashlib.sha256(origin.encode() + code).digest()


@cache
def _source_stamp(module_name: str) -> str:
    """Hash a module and every module of this package that it takes a name from."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    homes = {
        getattr(value, "__module__", getattr(value, "__name__", ""))
        for value in vars(module).values()
    }
    for home in sorted(homes - {module_name}):
        if home.startswith("online_lasso."):
            digest.update(_source_stamp(home).encode())
    return digest.hexdigest()
