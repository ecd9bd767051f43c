"""How far two simple rivals beat the model on the latest samples.

A rival's *lead* is a ratio of squared errors, the model's over its own. Errors with the correlation
ρ from one to the next say (1 + ρ) / (1 − ρ) times less than independent ones, and show that the
rival is wrong as well. So its lead is divided by that.
"""

import math
from typing import NamedTuple

import numpy as np

from online_lasso.kernels.jit import Array, dot, lean_kernel, square, subkernel
from online_lasso.limits import HUGE, HUGE_ROOT, SMALL
from online_lasso.window import BLOCK, PER_COLUMN, Window

# A rival explains y if it leaves less than this share of its spread.
EXPLAINS = 0.75
# Only a fault gives a lead of this size. In a quiet spell a rival that explains nothing needs it.
_GROSS = 1e4
# Up to this correlation, errors may be alike by chance. Beyond the second none counts as slower.
_CHANCE, _SLOWEST = 0.25, 0.99
# Least squares adds this to the diagonal of the columns' correlations, which may be singular.
_RIDGE = 1e-9


class Score(NamedTuple):
    """How the model does on a block of samples. A *loss* is a squared error times its weight."""

    loss: float  # the upper quartile of its losses
    stated: float  # the mean loss that it expects
    spread: float  # what the first would be if it predicted the block's mean


class Lead(NamedTuple):
    accuracy: float = 0.0  # by the upper quartiles of the losses
    width: float = 0.0  # the variance that the model states, over the one that the rival needs


def score_of(block: Array, stated: float) -> Score:
    loss, spread = _quartiles(block, np.empty(len(block)))
    return Score(loss, min(stated, HUGE), spread)


def lead(model: Score, errors: Array, block: Array, stated: float, quiet: bool) -> Lead:
    """That of a rival which had these errors on the block of samples, and `stated` this."""
    loss, mean, rho = _measure(errors, block, np.empty(len(block)))
    rho = min(rho, _SLOWEST) if rho > _CHANCE else 0.0
    idle = quiet and loss >= EXPLAINS * model.spread
    discount = (1 + rho) / (1 - rho) * (_GROSS if idle else 1.0)
    accuracy = min(model.loss / (loss + SMALL), HUGE) / discount
    width = min(model.stated / (max(stated, mean) + SMALL), HUGE) / discount
    return Lead(accuracy, width)


def least_squares_errors(window: Window) -> Array:
    """The errors on the latest block of a fit, with an intercept, to the samples before it.

    Where the columns are too many for that, it takes those that correlate best with y.
    """
    places = window.latest(len(window.samples))
    samples = window.samples.take(places)
    # No product goes through BLAS, whose threads would spin for longer than all this takes.
    columns = np.vstack([window.rows.take(places, 0).T, samples["y"]]).copy()
    weights = samples["weight"][:-BLOCK] / samples["weight"][:-BLOCK].sum()
    # Measured from one sample first, a constant column becomes exactly 0.
    columns -= columns[:, :1].copy()
    columns -= np.einsum("ki,i", columns[:, :-BLOCK], weights)[:, None]
    past, block = columns[:, :-BLOCK] * np.sqrt(weights), columns[:, -BLOCK:]
    spreads = np.linalg.norm(past[:-1], axis=1)[:, None]
    for part in past[:-1], block[:-1]:
        part *= np.where(spreads > 0, 1 / spreads, 0)
    if len(spreads) > (most := len(weights) // PER_COLUMN):
        products = np.einsum("ki,i", past[:-1], past[-1].conj())
        best = [*np.argsort(np.abs(products))[-most:], -1]
        past, block = past[best], block[best]
    x = np.zeros(len(past), past.dtype)
    lower, upper = np.zeros((2, len(x), len(x)), x.dtype)
    _regress(past, past.conj(), lower, upper, x)
    return np.asarray(np.einsum("ki,k", block, x))


@lean_kernel
def _regress(columns: Array, conjugates: Array, lower: Array, upper: Array, x: Array) -> None:
    """Find the x that ends in 1 and makes Σ x·columns least, by Doolittle's elimination.

    `upper` takes the transpose of the upper factor.
    """
    last = len(x) - 1
    for i in range(last):
        for j in range(i, last + 1):
            product = dot(conjugates[i], columns[j]) + _RIDGE * (i == j)
            upper[j, i] = product - dot(lower[i, :i], upper[j, :i])
            lower[j, i] = upper[j, i].conjugate() * (1 / upper[i, i].real)
    x[last] = 1
    for step in range(last):
        i = last - 1 - step
        for j in range(i + 1, last + 1):
            x[i] -= lower[j, i].conjugate() * x[j]


@subkernel
def _upper_quartile(values: Array) -> float:
    least = math.inf
    for value in values:
        above = 0
        for k in range(len(values)):
            above += values[k] > value
        least = value if 4 * above < len(values) and value < least else least
    return least


@lean_kernel
def _quartiles(block: Array, scratch: Array) -> tuple[float, float]:
    weight, mean = 0.0, block[0]["y"]
    for i in range(len(block)):
        scratch[i], weight = block[i]["loss"], weight + block[i]["weight"]
        mean += (block[i]["y"] - mean) * (block[i]["weight"] / weight)
    loss = _upper_quartile(scratch)
    for i in range(len(block)):
        scratch[i] = block[i]["weight"] * square(block[i]["y"] - mean)
    return loss, _upper_quartile(scratch)


@lean_kernel
def _measure(errors: Array, block: Array, scratch: Array) -> tuple[float, float, float]:
    """The losses' upper quartile and mean, and the correlation of the errors, which are used up."""
    total = 0.0
    for i in range(len(block)):
        error = errors[i] * math.sqrt(block[i]["weight"])
        errors[i] = error if abs(error) < HUGE_ROOT else HUGE_ROOT
        scratch[i] = square(errors[i])
        total += scratch[i]
    rho = 1 - _least_steps(errors, block) / (2 * total + SMALL)
    return _upper_quartile(scratch), total / len(block), rho


@subkernel
def _least_steps(errors: Array, block: Array) -> float:
    """The sum of the errors' squared changes: from the sample before, or the sensor's own."""
    in_turn = by_sensor = 0.0
    for i in range(1, len(block)):
        own = i - 1
        while own > 0 and block[own]["key"] != block[i]["key"]:
            own -= 1
        in_turn += square(errors[i] - errors[i - 1])
        by_sensor += square(errors[i] - errors[own])
    return min(in_turn, by_sensor)
