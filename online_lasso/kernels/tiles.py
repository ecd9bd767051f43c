"""Adding many rows' outer products to a tile of a matrix that stays in vector registers.

BLAS has no such update that also scales and flushes, on a triangle, in the caller's thread. And
in a virtual machine it may take the processor for an older one, at half the speed.
"""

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


def _add_tile(
    _: Any, S: Any, rows: Any, weights: Any, scale: Any, tiny: Any, top: Any, left: Any
) -> Any:
    """S ← scale · S + Σ weights[r] · conj(rows[r]) rows[r]ᵀ, on the tile at (top, left).

    Parts up to `tiny` become 0. S is square and at least WIDEST wide. Returns the next `left`.
    """
    arguments = S, rows, weights, types.float64, types.float64, types.int64, types.int64
    return types.int64(*arguments), _generate


add_tile: Any = extending.intrinsic(_add_tile)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    S, rows, weights = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], arguments, strict=False)
    )
    scale, tiny, top, left = arguments[3:]
    dtype, code = signature.args[0].dtype, _Code(builder)
    # From here on, columns count reals: a complex element has two.
    parts, vectors = dtype.bitwidth // 64, range(_VECTORS[dtype])
    width = _WORD(len(vectors) * _LANES)
    stride, wanted = (builder.mul(n, _WORD(parts)) for n in (code.length(S), left))
    # A tile that would cross the edge is moved inside, and leaves the columns before `left` alone.
    last = builder.sub(stride, width)
    first = builder.select(builder.icmp_signed("<", wanted, last), wanted, last)
    sums = {
        cell: cgutils.alloca_once_value(builder, _VECTOR([0.0] * _LANES))
        for cell in product(range(HEIGHT), vectors)
    }
    with cgutils.for_range(builder, code.length(weights)) as loop:
        row = code.at(rows.data, builder.mul(loop.index, stride))
        weight = code.spread(builder.load(code.at(weights.data, loop.index)))
        along = [builder.fmul(weight, code.load(code.at(row, first, v * _LANES))) for v in vectors]
        terms = [along, [code.times_minus_i(vector) for vector in along]][:parts]
        down = code.at(row, builder.mul(top, _WORD(parts)))
        for i, part in product(range(HEIGHT), range(parts)):
            factor = code.spread(builder.load(code.at(down, i * parts + part)))
            for v in vectors:
                total = code.call("fmuladd", factor, terms[part][v], builder.load(sums[i, v]))
                builder.store(total, sums[i, v])
    skipped = code.spread(builder.sitofp(builder.sub(wanted, first), _REAL))
    scale, tiny = code.spread(scale), code.spread(tiny)
    for (i, v), total in sums.items():
        place = code.at(S.data, builder.mul(builder.add(top, _WORD(i)), stride), first, v * _LANES)
        old, lanes = code.load(place), _VECTOR([float(v * _LANES + n) for n in range(_LANES)])
        new = code.call("fmuladd", scale, old, builder.load(total))
        new = builder.select(
            builder.fcmp_ordered(">", code.call("fabs", new), tiny), new, _VECTOR(None)
        )
        code.store(builder.select(builder.fcmp_ordered("<", lanes, skipped), old, new), place)
    return builder.add(left, _WORD(width.constant // parts))


class _Code:
    """Writes LLVM's instructions on vectors of reals."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def length(self, array: Any) -> Any:
        return self._builder.extract_value(array.shape, 0)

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

    def times_minus_i(self, vector: Any) -> Any:
        swapped = self._shuffle(vector, [lane ^ 1 for lane in range(_LANES)])
        return self._builder.fmul(swapped, _VECTOR([1.0, -1.0] * (_LANES // 2)))

    def call(self, name: str, *vectors: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
        function = cgutils.get_or_insert_function(
            self._builder.module, kind, f"llvm.{name}.v{_LANES}f64"
        )
        return self._builder.call(function, vectors)

    def _shuffle(self, vector: Any, lanes: list[int]) -> Any:
        return self._builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, _LANES)(lanes))
