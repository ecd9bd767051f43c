"""Where a kernel's machine code is kept between runs.

This stands in for numba's own cache, which has three faults. It watches only the kernel's own
source file, so it keeps stale copies of what the kernel calls. It numbers its files through a
shared index, so two processes that compile at once can swap the code for two signatures. And it
reads no folder that it cannot write, so a read-only container loses what its image compiled.
"""

import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps

from fusion_arrays.compiled import folders, stem
from online_lasso.kernels.plain import switches

log = logging.getLogger(__name__)


def keep_on_disk(dispatcher: Any, quiet: bool) -> None:
    """Unless `quiet`, the log is told when the kernel is compiled or cannot be kept."""
    function = dispatcher.py_func
    files = KernelFiles(folders(), function.__module__, function.__name__)
    dispatcher._cache = _Overloads(files, quiet)


class KernelFiles:
    """One file for each signature and kind of processor. All folders are read, and one written."""

    def __init__(self, folders: Sequence[Path], module: str, name: str) -> None:
        self._stem = stem(module, name)
        self._folders, self._module = folders, module

    def load(self, key: object) -> Any:
        for folder in self._folders:
            with suppress(OSError):
                stored = (folder / self._name(key)).read_bytes()
                seal, code = stored[:32], stored[32:]
                if seal == self._seal(code):
                    return pickle.loads(code)
        return None

    def save(self, key: object, compiled: Any) -> bool:
        code = dumps(compiled)
        for folder in self._folders:
            draft = folder / f"{uuid4().hex}.draft"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._seal(code) + code)
                draft.replace(folder / self._name(key))
                return True
            except OSError:
                with suppress(OSError):
                    draft.unlink()
        return False

    def _name(self, key: object) -> str:
        return f"{self._stem}.{hashlib.sha256(str(key).encode()).hexdigest()[:16]}.nbc"

    def _seal(self, code: bytes) -> bytes:
        """Differs if the file is damaged, or comes from other source or another numba."""
        origin = f"{numba.__version__} {_source_stamp(self._module)}"
        return hashlib.sha256(origin.encode() + code).digest()


class _Overloads:
    """What a numba dispatcher asks of its cache."""

    def __init__(self, files: KernelFiles, quiet: bool) -> None:
        self._files, self._quiet = files, quiet

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own cache loads all that compiling needs too, which takes half a second.
        rtsys.initialize(context)
        if stored := self._files.load(_key(signature)):
            return CompileResult._rebuild(context, *stored)
        if not self._quiet:
            _say(logging.INFO, "compiling the estimator for this processor: that happens once")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._files.save(_key(signature), result._reduce()) and not self._quiet:
            _say(
                logging.WARNING,
                "every start will compile: set NUMBA_CACHE_DIR to a folder of yours",
            )


def _key(signature: Any) -> tuple[Any, ...]:
    return signature, cpu_target.target_context.codegen().magic_tuple(), *switches()


@cache
def _say(level: int, message: str) -> None:
    log.log(level, message)


@cache
def _source_stamp(module_name: str) -> str:
    """Hash a module and every module of this package that it imports from."""
    module = sys.modules[module_name]
    source = Path(module.__file__ or "").read_bytes()
    homes = {home.decode() for home in re.findall(rb"^from (\S+) import", source, re.MULTILINE)}
    if not hasattr(module, "__path__"):
        homes |= {value.__name__ for value in vars(module).values() if type(value) is type(sys)}
    digest = hashlib.sha256(source)
    for home in sorted(homes):
        if home.startswith("online_lasso."):
            digest.update(_source_stamp(home).encode())
    return digest.hexdigest()
