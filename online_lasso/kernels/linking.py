"""Compiling lean kernels, and functions that exist only as parts of the kernels that call them.

numba optimises each function and makes its machine code, and then does both again in every
caller, and in every caller's caller. Here a part stays unoptimised until its kernel is whole.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import extending
from numba.core import compiler, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global

from online_lasso.kernels.lowering import LeanLowering


class _Flags(compiler.Flags):
    """Flags are in the key of numba's every look-up of an operator, and its own compare slowly."""

    __slots__ = ()

    def __hash__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and bool(self._values == other._values)


class LeanCompiler(compiler.CompilerBase):
    """Only the steps that plain loops need: they have no closure, `with` or array expression."""

    def define_pipelines(self) -> list[PassManager]:
        steps = PassManager("lean")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.IRLegalization,
            typed_passes.AnnotateTypes,
            LeanLowering,
            typed_passes.NoPythonBackend,
        ):
            steps.add_pass(step)
        steps.finalize()
        return [steps]


class _Unfinished(JITCodeLibrary):
    """Holds one function's IR, and only names those that it calls."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.callees: dict[Any, None] = {}  # direct or not, each after a caller

    def add_linking_library(self, library: Any) -> None:
        self.callees[library] = None

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def link(name: Callable[..., Any], function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let a kernel that calls `name` run `function`, with positional arguments only."""

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags, context = _Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Unfinished(context.codegen(), function.__name__)
        lean = LeanCompiler(cpu_target.typing_context, context, library, arguments, None, flags, {})
        return lean.compile_extra(function)

    class Call(AbstractTemplate):
        key = name

        def generic(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
            return None if kws else compiled(tuple(map(types.unliteral, args))).signature

    infer_global(name, types.Function(Call))

    @extending.lower_builtin(name, types.VarArg(types.Any))
    def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        part = compiled(tuple(signature.args))
        context.add_linking_libs([part.library, *part.library.callees])
        return context.call_internal(builder, part.fndesc, signature, arguments)
