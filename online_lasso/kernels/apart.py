"""A large part of a kernel that is compiled apart, by a second process, and called by address.

That process only fills the cache on disk. If it fails, this one compiles the part itself.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from threading import Thread
from typing import Any, NamedTuple

import llvmlite.binding
import numba
from numba import extending
from numba.core import cgutils, types

from online_lasso.kernels.linking import declare

_SERVE = "from online_lasso.kernels.apart import serve; serve()"
_helpers: dict["Part", subprocess.Popen[bytes]] = {}


class Part(NamedTuple):
    """One signature of such a function. It is stored with each caller's machine code."""

    module: str
    name: str
    arguments: tuple[Any, ...]

    @property
    def symbol(self) -> str:
        return f"{self.module}.{self.name}{self.arguments}"

    @property
    def _kernel(self) -> Any:
        return getattr(import_module(self.module), self.name).kernel

    def start(self) -> None:
        """Have it compiled meanwhile, if that is still to do and there is a second core."""
        kernel = self._kernel
        done = self.arguments in kernel.overloads or kernel._cache.has(self.arguments)
        # A program that embeds Python may give itself as the executable.
        is_python = os.path.basename(sys.executable or "").lower().startswith("python")
        cores = vars(numba.config)["NUMBA_DEFAULT_NUM_THREADS"]
        if done or self in _helpers or not is_python or cores < 2:
            return
        with suppress(OSError):
            helper = _helpers[self] = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVE],
                bufsize=0,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            assert helper.stdin is not None
            pickle.dump(self, helper.stdin)

    def connect(self) -> None:
        """Give `symbol` its machine code."""
        if helper := _helpers.pop(self, None):
            with helper:
                helper.wait()
        self._kernel.compile(self.arguments)
        compiled = self._kernel.overloads[self.arguments]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        llvmlite.binding.add_symbol(self.symbol, address)


def serve() -> None:
    """Compile the part on standard input. If that closes, the other process has gone."""

    def end_with_input() -> None:
        os.read(0, 1)
        os._exit(1)

    part = pickle.load(sys.stdin.buffer)
    Thread(target=end_with_input, daemon=True).start()
    part.connect()
    os._exit(0)


def link_apart(name: Callable[..., None]) -> None:
    """Let a lean kernel that calls `name` run `name.kernel`."""
    declare(name, lambda arguments: types.none(*arguments))

    @extending.lower_builtin(name, types.VarArg(types.Any))
    def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        part = Part(name.__module__, name.__name__, tuple(signature.args))
        context.active_code_library.needs.append(part.connect)
        convention, kinds = context.call_conv, (signature.return_type, signature.args)
        function = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(*kinds), part.symbol
        )
        convention.call_function(builder, function, *kinds, arguments)
        return context.get_dummy_value()
