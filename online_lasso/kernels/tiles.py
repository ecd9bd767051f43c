"""Adding a product of two matrices to a tile of a third, which stays in vector registers.

BLAS has no such update that also scales and flushes, on a triangle, in the caller's thread. And
in a virtual machine it may take the processor for an older one, at half the speed.
"""

from functools import partial
from itertools import product
from typing import Any

from numba import extending
from numba.core import cgutils, types

from online_lasso.kernels.vectors import LANES, REAL, WORD, Code

# A tile is HEIGHT rows of a few vectors. With its inputs it fills the registers, and no more.
HEIGHT = max(LANES, 4)
_VECTORS = {types.float64: 3, types.complex128: 2}
WIDEST = 3 * LANES
# numba lets the compiler reorder an addition that has no flag. This one means nothing to it.
_EXACT = ("arcp",)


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
    code, parts = Code(builder), signature.args[0].dtype.bitwidth // 64
    width = WORD(len(vectors) * LANES)
    edge, wanted = (builder.mul(n, WORD(parts)) for n in (code.length(S, 1), left))
    # A tile that would cross the edge is moved inside, and leaves the columns before `left` alone.
    last = builder.sub(edge, width)
    first = builder.select(builder.icmp_signed("<", wanted, last), wanted, last)
    sums = {cell: code.new_sum() for cell in product(range(HEIGHT), vectors)}
    with cgutils.for_range(builder, code.length(A, 0)) as loop:
        row = code.element(B, loop.index)
        along = [code.load(code.at(row, first, v * LANES)) for v in vectors]
        terms = [along, [code.times_i(vector, conj) for vector in along]][:parts]
        for i, part in product(range(HEIGHT), range(parts)):
            factor = code.spread(builder.load(code.at(code.element(A, loop.index, WORD(i)), part)))
            for v in vectors:
                total = code.call("fmuladd", factor, terms[part][v], builder.load(sums[i, v]))
                builder.store(total, sums[i, v])
    skipped = builder.sub(wanted, first)
    # Adding this and taking it away again rounds what is tiny to 0, at less cost than a comparison.
    scale, small = code.spread(scale), code.spread(builder.fmul(tiny, REAL(2.0**54)))

    def write(moved: bool) -> None:
        for (i, v), total in sums.items():
            place = code.at(code.element(S, builder.add(top, WORD(i))), first, v * LANES)
            old = code.load(place)
            new = code.call("fmuladd", scale, old, builder.load(total))
            new = builder.fsub(builder.fadd(new, small, flags=_EXACT), small, flags=_EXACT)
            if moved:
                new = builder.select(code.below(builder.sub(skipped, WORD(v * LANES))), old, new)
            code.store(new, place)

    with builder.if_else(builder.icmp_signed(">", skipped, WORD(0)), likely=False) as branches:
        for moved, branch in zip((True, False), branches, strict=True):
            with branch:
                write(moved)
    return builder.add(left, WORD(width.constant // parts))


add_tile, add_narrow_tile = _tile(_VECTORS), _tile(dict.fromkeys(_VECTORS, 1))
