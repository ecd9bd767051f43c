"""Noise that changes slowly, which makes a slow column seem more significant than it is.

If one residual correlates with the next by ρ, and what the support leaves of a column by ρₖ, the
column's squared t statistic is too large by (1 + ρρₖ)/(1 − ρρₖ). That is its *slowness*, and
follows from Bartlett's formula (1935). "Next" means the same sensor's next. To know ρₖ takes a
whole row, so one sensor at a time is the *probe*.
"""

from online_lasso.auto.factor import copy
from online_lasso.auto.scoring import beyond_chance
from online_lasso.auto.state import Model, freedom
from online_lasso.kernels.gram import TINY, decay
from online_lasso.kernels.jit import Array, square, subkernel

# What a sample is to the probe.
_OTHER, _FIRST, _NEXT = range(3)
# The probe's turn lasts this many of its samples.
_TURN = 32
# Correlations are taken over a quarter of the stream, within these many samples.
_SHORTEST, _LONGEST = 16.0, 500.0
_SLOWEST = 200.0


@subkernel
def learn_correlation(model: Model, residual: complex, previous: complex, weight: float) -> None:
    totals = model.totals[0]
    memory, energy = _memory(model), 0.5 * weight * (square(residual) + square(previous))
    # Relative to recent errors, or the large ones of the start would decide for long.
    keep, unit = 1 - 1 / memory, 1 / (totals["scale"] + energy / 20 + TINY)
    product = keep * totals["lag_product"] + residual * previous.conjugate() * (weight * unit)
    totals["lag_product"] = product if square(product) > TINY else 0
    totals["lag_energy"] = keep * totals["lag_energy"] + energy * unit + TINY
    found = totals["lag_product"] * (1 / totals["lag_energy"])
    # With fewer samples than columns, slow errors are more likely those of columns yet to be found.
    count = min(2 * memory, totals["samples"])
    known = totals["samples"] > min(len(model.stderr), _LONGEST)
    totals["correlation"] = beyond_chance(found, count) if known else 0


@subkernel
def independent(model: Model) -> float:
    """As how many independent samples of the noise those so far count."""
    return freedom(model) / slowness_of(model.totals[0]["correlation"])


@subkernel
def pair_with_probe(model: Model, key: int) -> int:
    """Say what a sensor's sample is to the probe, and pass the turn on when it is due."""
    totals = model.totals[0]
    if key == totals["probe"]:
        totals["probed"], totals["unprobed"] = totals["probed"] + 1, 0
        return _NEXT if totals["probed"] else _FIRST
    totals["unprobed"] += 1
    if totals["probed"] < _TURN and totals["unprobed"] < 4 * model.guard.totals[0]["sensors"]:
        return _OTHER
    totals["probe"], totals["probed"], totals["unprobed"] = key, 0, 0
    return _FIRST


@subkernel
def interrupt_probe(model: Model) -> None:
    """Its latest samples were passed over, so its next one follows none."""
    model.totals[0]["probed"] = -1


@subkernel
def learn_slowness(model: Model, samples: Array, shares: Array, leads: Array, count: int) -> None:
    """Take the batch, as the sparse factor has left it."""
    totals, before, slowness = model.totals[0], model.probe_row, model.slowness
    products, energies = model.column_products, model.column_energies
    if totals["correlation"] == 0 and not totals["slow"]:
        return
    keep = 1 - 1 / _memory(model)
    for b in range(count):
        if model.batch_pairs[b] != _OTHER:
            row = samples[b, : len(before)]
            for i in range(model.sparse.size[0]):
                row[model.sparse.pivots[i]] = leads[b, i]
            if model.batch_pairs[b] == _NEXT and totals["slow"]:
                decay(products, keep)
                decay(energies, keep)
                for k in range(len(row)):
                    products[k] += shares[b] * row[k] * before[k].conjugate()
                    energies[k] += 0.5 * shares[b] * (square(row[k]) + square(before[k]))
            copy(row, before)
            totals["slow"] = 1
    totals["slow"] &= totals["correlation"] != 0
    for k in range(len(slowness)):
        both = totals["correlation"] * products[k].conjugate() * (1 / (energies[k] + TINY))
        slowness[k] = slowness_of(both)


@subkernel
def slowness_of(correlation: complex) -> float:
    ratio = (1 - square(correlation)) / square(1 - correlation)
    return 1.0 if not ratio > 1 else ratio if ratio < _SLOWEST else _SLOWEST


@subkernel
def _memory(model: Model) -> float:
    return float(min(max(model.totals[0]["samples"] / 4, _SHORTEST), _LONGEST))
