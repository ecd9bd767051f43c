"""Giving the support to the subset search, and taking what that finds."""

import math

from online_lasso.auto.clarity import noise_rules
from online_lasso.auto.factor import DEPENDENT, FADED, measure_inflation
from online_lasso.auto.penalty import measure_fit
from online_lasso.auto.schedule import SCARCE, is_promising, plan_search
from online_lasso.auto.search import beats, cost, find_subset
from online_lasso.auto.state import BATCH, LIGHT, STRICT, Model, freedom
from online_lasso.auto.support import enter, leave, solve
from online_lasso.auto.tableau import contains, misfit
from online_lasso.kernels.gram import fold
from online_lasso.kernels.jit import square, subkernel

# With fewer degrees of freedom any subset would seem to fit.
_LEAST_FREEDOM = 5.0


@subkernel
def search_support(model: Model) -> bool:
    """Search if that is due. Say whether it changed the support."""
    totals, factor, search, K = model.totals[0], model.sparse, model.search, len(model.stderr)
    total, support = freedom(model), factor.pivots[: factor.size[0]]
    if totals["samples"] < totals["next_search"] or total < _LEAST_FREEDOM:
        return False
    if len(support) > len(search.columns):
        return False
    # With few samples the lasso knows columns that no small step from the support would find.
    hint, hinted = model.scratch.mu, total < K + SCARCE and is_promising(model)
    for k in range(K):
        hint[k] = square(model.estimates[LIGHT, k]) * model.gram.diagonal[k] if hinted else 0.0
    work = 0
    if model.gram.tally[0]["held"] > BATCH:
        fold(model.gram)
        work = K * K
    nonnegative = model.options[0]["nonnegative"]
    size = find_subset(search, model.gram, support, hint, model.slowness, total, nonnegative)
    # The factor is more exact than the search, and may hold columns that are dependent to it.
    old = cost(search, math.log(measure_fit(model, STRICT)[0] + FADED), support, model.slowness)
    better = beats(search, old, search.tally[0]["cost"])
    better = better and not noise_rules(model, misfit(search.tableau, 0))
    if better:
        _adopt(model, size)
        totals["revised"] = totals["t"]
    plan_search(model, work + search.tableau.tally[0]["work"], better)
    return better


@subkernel
def _adopt(model: Model, size: int) -> None:
    factor = model.sparse
    for position in range(factor.size[0] - 1, -1, -1):
        if not contains(model.search.tableau, factor.pivots[position]):
            leave(model, factor, position)
    for column in model.search.columns[:size]:
        if factor.diagonal[column] > DEPENDENT * model.gram.diagonal[column] + FADED:
            enter(model, factor, column)
    for position in range(factor.size[0]):
        measure_inflation(factor, position, model.scratch.v)
    solve(factor, model.estimates[STRICT])
