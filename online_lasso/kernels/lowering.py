"""How a lean kernel's indices and loops are written for LLVM.

An index that is not a constant must not be negative, though a slice's ends may be. To allow for one
would keep many loops off the vector registers. And a loop of unknown length is not unrolled, which
would slow down short loops, and compiling.
"""

from functools import cached_property
from typing import Any

from llvmlite.ir import MDValue
from numba.core import lowering, typed_passes, types
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler_machinery import register_pass
from numba.core.ir import Jump


class _Lower(lowering.Lower):
    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, call: Any) -> Any:
        return super().lower_getitem(kind, expression, array, index, self._unsigned(index, call))

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> Any:
        return super().lower_setitem(array, index, value, self._unsigned(index, call))

    def lower_inst(self, instruction: Any) -> None:
        super().lower_inst(instruction)
        if isinstance(instruction, Jump) and instruction.target in self._hints:
            self.builder.block.terminator.set_metadata("llvm.loop", self._hints[instruction.target])

    def _unsigned(self, index: Any, call: Any) -> Any:
        """The signature of a look-up, with the index's whole numbers unsigned."""
        (array, kind, *value), given = call.args, self.typeof(index.name)
        if not isinstance(array, types.Array):
            return call
        if isinstance(kind, types.BaseTuple):
            return call.replace(
                args=(array, types.Tuple([*map(_part, given, call.args[1])]), *value)
            )
        return call.replace(args=(array, _part(given, kind), *value))

    @cached_property
    def _hints(self) -> dict[int, Any]:
        """For each loop's first block, the metadata of the jumps to it."""
        module, hints = self.module, {}
        option = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        for header in compute_cfg_from_blocks(self.blocks).loops():
            # LLVM wants it to name itself first.
            hint = hints[header] = MDValue(module, [], name=str(len(module.metadata)))
            hint.operands = hint, option
        return hints


def _part(given: Any, kind: Any) -> Any:
    varies = isinstance(given, types.Integer) and not isinstance(given, types.Literal)
    return types.uintp if varies else kind


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(typed_passes.NativeLowering):
    _name, lowering_class = "sparse_fusion_lowering", _Lower
