"""How sure the filters are: error bars, the memory, and the spread of predictions."""

import math

import numpy as np

from fusion_arrays.spread import Spread
from online_lasso.auto.state import Model
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import SMALL
from online_lasso.tracking.bank.covariance import variance_of
from online_lasso.tracking.bank.filters import CHALLENGER, SPARSE, Filters, parts_in_use, widest
from online_lasso.tracking.follower import Follower
from online_lasso.tracking.showing import is_still


@subkernel
def assess(model: Model, tracker: Follower, shares: Array) -> None:
    """Measure the estimate, if it is not the still model's. Filters are shown in these shares."""
    if is_still(tracker.evidence):
        return
    filters, totals, plan = tracker.filters, model.totals[0], tracker.plan[0]
    stderr, x, challenged = tracker.stderr, tracker.estimate[1:], tracker.evidence[0]["challenged"]
    plan["variance"] = plan["memory"] = 0.0
    for k in range(len(x)):
        stderr[k] = 0.0
    for j in range(len(filters.status)):
        share = 1.0 * (j == CHALLENGER) if challenged else shares[j]
        if not share:
            continue
        if j == CHALLENGER and not challenged:
            plan["variance"] += share * totals["variance"]
            plan["memory"] += share * totals["memory"]
            continue
        own = j if filters.status[j]["size"] else widest(filters)
        status = filters.status[own]
        plan["variance"] += share * status["noise"]
        # With forgetting, an instance has a leverage of the number of columns over the memory.
        memory = min(status["size"] / (status["leverage"] + SMALL), status["age"], totals["t"])
        plan["memory"] += share * max(memory, 1.0)
        _add_doubts(filters, own, share, x, stderr)
    # At least as if it were fitted over the same memory, and independent of the others.
    least, variances = plan["variance"] / (plan["memory"] + SMALL), filters.variances[1:]
    for k in range(len(x)):
        doubt = stderr[k] if stderr[k] > 0 else least / variances[k]
        stderr[k] = math.sqrt(doubt if variances[k] else math.inf)
        tracker.effect[k] = math.sqrt(variances[k]) * abs(x[k])


@subkernel
def _add_doubts(filters: Filters, j: int, share: float, x: Array, doubts: Array) -> None:
    """Add a share of each coefficient's variance, and of its squared distance from x."""
    noise, size = filters.status[j]["noise"], filters.status[j]["size"]
    for slot in range(1, size):
        # The compiler makes two loops of this, and the second runs on vectors.
        k = filters.columns[j, slot] - 1 if j == SPARSE else slot - 1
        doubts[k] += share * (
            noise * variance_of(filters, j, slot) + square(filters.x[j, slot] - x[k])
        )


def spread_of(filters: Filters, j: int) -> Spread:
    """The spread of a filter's next predictions, in multiples of its noise."""
    stored, held = parts_in_use(filters, j)
    P = np.tril(stored + (held.conj().T * filters.weights[j, : len(held)]) @ held, -1)
    P += P.conj().T + np.diag((filters.diagonals[j] + filters.drifts[j])[: len(P)])
    slots = 1 + np.flatnonzero(P.diagonal().real[1:] > 0)
    scales = np.sqrt(P.diagonal().real[slots])
    values, vectors = np.linalg.eigh(P[np.ix_(slots, slots)] / scales / scales[:, None])
    roots = np.sqrt(np.maximum(values, 1e-14))
    # The intercept's error is least about another centre, where it is independent of the rest.
    shared = (P[0, slots] / scales) @ vectors / roots
    shift = (shared / roots) @ vectors.conj().T / scales
    own = max(P[0, 0].real - np.sum(np.abs(shared) ** 2), 0.0)
    root = scales[:, None] * vectors * roots
    columns = filters.columns[j, slots]
    return Spread(1 + float(own), columns - 1, filters.centre[columns] - shift, root)
