"""Once the support has settled, the other candidates sleep until a cheap test wakes them.

Meanwhile a sample moves only the triangle. The whole factor takes the samples in batches, and the
support is revised each time that the rows held beside S are due to be folded into it. A model that
has not settled works in the same way between its revisions, once it has many samples.
"""

import math

from online_lasso.auto.contest import is_barred
from online_lasso.auto.factor import FADED
from online_lasso.auto.penalty import FIRM_PENALTY, measure_fit
from online_lasso.auto.state import CANDIDATES, FIRM, STRICT, Model, awake, freedom, is_lazy
from online_lasso.auto.support import gain, restart_points
from online_lasso.auto.triangle import gather_triangle
from online_lasso.kernels.jit import subkernel

# What a candidate may gain in squared error, in noise variances: so much for each column outside
# the support, and so much besides. Chance gives the firm lasso 0.08 a column, and a dense fit 1.
_FIRM_TO_SLEEP, _DENSE_TO_SLEEP, _TO_WAKE = (0.1, 10.0), (1.5, 10.0), (0.15, 30.0)
# The degrees of freedom that the support must leave.
_LEAST_FREEDOM = 400.0
# Awake candidates get this many samples to prove themselves.
_VIGIL = 64
# Awake candidates are revised once this share of the samples beyond the first K is new to them. The
# strict estimate has every sample at once all the same.
_STALE = 1 / 64
# A revision that costs less comes sooner: after at most this share of K² samples.
_CHEAP = 1 / 8
# Up to the first K none waits. Nor up to the second if the model forgets, to follow changes.
_TINY, _SMALL = 7, 32
# However many samples there are, no more than these wait.
_LONGEST = 128
# However large K is, waiting begins after this many samples.
_HASTE = 512


@subkernel
def settle(model: Model) -> None:
    """End a revision: fall asleep if it is time, and say when the next is due."""
    totals, K = model.totals[0], len(model.stderr)
    if not totals["settled"] and totals["samples"] >= totals["alarm"]:
        totals["alarm"] = totals["samples"] + 8
        if _may_sleep(model):
            # Columns can matter together that show nothing alone, so the others also wake unasked.
            # To make the dense factor again costs as much as some ten times K samples.
            naps = 7 * totals["samples"] + 32 * K if len(model.dense.rows) else totals["samples"]
            nap = min(naps, 500.0 * K)
            totals["settled"], totals["alarm"] = 1, totals["samples"] + nap
    wait = max(int((totals["count"] - min(K, _HASTE)) * _STALE), model.patience_floor[0])
    wait = min(wait, int(_CHEAP * K * K), _LONGEST)
    eager_up_to = _SMALL if model.options[0]["forgetting"] < 1 else _TINY
    model.patience[0] = wait if wait > 1 and eager_up_to < K else 0
    if is_lazy(model):
        gather_triangle(model)


@subkernel
def must_wake(model: Model) -> bool:
    totals = model.totals[0]
    due = totals["samples"] >= totals["alarm"] or freedom(model) < _LEAST_FREEDOM / 2
    return bool(due) or _is_much_left(model)


@subkernel
def wake(model: Model) -> None:
    """The lassos start again from the strict candidate, and all with an empty record."""
    totals = model.totals[0]
    totals["settled"], totals["revised"] = 0, totals["t"]
    totals["alarm"] = totals["samples"] + _VIGIL
    restart_points(model.sparse)
    for j in range(CANDIDATES):
        model.surprise[j] = 0
        for slot in range(model.guard.totals[0]["sensors"]):
            model.previous[slot, j] = model.previous[slot, STRICT]
        for i in range(CANDIDATES):
            model.excess[i, j] = model.excess_variance[i, j] = 0


@subkernel
def _may_sleep(model: Model) -> bool:
    """Whether the others neither predict better, nor fit better than chance would."""
    totals, size, K = model.totals[0], model.sparse.size[0], len(model.stderr)
    free, strict = freedom(model) - size, measure_fit(model, STRICT)[0] + FADED
    if totals["chosen"] != STRICT or free < max(_LEAST_FREEDOM, 2.0 * size):
        return False
    slowness = 1.0
    for k in range(K):
        slowness = max(slowness, model.slowness[k])
    for candidate in range(FIRM, awake(model)):
        gained = (1 - measure_fit(model, candidate)[0] / strict) * free / slowness
        each, besides = _FIRM_TO_SLEEP if candidate == FIRM else _DENSE_TO_SLEEP
        leads = model.excess[STRICT, candidate] > math.sqrt(
            model.excess_variance[STRICT, candidate]
        )
        if (leads and not is_barred(model, candidate)) or not gained <= each * (K - size) + besides:
            return False
    return not _is_much_left(model)


@subkernel
def _is_much_left(model: Model) -> bool:
    """Whether the firm lasso would gain much, were the columns outside the support unrelated."""
    factor, K = model.sparse, len(model.stderr)
    unit = (freedom(model) - factor.size[0]) / (measure_fit(model, STRICT)[0] + FADED)
    total = 0.0
    for k in range(K):
        beyond = unit * gain(model, factor, k) - FIRM_PENALTY * FIRM_PENALTY
        total += beyond if beyond > 0 else 0.0
    return not total <= _TO_WAKE[0] * (K - factor.size[0]) + _TO_WAKE[1]
