"""The running sum S ← βS + RᴴR, and products with it.

The latest rows are held aside and folded in together, and forgetting is a scalar:

    S = scale · folded + Σ weights[i] · conj(held[i]) held[i]ᵀ

So a sample costs one level-3 share of a fold, and a product reads only the rows it needs.
Work is cut into parts that depend on K alone, so the bits never depend on the thread count.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from online_lasso.kernels.jit import Array, compiler, dot, lean_kernel, subkernel
from online_lasso.kernels.struct import Struct

HEIGHT, WIDEST = compiler.HEIGHT, compiler.WIDEST
add_tile, add_narrow_tile = compiler.add_tile, compiler.add_narrow_tile

# Sums this small are set to zero, before forgetting makes them subnormal and slow.
TINY = 1e-280

# This much of each held row stays in cache while all rows of S pass it. It is whole tiles.
_STRIP_BYTES = 3072

_TALLY = np.dtype([("scale", "f8"), ("held", "i8")])


@dataclass(frozen=True, eq=False)
class Gram(Struct):
    folded: Array  # (K, K): the lower triangle, and the whole of each row marked complete
    complete: Array  # (K,)
    held: Array  # (capacity, a little over K)
    weights: Array  # (capacity,)
    diagonal: Array  # (K,), of the whole S
    tally: Array  # one _TALLY
    active: Array  # (parts, K) scratch: indices of a vector's nonzeros
    panels: Array  # (bands, capacity, HEIGHT) scratch: each band's columns of `held`, weighted


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spacious = np.zeros(size + 64, np.uint8)
    start = -spacious.ctypes.data % 64
    return spacious[start : start + size].view(dtype).reshape(shape)


def padded(width: int, dtype: DTypeLike) -> int:
    """A row's length in an odd number of cache lines, so that rows do not evict each other."""
    line = 64 // np.dtype(dtype).itemsize
    return (-(-width // line) | 1) * line


def usual_capacity(k: int, dtype: DTypeLike) -> int:
    """How many rows to hold, where each sample is followed by a product."""
    return 16 if k <= 160 else 32 if k <= 640 or np.dtype(dtype).kind == "c" else 64


def new_gram(k: int, dtype: DTypeLike, parts: int = 1, capacity: int | None = None) -> Gram:
    capacity = capacity or usual_capacity(k, dtype)
    return Gram(
        folded=aligned_zeros((k, k), dtype),
        complete=np.zeros(k, np.bool_),
        held=aligned_zeros((capacity, padded(k, dtype)), dtype),
        weights=np.zeros(capacity),
        diagonal=np.zeros(k),
        tally=np.array([(1.0, 0)], _TALLY),
        active=np.zeros((parts, k), np.uint32),
        panels=aligned_zeros((k // HEIGHT, capacity, HEIGHT), dtype),
    )


def stored_arrays(gram: Gram) -> dict[str, Array]:
    """What must be kept to continue bit for bit."""
    arrays = gram.members() | {"held": gram.held[:, : len(gram.folded)]}
    return {f"gram.{name}": arrays[name] for name in arrays if name not in ("active", "panels")}


@subkernel
def faded(value: complex, factor: float) -> complex:
    value *= factor
    return value if abs(value.real) + abs(value.imag) > TINY else 0


@subkernel
def decay(values: Array, factor: float) -> None:
    for k in range(len(values)):
        values[k] = faded(values[k], factor)


@subkernel
def forget(gram: Gram, factor: float) -> None:
    """S ← factor · S."""
    tally = gram.tally[0]
    tally["scale"] = tally["scale"] * factor if tally["scale"] > TINY else 0.0
    decay(gram.weights, factor)
    decay(gram.diagonal, factor)


@subkernel
def add_row(gram: Gram, g: Array, weight: float) -> None:
    """S ← S + weight · conj(g) gᵀ."""
    tally = gram.tally[0]
    if tally["held"] == len(gram.weights):
        fold(gram)
    row, diagonal = gram.held[tally["held"]], gram.diagonal
    for k in range(len(g)):
        row[k] = g[k]
        diagonal[k] += weight * (g[k].real * g[k].real + g[k].imag * g[k].imag)
    gram.weights[tally["held"]] = weight
    tally["held"] += 1


@subkernel
def fold(gram: Gram) -> None:
    if gram.tally[0]["held"] or gram.tally[0]["scale"] != 1:
        fold_part(gram, 0, 1)
        finish_fold(gram)


@lean_kernel
def fold_part(gram: Gram, part: int, parts: int) -> None:
    """Add the held rows to every `parts`-th band of rows. Call `finish_fold` after all parts."""
    S, held, scale = gram.folded, gram.held, gram.tally[0]["scale"]
    K, weights = len(S), gram.weights[: gram.tally[0]["held"]]
    # The rows that fill no tile are the shortest.
    ragged = K if K < WIDEST else K % HEIGHT
    for i in range(0 if part else ragged):
        row = S[i, : i + 1]
        decay(row, scale)
        for r in range(len(weights)):
            factor = weights[r] * held[r, i].conjugate()
            for j in range(len(row)):
                row[j] += factor * held[r, j]
        decay(row, 1.0)
    add_bands(S, held, weights, gram.panels, scale, ragged + part * HEIGHT, parts)


@subkernel
def add_bands(
    S: Array, held: Array, weights: Array, panels: Array, scale: float, start: int, step: int
) -> None:
    """Fold into the lower triangle in every `step`-th band of tiles, from the row `start` on.

    A last band that is not whole reaches beyond S. `panels` is scratch, with one for each band.
    """
    strip = _STRIP_BYTES // S.itemsize
    for first in range(0, len(S), strip):
        for top in range(start, len(S), step * HEIGHT):
            panel, left = panels[top // HEIGHT, : len(weights)], first
            for r in range(0 if first else len(panel)):
                for i in range(HEIGHT):
                    panel[r, i] = weights[r] * held[r, top + i]
            while left < min(first + strip, top + HEIGHT, len(S)):
                left = add_tile(S, top, left, panel, True, held, scale, TINY)


@subkernel
def finish_fold(gram: Gram) -> None:
    gram.tally[0]["scale"] = 1.0
    gram.tally[0]["held"] = 0
    for k in range(len(gram.complete)):
        gram.complete[k] = False


@subkernel
def complete_rows(gram: Gram, rows: Array) -> None:
    """Fill these rows of `folded` from the lower triangle.

    Mirroring all of it at every fold would cost as much as the fold.
    """
    S, complete, K = gram.folded, gram.complete, len(gram.folded)
    missing = 0
    for k in rows:
        missing += not complete[k]
    # In bands, so that the pages that one row's column touches serve the next row too.
    for top in range(0, K if missing else 0, 32):
        for k in rows:
            if not complete[k]:
                for j in range(max(top, k + 1), min(top + 32, K)):
                    S[k, j] = S[j, k].conjugate()
    for k in rows:
        complete[k] = True


@subkernel
def multiply_part(gram: Gram, v: Array, out: Array, part: int) -> None:
    """Write one part of S·v to `out`. With a single part, that is all of it."""
    K, parts, active = len(v), len(gram.active), gram.active[part]
    count = 0
    for k in range(K):
        active[count] = k
        count += v[k] != 0
    for k in range(K):
        out[k] = 0
    if 2 * count > K:
        # Equal areas of the triangle.
        first, last = int(K * np.sqrt(part / parts)), int(K * np.sqrt((part + 1) / parts))
        add_triangle(gram.folded, v, out, first, last)
    else:
        rows = active[count * part // parts : count * (part + 1) // parts]
        complete_rows(gram, rows)
        _add_rows(gram.folded, v, out, rows, gram.tally[0]["held"] % 2 == 1)
    scale, held = gram.tally[0]["scale"], gram.tally[0]["held"]
    if scale != 1:
        for k in range(K):
            out[k] *= scale
    add_held(gram.held, gram.weights, v, out, held * part // parts, held * (part + 1) // parts)


@subkernel
def _add_rows(S: Array, v: Array, out: Array, rows: Array, backwards: bool) -> None:
    # Four rows a pass, so that `out` is read and written a quarter as often. Going back and
    # forth starts each product with the rows that the last one left in cache.
    whole = len(rows) // 4 * 4
    for step in range(0, whole, 4):
        n = whole - 4 - step if backwards else step
        a, b, c, d = rows[n], rows[n + 1], rows[n + 2], rows[n + 3]
        va, vb, vc, vd = v[a], v[b], v[c], v[d]
        for k in range(len(out)):
            out[k] += (va * S[a, k].conjugate() + vb * S[b, k].conjugate()) + (
                vc * S[c, k].conjugate() + vd * S[d, k].conjugate()
            )
    for n in range(whole, len(rows)):
        a = rows[n]
        va = v[a]
        for k in range(len(out)):
            out[k] += va * S[a, k].conjugate()


@subkernel
def add_triangle(S: Array, v: Array, out: Array, first: int, last: int) -> None:
    """Add the product of v with these rows of S's lower triangle, and with their mirror image."""
    zero = S.dtype.type(0)
    whole = first + (last - first) // 4 * 4
    for i in range(first, whole, 4):
        a, b, c, d = S[i], S[i + 1], S[i + 2], S[i + 3]
        va, vb, vc, vd = v[i], v[i + 1], v[i + 2], v[i + 3]
        sa = sb = sc = sd = zero
        for k in range(i):
            ak, bk, ck, dk, vk = a[k], b[k], c[k], d[k], v[k]
            sa += ak * vk
            sb += bk * vk
            sc += ck * vk
            sd += dk * vk
            out[k] += (va * ak.conjugate() + vb * bk.conjugate()) + (
                vc * ck.conjugate() + vd * dk.conjugate()
            )
        out[i] += sa + a[i] * va + (b[i] * vb.conjugate()).conjugate()
        out[i] += (c[i] * vc.conjugate() + d[i] * vd.conjugate()).conjugate()
        out[i + 1] += sb + b[i] * va + b[i + 1] * vb
        out[i + 1] += c[i + 1].conjugate() * vc + d[i + 1].conjugate() * vd
        out[i + 2] += sc + c[i] * va + c[i + 1] * vb + c[i + 2] * vc + d[i + 2].conjugate() * vd
        out[i + 3] += sd + d[i] * va + d[i + 1] * vb + d[i + 2] * vc + d[i + 3] * vd
    for i in range(whole, last):
        a, va = S[i], v[i]
        sa = a[i] * va
        for k in range(i):
            sa += a[k] * v[k]
            out[k] += va * a[k].conjugate()
        out[i] += sa


@subkernel
def add_held(held: Array, weights: Array, v: Array, out: Array, first: int, last: int) -> None:
    """Add the product of v with the held rows' terms, from `first` to before `last`."""
    for i in range(first, last, 4):
        # Past the end the last row stands in, at no weight.
        j, m, n = min(i + 1, last - 1), min(i + 2, last - 1), min(i + 3, last - 1)
        sa, sb = dot(v, held[i]) * weights[i], dot(v, held[j]) * (weights[j] * (j - i))
        sc, sd = dot(v, held[m]) * (weights[m] * (m - j)), dot(v, held[n]) * (weights[n] * (n - m))
        for k in range(len(v)):
            out[k] += (sa * held[i, k].conjugate() + sb * held[j, k].conjugate()) + (
                sc * held[m, k].conjugate() + sd * held[n, k].conjugate()
            )
