"""How large the penalties are.

A lasso minimises ½ · squared error + Σ mu[k] · |x[k]|, where the support's columns have no penalty.
Each mu[k] is a multiple of the noise in its element's gradient, and that noise is measured from the
lasso's own residuals, as in the scaled lasso of Sun and Zhang (2012).
"""

import math

from online_lasso.auto.factor import DEPENDENT, FADED
from online_lasso.auto.search import evidence
from online_lasso.auto.state import DENSE, FIRM, LIGHT, Model, factor_of, freedom
from online_lasso.kernels.jit import subkernel
from online_lasso.limits import HUGE

# An error below this share of y's sum of squares is rounding.
ROUNDING = 1e-14
# The evidence that the dense factor asks of a column: enough to tell it from rounding.
SLIGHT_EVIDENCE = 1e-10

FIRM_PENALTY = 2.0
_LIGHT_PENALTY = 0.6
# Where noise rules, the firm penalty's square is this times ln(K / its nonzeros).
_IN_NOISE = 1.4


@subkernel
def strict_evidence(model: Model, size: int, free: float) -> float:
    """The squared t statistic that a column needs to join `size` others in the support."""
    return evidence(free, len(model.stderr), size, model.lead.itemsize // 8)


@subkernel
def measure_fit(model: Model, candidate: int) -> tuple[float, int]:
    """A candidate's squared error, and how many coefficients it has fitted."""
    factor, point = factor_of(model, candidate)
    x, gradient = factor.points[point], factor.gradients[point]
    misfit, size = 0.0, factor.size[0] - 1
    for k in range(len(x)):
        misfit += (x[k].conjugate() * gradient[k]).real
        size += x[k] != 0
    return max(ROUNDING * model.gram.diagonal[len(x) - 1], misfit), size


@subkernel
def set_penalty(model: Model, candidate: int) -> float:
    """Write a candidate's penalties to `scratch.mu`, and return its estimate of the variance."""
    factor, spread, mu = factor_of(model, candidate)[0], model.gram.diagonal, model.scratch.mu
    (misfit, size), total = measure_fit(model, candidate), freedom(model)
    free, lasso = max(total - factor.size[0], 1.0), FIRM <= candidate <= LIGHT
    if candidate == LIGHT:
        # With fewer samples than columns, too light a penalty would fit them all.
        z = _LIGHT_PENALTY + 0.25 * math.log1p(len(mu) / free)
    elif candidate == FIRM and model.totals[0]["noisy"]:
        # The larger the share of columns that seem to matter, the less chance is to be feared.
        z = max(math.sqrt(_IN_NOISE * math.log(len(mu) / (size + 1))), _LIGHT_PENALTY)
    elif candidate == FIRM:
        z = FIRM_PENALTY
    else:
        z = math.sqrt(
            SLIGHT_EVIDENCE if candidate == DENSE else strict_evidence(model, size, total)
        )
    z *= math.sqrt(misfit / free)
    diagonal, slowness = factor.diagonal, model.slowness
    for k in range(len(mu)):
        # The support stands in for a column that it mostly explains, at little cost to the fit
        # but much to the coefficients. The lasso's penalty on such a column is lighter.
        share = diagonal[k] / spread[k] if lasso else 1.0
        share *= slowness[k] if candidate != LIGHT else 1.0
        independent = diagonal[k] > DEPENDENT * spread[k] + FADED
        mu[k] = z * math.sqrt(diagonal[k] * share) if independent else HUGE
    return misfit / max(total - size, 1.0)
