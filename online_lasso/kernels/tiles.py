"""Adding a product of two matrices to a tile of a third, which stays in vector registers.

BLAS has no such update that also scales and flushes, on a triangle, in the caller's thread. And
in a virtual machine it may take the processor for an older one, at half the speed.
"""

from functools import partial
from itertools import product
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.registry import cpu_target

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
# A tile is HEIGHT rows of a few vectors. With its inputs it fills the registers, and no more.
_LANES, HEIGHT = (8, 8) if "+avx512f" in _FEATURES else (4, 4) if "+avx" in _FEATURES else (2, 4)
_VECTORS = {types.float64: 3, types.complex128: 2}
WIDEST = 3 * _LANES

_REAL, _WORD, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_REAL, _LANES)


def _tile(vectors: dict[Any, int]) -> Any:
    def typed(
        _: Any, S: Any, top: Any, left: Any, A: Any, conj: Any, B: Any, scale: Any, tiny: Any
    ) -> Any:
        """S[top + i, left + j] ← scale · itself + Σ A[r, i] · B[r, left + j], on one tile.

        With `conj`, A is conjugated. Parts up to `tiny` become 0. S and B have contiguous rows,
        at least a tile wide. Returns the next `left`. An element's bits depend on no other's.
        """
        word, real = types.int64, types.float64
        signature = word(S, word, word, A, types.boolean, B, real, real)
        return signature, partial(_generate, range(vectors[S.dtype]))

    return extending.intrinsic(typed)


def _generate(vectors: range, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    S, A, B = (
        context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 3, 5)
    )
    _, top, left, _, conj, _, scale, tiny = arguments
    # From here on, columns count reals: a complex element has two.
    code, parts = _Code(builder), signature.args[0].dtype.bitwidth // 64
    width = _WORD(len(vectors) * _LANES)
    edge, wanted = (builder.mul(n, _WORD(parts)) for n in (code.length(S, 1), left))
    # A tile that would cross the edge is moved inside, and leaves the columns before `left` alone.
    last = builder.sub(edge, width)
    first = builder.select(builder.icmp_signed("<", wanted, last), wanted, last)
    sums = {
        cell: cgutils.alloca_once_value(builder, _VECTOR([0.0] * _LANES))
        for cell in product(range(HEIGHT), vectors)
    }
    with cgutils.for_range(builder, code.length(A, 0)) as loop:
        row = code.element(B, loop.index)
        along = [code.load(code.at(row, first, v * _LANES)) for v in vectors]
        terms = [along, [code.times_i(vector, conj) for vector in along]][:parts]
        for i, part in product(range(HEIGHT), range(parts)):
            factor = code.spread(builder.load(code.at(code.element(A, loop.index, _WORD(i)), part)))
            for v in vectors:
                total = code.call("fmuladd", factor, terms[part][v], builder.load(sums[i, v]))
                builder.store(total, sums[i, v])
    skipped = code.spread(builder.sitofp(builder.sub(wanted, first), _REAL))
    scale, tiny = code.spread(scale), code.spread(tiny)
    for (i, v), total in sums.items():
        place = code.at(code.element(S, builder.add(top, _WORD(i))), first, v * _LANES)
        old, lanes = code.load(place), _VECTOR([float(v * _LANES + n) for n in range(_LANES)])
        new = code.call("fmuladd", scale, old, builder.load(total))
        new = builder.select(
            builder.fcmp_ordered(">", code.call("fabs", new), tiny), new, _VECTOR(None)
        )
        code.store(builder.select(builder.fcmp_ordered("<", lanes, skipped), old, new), place)
    return builder.add(left, _WORD(width.constant // parts))


add_tile, add_narrow_tile = _tile(_VECTORS), _tile(dict.fromkeys(_VECTORS, 1))


class _Code:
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
        pointer = self._builder.bitcast(pointer, _REAL.as_pointer())
        for offset in offsets:
            pointer = self._builder.gep(pointer, [_WORD(offset) if type(offset) is int else offset])
        return pointer

    def load(self, pointer: Any) -> Any:
        return self._builder.load(self._builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)

    def store(self, vector: Any, pointer: Any) -> None:
        self._builder.store(vector, self._builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)

    def spread(self, value: Any) -> Any:
        single = self._builder.insert_element(_VECTOR(ir.Undefined), value, _LANE(0))
        return self._shuffle(single, [0] * _LANES)

    def times_i(self, vector: Any, minus: Any) -> Any:
        signs = (_VECTOR([sign, -sign] * (_LANES // 2)) for sign in (1.0, -1.0))
        swapped = self._shuffle(vector, [lane ^ 1 for lane in range(_LANES)])
        return self._builder.fmul(swapped, self._builder.select(minus, *signs))

    def call(self, name: str, *vectors: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
        function = cgutils.get_or_insert_function(
            self._builder.module, kind, f"llvm.{name}.v{_LANES}f64"
        )
        return self._builder.call(function, vectors)

    def _shuffle(self, vector: Any, lanes: list[int]) -> Any:
        return self._builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, _LANES)(lanes))
