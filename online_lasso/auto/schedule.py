"""When work is done. All of it goes by counts of samples, so no bit depends on calls or clocks.

The strict estimate takes every sample at once, through the triangle if need be. All else waits for
a *revision*, and each revision plans the next one, `interval` samples on. The longer that is, the
less is kept up meanwhile: a large factor is left stale and made afresh, and a candidate that is
behind misses revisions. In the end the model is *settled*: the interval is the room beside S, and
all candidates but the strict one sleep until a cheap test wakes them. The subset search runs at
some revisions, the more seldom the more it costs and the less it can hope to find.
"""

import math

from online_lasso.auto.clarity import is_much_left
from online_lasso.auto.contest import clear_record, is_barred, is_behind
from online_lasso.auto.factor import FADED
from online_lasso.auto.penalty import measure_fit
from online_lasso.auto.slow_noise import independent
from online_lasso.auto.state import BATCH, DENSE, FIRM, LARGE, LIGHT, STRICT, Model, awake, freedom
from online_lasso.auto.support import restart_points
from online_lasso.auto.triangle import gather_triangle
from online_lasso.kernels.jit import subkernel

# The interval is this share of the samples, and at most the second share of K², so that a cheap
# revision comes sooner. However many samples there are, no more than the third wait.
_STALE, _CHEAP, _LONGEST = 1 / 64, 1 / 8, 128
# Until the support seems whole, the first K samples do not count, or this many if that is fewer.
_HASTE = 512
# Up to the first K nothing waits. Nor up to the second if the model forgets, to follow changes.
_TINY, _SMALL = 7, 32
# A candidate that is behind takes one revision in this many, if K is not small.
BEHIND_EVERY = 4
# To take a sample into a factor costs as much as to make this many of its rows afresh.
_REFACTOR_PACE = 8
# The sparse factor takes this many samples after each revision even so, since they show how slow
# the columns are. It goes stale only if it can skip as many again, and has more than a few columns.
_PROBED, _FEW = 2 * BATCH, 16
# The squared error that a candidate may gain and still sleep, in noise variances: so much for each
# column outside the support, and so much besides. Chance gives the firm lasso 0.08, a dense fit 1.
_FIRM_TO_SLEEP, _DENSE_TO_SLEEP = (0.1, 10.0), (1.5, 10.0)
# To settle takes this many degrees of freedom beyond the support, and this many independent samples
# of the noise. At half of either the others wake.
_LEAST_FREEDOM, _LEAST_INDEPENDENT = 400.0, 50.0
# Woken candidates get this many samples to prove themselves.
_PROBATION = 64
# Samples are scarce up to K and this many. Searches are then at least the first share of the
# samples apart, and later the second.
SCARCE, _SOON, _LATE = 32, 1 / 20, 1 / 2
# The work that searches get for each sample: this share of K², and this much besides.
_SCARCE_PACE, _PACE = (0.3, 3e5), (0.01, 500.0)
# While samples are scarce and the support seems whole they get only this share of it, unless a
# search takes less work than this.
_IDLE, _TRIFLING = 1 / 8, 2.0**20


@subkernel
def is_due(model: Model, size: int) -> bool:
    """Whether to revise after an instance of this size."""
    totals = model.totals[0]
    full = model.gram.tally[0]["held"] + size > len(model.gram.weights)
    return bool(totals["unseen"] >= totals["interval"] or (totals["settled"] and full))


@subkernel
def plan_revision(model: Model) -> None:
    """End a revision: settle if it is time, and say when the next is due."""
    totals, K = model.totals[0], len(model.stderr)
    if not totals["settled"] and totals["samples"] >= totals["alarm"]:
        totals["alarm"] = totals["samples"] + 8
        if _may_sleep(model):
            # Columns can matter together that show nothing alone, so the others also wake unasked.
            # To make the dense factor again costs as much as some ten times K samples.
            naps = 7 * totals["samples"] + 32 * K if len(model.dense.rows) else totals["samples"]
            totals["settled"], totals["alarm"] = 1, totals["samples"] + min(naps, 500.0 * K)
    counted = totals["count"] - (0 if _seems_whole(model) else min(K, _HASTE))
    wait = max(int(counted * _STALE), totals["least_interval"])
    wait = min(wait, int(_CHEAP * K * K), _LONGEST)
    eager = wait < 2 or (_SMALL if model.options[0]["forgetting"] < 1 else _TINY) >= K
    totals["interval"] = len(model.gram.weights) if totals["settled"] else 0 if eager else wait
    if totals["interval"]:
        gather_triangle(model)


@subkernel
def plan_search(model: Model, work: float, found: bool) -> None:
    """Say when the next search is due, after one that took this much work."""
    totals, K = model.totals[0], len(model.stderr)
    samples = totals["samples"]
    if samples < K + SCARCE:
        pace = _SCARCE_PACE[0] * K * K + _SCARCE_PACE[1]
        pace *= 1.0 if found or is_promising(model) else _IDLE
        gap = min(max(_SOON * samples, work / pace), samples)
    else:
        # A short memory must not make searches frequent.
        gap = _LATE * max(totals["count"], min(samples, _HASTE))
        gap = max(gap, work / (_PACE[0] * K * K + _PACE[1]))
    totals["next_search"] = samples + math.floor(gap)


@subkernel
def is_promising(model: Model) -> bool:
    """Whether a long search is worth its work, which is about K times the samples squared."""
    return freedom(model) ** 2 * len(model.stderr) < _TRIFLING or not _seems_whole(model)


@subkernel
def may_rest(model: Model, candidate: int, samples: int) -> bool:
    """Whether a candidate may miss this revision, which follows so many samples."""
    totals = model.totals[0]
    if totals["interval"]:
        due = model.sparse.turn[0] % BEHIND_EVERY == 0
    else:
        due = totals["t"] % BEHIND_EVERY == 0 or samples >= BEHIND_EVERY
    due = due or totals["t"] == totals["revised"]
    return not due and len(model.lead) > _SMALL and is_behind(model, candidate)


@subkernel
def mark_stale(model: Model) -> None:
    """Give up the large factors that cost less to make afresh at the revision than to keep up."""
    totals, K = model.totals[0], len(model.stderr)
    if K > LARGE:
        interval = 0 if totals["settled"] else totals["interval"]
        skips = interval >= 2 * _PROBED and totals["unseen"] > _PROBED
        model.sparse.stale[0] |= skips and _FEW < model.sparse.size[0] <= _REFACTOR_PACE * interval
        model.dense.stale[0] |= awake(model) <= DENSE or _REFACTOR_PACE * interval >= K


@subkernel
def must_wake(model: Model) -> bool:
    totals = model.totals[0]
    due = totals["samples"] >= totals["alarm"] or freedom(model) < _LEAST_FREEDOM / 2
    return bool(due) or is_much_left(model) or independent(model) < _LEAST_INDEPENDENT / 2


@subkernel
def wake(model: Model) -> None:
    """The lassos start again from the strict candidate, and all with an empty record."""
    totals = model.totals[0]
    totals["settled"], totals["revised"] = 0, totals["t"]
    totals["alarm"] = totals["samples"] + _PROBATION
    restart_points(model.sparse)
    clear_record(model)
    for slot in range(model.guard.totals[0]["sensors"]):
        for j in range(model.previous.shape[1]):
            model.previous[slot, j] = model.previous[slot, STRICT]


@subkernel
def _seems_whole(model: Model) -> bool:
    """Whether the support is clear, or has predicted better than the light lasso beyond chance."""
    totals = model.totals[0]
    leads = totals["chosen"] == STRICT and model.sparse.size[0] > 0 and is_behind(model, LIGHT)
    return bool(totals["clear"] or leads)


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
    return independent(model) >= _LEAST_INDEPENDENT and not is_much_left(model)
