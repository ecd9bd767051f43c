"""The steps of the peers' auto mode. They use only totals, so every peer takes the same ones.

S is the matrix of the rows (g, y). For v = (x, −1), Sv holds the gradient and vᴴSv is the misfit.
Three candidates, from sparse to dense, each lower the misfit plus a penalty of their own. A step
is the paper's parallel step, and then a search along the last two steps taken together. That is
the method of parallel tangents, which copes with correlated columns.
"""

import math
from typing import NamedTuple

from online_lasso.kernels.jit import Array, lean_kernel, square
from online_lasso.step import best_response, inner, optimality_gap, step_size

CANDIDATES = 3
# Each one's share of the full threshold, and the multiple of that at which its penalty has faded.
_STRICTNESS = 1.0, 0.4, 0.02
_FADED_AT = 2.0, 4.0, math.inf
# A step is worth an exchange of its own if it lowers the objective by this many noise variances.
_WORTHWHILE = 0.01
# The misfit is known to about this share of Σ|y|².
_ROUNDING = 1e-15
# The second search goes at most this many times the length of the last two steps.
_LONGEST = 16.0


class Descent(NamedTuple):
    """Each array but the first has one row a candidate, of K + 1 elements."""

    diagonal: Array  # of S
    v: Array
    stride: Array  # the latest move
    d: Array  # the next direction
    Sv: Array
    Sstride: Array
    Sd: Array
    mu: Array


@lean_kernel
def aim(descent: Descent, weight: float, nonnegative: bool, shown: int) -> bool:
    """Set the penalties and the directions, where S sums `weight` samples.

    Say whether the direction of the candidate that is `shown` promises a worthwhile gain.
    """
    diagonal, K = descent.diagonal, len(descent.diagonal) - 1
    for j in range(CANDIDATES):
        x, mu = descent.v[j, :K], descent.mu[j]
        # In noise variances: above what chance gives the best of K useless columns, which is
        # less for complex ones, and lower the more of the columns have proved useful.
        level = (2 * math.log(K) + 0.5 * math.log(1 + weight)) * (0.6 if x.itemsize == 16 else 1.0)
        level *= 1 - _nonzeros(x) / (K + 1)
        # The densest candidate can fit the noise away, so it goes by the sparsest one's.
        variance = _variance(descent, j % (CANDIDATES - 1), weight)
        threshold = _STRICTNESS[j] * math.sqrt(level * variance)
        for k in range(K):
            spread = math.sqrt(diagonal[k])
            mu[k] = spread * max(threshold - abs(x[k]) * spread / _FADED_AT[j], 0.0)
        best_response(x, descent.Sv[j], diagonal, mu, 0.0, nonnegative, descent.d[j])
    promise = 0.0
    for k in range(K):
        promise += 0.5 * diagonal[k] * square(descent.d[shown, k])
    return promise > _WORTHWHILE * _variance(descent, shown, weight)


@lean_kernel
def step(descent: Descent, weight: float, nonnegative: bool, shown: int) -> bool:
    """Move every candidate. Say whether the gain of the one that is `shown` was worthwhile."""
    gain = 0.0
    for j in range(CANDIDATES):
        d, Sd = descent.d[j], descent.Sd[j]
        stride, Sstride = descent.stride[j], descent.Sstride[j]
        gamma, first = _search(descent, j, d, Sd)
        _combine(stride, 1.0, d, gamma)
        _combine(Sstride, 1.0, Sd, gamma)
        room = _room(descent.v[j], stride, descent.mu[j], nonnegative)
        _combine(stride, room, d, 0.0)
        _combine(Sstride, room, d, 0.0)
        onward, second = _search(descent, j, stride, Sstride)
        _combine(stride, onward, d, gamma)
        _combine(Sstride, onward, Sd, gamma)
        gain += first + second if j == shown else 0.0
    return gain > _WORTHWHILE * _variance(descent, shown, weight)


@lean_kernel
def settle(descent: Descent, nonnegative: bool, shown: int) -> tuple[float, float]:
    """End an instance after a last `aim`. Return the misfit and the gap of the one shown."""
    diagonal, K = descent.diagonal, len(descent.diagonal) - 1
    energy, misfit, gap = diagonal[K], 0.0, 0.0
    for j in range(CANDIDATES):
        v, Sv = descent.v[j], descent.Sv[j]
        if j == shown:
            misfit = inner(v, Sv)
            gap = optimality_gap(v[:K], Sv, diagonal, descent.mu[j], nonnegative, energy)
        # The paper's dynamic reset, which also answers an overflow.
        reset = not -math.inf < inner(v, Sv) <= 1.000001 * energy
        for k in range(K):
            # Steps shorter than 1 would never bring an element all the way to zero.
            if reset or descent.d[j, k] == -v[k] or (nonnegative and v[k].real < 0):
                v[k] = descent.stride[j, k] = descent.d[j, k] = 0
    return misfit, gap


@lean_kernel
def _search(descent: Descent, j: int, d: Array, Sd: Array) -> tuple[float, float]:
    """Move along d by the paper's rule. Return the step size, and the least that it gained."""
    v, Sv, curvature = descent.v[j], descent.Sv[j], inner(d, Sd)
    if not 0 < curvature < math.inf:
        return 0.0, 0.0
    gamma = step_size(v, d, Sv, descent.mu[j], curvature)
    _combine(v, 1.0, d, gamma)
    _combine(Sv, 1.0, Sd, gamma)
    return gamma, 0.5 * gamma * gamma * curvature


@lean_kernel
def _room(x: Array, d: Array, mu: Array, nonnegative: bool) -> float:
    """How many times d may be added before a penalised or bounded element changes its sign."""
    room = _LONGEST
    for k in range(len(x) - 1):
        approach = -(x[k].conjugate() * d[k]).real
        if nonnegative and d[k].real < 0:
            room = min(room, max(-x[k].real / d[k].real, 0.0))
        elif mu[k] > 0 and approach > 0:
            room = min(room, square(x[k]) / approach)
    return room


@lean_kernel
def _variance(descent: Descent, j: int, weight: float) -> float:
    misfit = max(inner(descent.v[j], descent.Sv[j]), _ROUNDING * descent.diagonal[-1])
    return misfit / max(weight - _nonzeros(descent.v[j, :-1]), 1.0)


@lean_kernel
def _nonzeros(x: Array) -> int:
    count = 0
    for k in range(len(x)):
        count += x[k] != 0
    return count


@lean_kernel
def _combine(a: Array, keep: float, b: Array, take: float) -> None:
    for k in range(len(a)):
        a[k] = keep * a[k] + take * b[k]
