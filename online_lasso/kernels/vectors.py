"""Writing instructions on the processor's vector registers, and a dot product made of them."""

from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils
from numba.core.registry import cpu_target

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
LANES = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2

REAL, WORD, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
VECTOR = ir.VectorType(REAL, LANES)
# A long sum runs in this many registers, so that no addition waits for the one before.
_SUMS = 4


def _type_dot(_: Any, a: Any, b: Any) -> Any:
    """Σ a·b over a's length, with no conjugate. Both are contiguous, and of one dtype.

    The compiler's own loop takes its last numbers one by one, and those are most of a short row.
    """
    fits = a.dtype == b.dtype and a.ndim == b.ndim == 1 and a.layout == b.layout == "C"
    return (a.dtype(a, b), _generate_dot) if fits else None


dot: Any = extending.intrinsic(_type_dot)


def _generate_dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    a, b = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 1))
    code, parts = Code(builder), signature.args[0].dtype.bitwidth // 64
    # A complex product has two sums: of like parts, and of unlike ones.
    sums = [[code.new_sum() for _ in range(parts)] for _ in range(_SUMS)]

    def add(own: list[Any], left: Any, right: Any) -> None:
        for total, factor in zip(own, (right, code.swapped(right)), strict=False):
            builder.store(code.call("fmuladd", left, factor, builder.load(total)), total)

    end, stride = builder.mul(code.length(a, 0), WORD(parts)), _SUMS * LANES
    whole = builder.and_(end, WORD(-stride))
    with cgutils.for_range_slice(builder, WORD(0), whole, WORD(stride)) as (k, _):
        for n, own in enumerate(sums):
            add(own, *(code.load(code.at(array.data, k, n * LANES)) for array in (a, b)))
    for own in sums[1:]:
        for total, more in zip(sums[0], own, strict=True):
            builder.store(builder.fadd(builder.load(total), builder.load(more)), total)
    with cgutils.for_range_slice(builder, whole, end, WORD(LANES)) as (k, _):
        count = builder.sub(end, k)
        add(sums[0], *(code.load_first(code.at(array.data, k), count) for array in (a, b)))
    totals = [builder.load(total) for total in sums[0]]
    if parts == 1:
        return code.total(totals[0])
    value = context.make_complex(builder, signature.return_type)
    value.real = code.total(builder.fmul(totals[0], VECTOR([1.0, -1.0] * (LANES // 2))))
    value.imag = code.total(totals[1])
    return value._getvalue()


class Code:
    """Writes LLVM's instructions on vectors of reals."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def length(self, array: Any, axis: int) -> Any:
        return self._builder.extract_value(array.shape, axis)

    def element(self, array: Any, *indices: Any) -> Any:
        pointer = self._builder.bitcast(array.data, ir.IntType(8).as_pointer())
        for axis, index in enumerate(indices):
            stride = self._builder.extract_value(array.strides, axis)
            pointer = self._builder.gep(pointer, [self._builder.mul(index, stride)])
        return pointer

    def at(self, pointer: Any, *offsets: Any) -> Any:
        pointer = self._builder.bitcast(pointer, REAL.as_pointer())
        for offset in offsets:
            pointer = self._builder.gep(pointer, [WORD(offset) if type(offset) is int else offset])
        return pointer

    def load(self, pointer: Any) -> Any:
        return self._builder.load(self._builder.bitcast(pointer, VECTOR.as_pointer()), align=8)

    def load_first(self, pointer: Any, count: Any) -> Any:
        """Up to `count` numbers, and zeros in place of the rest, which are not read."""
        place = self._builder.bitcast(pointer, VECTOR.as_pointer())
        given = place, _LANE(8), self.below(count), VECTOR(None)
        return self._intrinsic(f"masked.load.v{LANES}f64.p0", given)

    def below(self, count: Any) -> Any:
        """A mask of the first `count` lanes."""
        lanes = ir.VectorType(WORD, LANES)(list(range(LANES)))
        return self._builder.icmp_signed("<", lanes, self.spread(count))

    def new_sum(self) -> Any:
        return cgutils.alloca_once_value(self._builder, VECTOR([0.0] * LANES))

    def total(self, vector: Any) -> Any:
        half = LANES
        while half := half // 2:
            other = self._shuffle(vector, [lane ^ half for lane in range(LANES)])
            vector = self._builder.fadd(vector, other)
        return self._builder.extract_element(vector, _LANE(0))

    def store(self, vector: Any, pointer: Any) -> None:
        self._builder.store(vector, self._builder.bitcast(pointer, VECTOR.as_pointer()), align=8)

    def spread(self, value: Any) -> Any:
        empty = ir.VectorType(value.type, LANES)(ir.Undefined)
        return self._shuffle(self._builder.insert_element(empty, value, _LANE(0)), [0] * LANES)

    def swapped(self, vector: Any) -> Any:
        """With each complex number's parts exchanged."""
        return self._shuffle(vector, [lane ^ 1 for lane in range(LANES)])

    def times_i(self, vector: Any, minus: Any) -> Any:
        signs = (VECTOR([sign, -sign] * (LANES // 2)) for sign in (1.0, -1.0))
        return self._builder.fmul(self.swapped(vector), self._builder.select(minus, *signs))

    def call(self, name: str, *vectors: Any) -> Any:
        return self._intrinsic(f"{name}.v{LANES}f64", vectors)

    def _intrinsic(self, name: str, given: tuple[Any, ...]) -> Any:
        kind = ir.FunctionType(VECTOR, [value.type for value in given])
        function = cgutils.get_or_insert_function(self._builder.module, kind, f"llvm.{name}")
        return self._builder.call(function, given)

    def _shuffle(self, vector: Any, lanes: list[int]) -> Any:
        return self._builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, LANES)(lanes))
