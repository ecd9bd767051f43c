"""Bringing the candidates' estimates up to date with the sums.

The strict one is least squares on the support, and the dense one on all columns. The two lassos add
penalised columns to the support, by the parallel step of Yang, Zhang, Pesavento and Palomar.
"""

from online_lasso.auto.clarity import assess_support
from online_lasso.auto.contest import meet_support
from online_lasso.auto.factor import Factor, complete, copy, is_sound, reduce_product, refactor
from online_lasso.auto.penalty import set_penalty
from online_lasso.auto.schedule import (
    BEHIND_EVERY,
    is_due,
    may_rest,
    must_wake,
    plan_revision,
    wake,
)
from online_lasso.auto.state import DENSE, STRICT, Model, awake, factor_of
from online_lasso.auto.subset import search_support
from online_lasso.auto.sums import flush
from online_lasso.auto.support import empty, restart_points, revise
from online_lasso.auto.triangle import follow_batch, solve_triangle
from online_lasso.kernels.gram import fold, multiply_part
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.step import best_response, inner, take_step

# A lasso's kept gradient is recomputed once in this many instances. BEHIND_EVERY divides it.
_REFRESH_EVERY = 64
# A lasso takes a step for each sample of an instance, up to this many.
_MOST_STEPS = 4
# A shrinking element is dropped once it explains this share of one sample's noise.
_ARRIVED = 1e-4
# The ratio of the largest y to a very small g. A coefficient beyond it comes from overflow.
_LARGEST = 1e200


@subkernel
def advance_candidates(model: Model, size: int) -> bool:
    """Follow an instance of this size. Say whether the factors are now up to date."""
    totals, nonnegative = model.totals[0], model.options[0]["nonnegative"]
    if not is_due(model, size):
        follow_batch(model)
        solve_triangle(model)
        _bound(model.estimates[STRICT], nonnegative)
        return False
    flush(model)
    samples, totals["unseen"] = totals["unseen"], 0
    if not totals["settled"] and 2 * totals["interval"] >= len(model.gram.weights):
        # So many held rows would slow down the products that follow.
        fold(model.gram)
    revise_candidates(model, samples)
    return True


@subkernel
def revise_candidates(model: Model, samples: int) -> None:
    """Let each candidate that is awake act on so many new samples, which the factors have."""
    totals, nonnegative = model.totals[0], model.options[0]["nonnegative"]
    candidate, woken = 0, False
    while candidate < awake(model):
        if candidate == STRICT or not may_rest(model, candidate, samples):
            if STRICT < candidate < DENSE:
                _step_lasso(model, candidate, samples)
            else:
                _revise_columns(model, candidate, samples, woken)
            _bound(model.estimates[candidate], nonnegative)
        if totals["settled"] and must_wake(model):
            wake(model)
            woken = True
        candidate += 1
    plan_revision(model)


@subkernel
def _revise_columns(model: Model, candidate: int, samples: int, woken: bool) -> None:
    """For a least-squares candidate. One column can enter for each sample, or at its start all."""
    factor, width = factor_of(model, candidate)[0], len(model.lead)
    starts = woken or (factor.stale[0] and not factor.size[0])
    if factor.stale[0]:
        _catch_up(model, factor, candidate == DENSE)
    elif woken or not is_sound(factor, model.gram.diagonal):
        empty(model, factor)
        restart_points(factor)
    changed = revise(model, candidate, width if starts else min(1 + samples, width))
    if candidate == STRICT:
        if changed:
            model.totals[0]["revised"] = model.totals[0]["t"]
        changed |= search_support(model)
        assess_support(model)
        if changed:
            meet_support(model)


@subkernel
def _catch_up(model: Model, factor: Factor, dense: bool) -> None:
    """Make a factor afresh, on the columns that it had. The dense one begins with all."""
    size, factor.stale[0] = factor.size[0], 0
    if dense and not (size or model.options[0]["nonnegative"]):
        size = len(model.stderr)
        for k in range(size):
            factor.pivots[k] = k
    fold(model.gram)
    empty(model, factor)
    refactor(factor, model.gram, size, model.scratch.leads)
    for point in range(1, len(factor.points)):
        _refresh(model, point)


@subkernel
def _refresh(model: Model, candidate: int) -> None:
    """Compute a lasso's gradient from S."""
    factor, d, Sd = model.sparse, model.scratch.v, model.scratch.product
    copy(factor.points[candidate], d)
    d[len(d) - 1] = 0
    multiply_part(model.gram, d, Sd, 0)
    reduce_product(factor, d, Sd)
    for k in range(len(d)):
        factor.gradients[candidate, k] = factor.gradients[0, k] + Sd[k]


@subkernel
def _step_lasso(model: Model, candidate: int, samples: int) -> None:
    """Take the paper's three steps on the problem that the support leaves."""
    factor, totals, nonnegative = model.sparse, model.totals[0], model.options[0]["nonnegative"]
    point, gradient, at_zero = (
        factor.points[candidate],
        factor.gradients[candidate],
        factor.gradients[0],
    )
    K, diagonal, mu = len(point) - 1, factor.diagonal, model.scratch.mu
    x, d, Sd = point[:K], model.scratch.v, model.scratch.product
    d[K] = 0
    # Dropping an element below leaves a slight error in the gradient. A column that enters the
    # support magnifies it, so much that the lasso's squared error could come out negative.
    turn = factor.turn[0] * BEHIND_EVERY if totals["interval"] else totals["t"]
    if turn % _REFRESH_EVERY == 0 or totals["t"] == totals["revised"]:
        _refresh(model, candidate)
    # The solution moves fastest while there are fewer samples than columns.
    hurry = candidate == totals["chosen"] and totals["count"] < K
    for _ in range(min(samples + hurry, _MOST_STEPS)):
        variance = set_penalty(model, candidate)
        best_response(x, gradient, diagonal, mu, 0.0, nonnegative, d)
        multiply_part(model.gram, d, Sd, 0)
        reduce_product(factor, d, Sd)
        curvature, fit = inner(d, Sd), -inner(x, at_zero)
        gamma = take_step(x, d[:K], gradient[:K], diagonal, mu, curvature, fit, False)
        for k in range(K + 1):
            gradient[k] = at_zero[k] if gamma < 0 else gradient[k] + gamma * Sd[k]
        for k in range(K):
            shrinking = (d[k].conjugate() * x[k]).real < 0
            x[k] = 0 if shrinking & (square(x[k]) * diagonal[k] < _ARRIVED * variance) else x[k]
    copy(x, model.estimates[candidate])
    complete(factor, model.estimates[candidate])


@subkernel
def _bound(x: Array, nonnegative: bool) -> None:
    """Clear what a factor, which knows no bounds, has put out of them."""
    lowest = 0.0 if nonnegative else -_LARGEST
    for k in range(len(x) - 1):
        inside = (lowest < x[k].real) & (x[k].real < _LARGEST) & (abs(x[k].imag) < _LARGEST)
        x[k] = x[k] if inside else 0
