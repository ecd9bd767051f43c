"""How large the penalties are. Each is a multiple of the noise in its element's gradient."""

import math

from online_lasso.auto.block import FADED, Block
from online_lasso.auto.ladder import DENSE, FIRM, LIGHT, Ladder, freedom, point_of
from online_lasso.kernels.jit import Array, subkernel

# A column is dependent if the block explains all but this share of its sum of squares.
DEPENDENT = 1e-11
# An error below this share of y's sum of squares is rounding.
ROUNDING = 1e-14
# The evidence that the dense block asks of a column: enough to tell it from rounding.
SLIGHT_EVIDENCE = 1e-10

_FIRM_PENALTY = 2.0
_LIGHT_PENALTY = 0.6
_BARRED = 1e300


@subkernel
def strict_evidence(v: Array, size: int, free: float) -> float:
    """The squared t statistic that a column needs to join `size` others in the sparse block.

    It grows with the number of columns that could pass by chance, and with the samples, so that
    in the end none does. Complex noise has lighter tails, and needs less.
    """
    evidence = 2 * math.log(max(free, 3.0) * max((len(v) - 1) / (size + 1), 3.0)) - 2
    return 0.6 * evidence if v.itemsize == 16 else evidence


@subkernel
def measure_fit(block: Block, point: int, spread: Array) -> tuple[float, int]:
    """A point's squared error, and how many coefficients it has fitted."""
    x, gradient, misfit, size = block.points[point], block.gradients[point], 0.0, block.size[0] - 1
    for k in range(len(x)):
        misfit += (x[k].conjugate() * gradient[k]).real
        size += x[k] != 0
    return max(ROUNDING * spread[len(x) - 1], misfit), size


@subkernel
def set_penalty(block: Block, ladder: Ladder, rung: int, spread: Array) -> float:
    """Write a rung's penalties to `ladder.mu`, and return its estimate of the noise variance."""
    misfit, size = measure_fit(block, point_of(rung), spread)
    mu, diagonal, total = ladder.mu, block.diagonal, freedom(ladder)
    free, lasso = max(total - block.size[0], 1.0), rung in (FIRM, LIGHT)
    if rung == LIGHT:
        # With fewer samples than columns, too light a penalty would fit them all.
        z = _LIGHT_PENALTY + 0.25 * math.log1p(len(mu) / free)
    elif rung == FIRM:
        z = _FIRM_PENALTY
    else:
        z = math.sqrt(SLIGHT_EVIDENCE if rung == DENSE else strict_evidence(ladder.v, size, total))
    z *= math.sqrt(misfit / free)
    for k in range(len(mu)):
        # The block stands in for a column that it mostly explains, at little cost to the fit but
        # much to the coefficients. The lasso's penalty on such a column is lighter.
        share = diagonal[k] / spread[k] if lasso else 1.0
        independent = diagonal[k] > DEPENDENT * spread[k] + FADED
        mu[k] = z * math.sqrt(diagonal[k] * share) if independent else _BARRED
    return misfit / max(total - size, 1.0)
