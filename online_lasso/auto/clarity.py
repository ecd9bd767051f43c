"""How sure the support is.

It is *clear* if each of its columns has far more evidence than it needed, and the others would add
little. *Noise rules* if the columns explain less of y than they leave, and all together have
little evidence. Choosing among them then costs more than shrinking them all (Hastie, Tibshirani
and Tibshirani, 2020).
"""

import math

from online_lasso.auto.factor import FADED
from online_lasso.auto.penalty import FIRM_PENALTY, measure_fit, strict_evidence
from online_lasso.auto.search import FEW
from online_lasso.auto.state import FIRM, STRICT, Model, freedom
from online_lasso.auto.support import gain, loss
from online_lasso.kernels.jit import subkernel

# As multiples of the evidence that one column needs: what the weakest has in a clear support, and
# what all have together once noise no longer rules.
_CLEAR, _HEARD = 2.0, 10.0
# The surplus is large from this much for each column outside the support, and this much besides.
_MUCH = 0.15, 30.0
# By chance the surplus is this much for each such column, and seldom more by this times their root.
_CHANCE = 0.08, 2.0


@subkernel
def assess_support(model: Model) -> None:
    """Measure the support, whose factor and strict estimate are up to date."""
    totals, factor, total = model.totals[0], model.sparse, freedom(model)
    size, misfit = factor.size[0], measure_fit(model, STRICT)[0] + FADED
    free, surplus, weakest = max(total - size, 1.0), 0.0, math.inf
    for k in range(len(model.stderr)):
        beyond = free / misfit * gain(model, factor, k) - FIRM_PENALTY * FIRM_PENALTY
        surplus += beyond if beyond > 0 else 0.0
    totals["surplus"] = surplus
    for i in range(size):
        weakest = min(weakest, loss(model, factor, model.estimates[STRICT], i))
    needed = _CLEAR * strict_evidence(model, max(size - 1, 0), total)
    strong = size > 0 and weakest > misfit * math.expm1(needed / free)
    totals["clear"] = strong and not is_much_left(model)
    if not totals["settled"]:
        misfit = min(misfit, measure_fit(model, FIRM)[0])
    totals["noisy"] = noise_rules(model, misfit)


@subkernel
def noise_rules(model: Model, misfit: float) -> bool:
    """Whether it does, by a fit that has this squared error."""
    total = max(freedom(model), 1.0)
    explained = model.gram.diagonal[len(model.stderr)] - misfit
    return bool(explained < misfit * min(_HEARD * strict_evidence(model, 0, total) / total, 1.0))


@subkernel
def is_much_left(model: Model) -> bool:
    """Whether the firm lasso would gain much, were the columns outside the support unrelated."""
    outside = len(model.stderr) - model.sparse.size[0]
    return not model.totals[0]["surplus"] <= _MUCH[0] * outside + _MUCH[1]


@subkernel
def must_shrink(model: Model) -> bool:
    """Whether noise rules and hides columns, or samples are too few for an unclear support."""
    totals, K, size = model.totals[0], len(model.stderr), model.sparse.size[0]
    if not totals["clear"] and freedom(model) - size < min(K, FEW):
        return True
    chance = _CHANCE[0] * (K - size) + _CHANCE[1] * math.sqrt(K - size)
    return bool(totals["noisy"] and totals["surplus"] > chance)
