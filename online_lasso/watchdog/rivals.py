"""How far two simple rivals beat the model on the latest samples.

A rival's *lead* is a ratio of squared errors, the model's over its own. Errors with the correlation
ρ from one to the next say (1 + ρ) / (1 − ρ) times less than independent ones, and show that the
rival is wrong as well. So its lead is divided by that.
"""

import math
from typing import NamedTuple

import numpy as np

from online_lasso.kernels.jit import Array, lean_kernel, square, subkernel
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
    samples, rows = window.samples.take(places), window.rows.take(places, 0)
    weights = samples["weight"][:-BLOCK] / samples["weight"][:-BLOCK].sum()
    roots = np.sqrt(weights)
    # Measured from one sample first, a constant column becomes exactly 0.
    rows -= rows[0].copy()
    rows -= weights @ rows[:-BLOCK]
    y = samples["y"] - weights @ samples["y"][:-BLOCK]
    past = rows[:-BLOCK] * roots[:, None]
    spreads = np.linalg.norm(past, axis=0)
    scales = np.where(spreads > 0, 1 / spreads, 0)
    past *= scales
    products = past.conj().T @ (y[:-BLOCK] * roots)
    if len(products) > (most := len(past) // PER_COLUMN):
        best = np.argsort(np.abs(products))[-most:]
        rows, past, scales, products = rows[:, best], past[:, best], scales[best], products[best]
    x = np.linalg.solve(past.conj().T @ past + _RIDGE * np.eye(len(products)), products)
    return np.asarray(y[-BLOCK:] - rows[-BLOCK:] @ (x * scales))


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
