"""Keeping the running sums, which are centred if there is an intercept."""

from online_lasso.auto.factor import Factor, absorb, copy, forget_factor
from online_lasso.auto.schedule import mark_stale
from online_lasso.auto.slow_noise import interrupt_probe, learn_slowness, pair_with_probe
from online_lasso.auto.state import BATCH, DENSE, Model, awake, is_lazy
from online_lasso.auto.triangle import follow_batch
from online_lasso.guard.census import forget_sensors
from online_lasso.kernels.gram import add_row, decay, faded, fold, forget
from online_lasso.kernels.jit import Array, square, subkernel

# A count this small is none, before its square underflows.
_FORGOTTEN = 1e-100
# An input is faint below this share of its column's mean square.
_FAINT = 1e-3
# In units of the memory: forgetting stops after so much silence, and faint input counts as
# silence for so long. After that it is the new usual.
_HOLD_AFTER, _FAINT_FOR = 0.5, 100.0


@subkernel
def deviate(model: Model, g: Array, y: complex) -> None:
    """Write a sample's deviation from the mean to `scratch.v`."""
    _deviate(model, g, y, model.scratch.v)


@subkernel
def _deviate(model: Model, g: Array, y: complex, v: Array) -> None:
    latest, lead, K = model.latest, model.lead, len(g)
    for k in range(K):
        v[k] = g[k] - latest[k]
    v[K] = y - latest[K]
    # A loop of its own, or the compiler may add `lead` to the large offset first.
    for k in range(K + 1):
        v[k] += lead[k]


@subkernel
def is_held(model: Model, rows: Array, notes: Array, informative: int) -> bool:
    """Whether the input has been silent for so long that this instance should be passed over.

    Silence under noise says nothing of x, and forgetting would trade all that is known for it.
    """
    totals, beta, spread = model.totals[0], model.options[0]["forgetting"], model.gram.diagonal
    faint = False
    for i in range(len(rows)):
        for k in range(rows.shape[1] if notes[i]["weight"] > 0 else 0):
            if rows[i, k] != 0 and rows[i, k] != model.latest[k]:
                faint = True
                if totals["n"] * square(rows[i, k]) >= _FAINT * spread[k]:
                    totals["silence"] = 0
                    return False
    totals["silence"] += 1
    length = (1 - beta) * totals["silence"]
    lasting = length > _HOLD_AFTER and model.sparse.size[0] > 0
    return bool(lasting and (not faint or (informative > 0 and length < _FAINT_FOR)))


@subkernel
def forget_sums(model: Model) -> None:
    totals, beta = model.totals[0], model.options[0]["forgetting"]
    totals["memory"] *= beta
    totals["count"] *= beta
    totals["n"] *= beta
    keep = beta if totals["informative"] > _FORGOTTEN else 0.0
    totals["informative"] *= keep
    totals["informative_squared"] *= keep * keep
    totals["fade"] *= beta
    decay(model.batch_weights, beta)
    forget(model.gram, beta)
    forget_sensors(model.guard, beta)


@subkernel
def make_room(model: Model, size: int) -> None:
    """Fold the rows held beside S into it, if an instance of this size would not fit with them.

    Many rows fold more cheaply, but slow down the products that awake candidates take.
    """
    gram, most = model.gram, model.options[0]["awake_rows"]
    held, room = gram.tally[0]["held"], len(gram.weights) if is_lazy(model) else most
    if held > 0 and held + size > room:
        fold(gram)


@subkernel
def add_sample(model: Model, g: Array, y: complex, key: int, weight: float) -> None:
    totals, latest, lead = model.totals[0], model.latest, model.lead
    if totals["waiting"] == BATCH:
        if is_lazy(model):
            follow_batch(model)
            decay(model.triangle_weights[: model.sparse.size[0]], totals["fade"])
        flush(model)
    b = totals["waiting"]
    v = model.batch[b]
    _deviate(model, g, y, v)
    # Welford's rule for the mean, and for the weight of a deviation from it.
    old_share = totals["n"] / (totals["n"] + weight)
    totals["n"] += weight
    totals["count"] += 1
    if model.options[0]["intercept"]:
        weight *= old_share
        for k in range(len(g)):
            latest[k], lead[k] = g[k], faded(v[k], old_share)
        latest[len(g)], lead[len(g)] = y, faded(v[len(g)], old_share)
    add_row(model.gram, v, weight)
    model.batch_weights[b], model.batch_pairs[b] = weight, pair_with_probe(model, key)
    totals["waiting"] += 1
    totals["unseen"] += 1


@subkernel
def flush(model: Model) -> None:
    """Give the waiting samples to the factors that are awake, unless those are stale."""
    totals, scratch = model.totals[0], model.scratch
    mark_stale(model)
    if awake(model) > DENSE and not model.dense.stale[0]:
        _absorb_batch(model, model.dense)
    if model.sparse.stale[0]:
        interrupt_probe(model)
    else:
        _absorb_batch(model, model.sparse)
        learn_slowness(model, scratch.samples, scratch.shares, scratch.leads, totals["waiting"])
    totals["waiting"], totals["solved"], totals["fade"] = 0, 0, 1.0


@subkernel
def _absorb_batch(model: Model, factor: Factor) -> None:
    totals, scratch = model.totals[0], model.scratch
    if totals["fade"] != 1:
        forget_factor(factor, totals["fade"], factor.turn[0])
    for b in range(totals["waiting"]):
        copy(model.batch[b], scratch.samples[b])
    copy(model.batch_weights, scratch.shares)
    points = min(awake(model), len(factor.points))
    absorb(factor, scratch.samples, scratch.shares, scratch.leads, totals["waiting"], 0, points)
