"""How far two simple rivals beat the model on the latest samples.

A rival's *lead* is a ratio of squared errors, the model's over its own. Errors with the correlation
ρ from one to the next say (1 + ρ) / (1 − ρ) times less than independent ones, and show that the
rival is wrong as well. So its lead is divided by that.
"""

from typing import NamedTuple

import numpy as np

from online_lasso.kernels.jit import Array
from online_lasso.limits import HUGE, HUGE_ROOT, SMALL
from online_lasso.window import BLOCK, PER_COLUMN, Window

# A rival explains y if it leaves less than this share of its variance.
_EXPLAINS = 0.75
# Only a fault gives a lead of this size. A smaller one may come of a quiet spell, such as a night.
_GROSS = 1e4
# Up to this correlation, errors may be alike by chance. Beyond the second none counts as slower.
_CHANCE, _SLOWEST = 0.25, 0.99
# Least squares adds this to the diagonal of the columns' correlations, which may be singular.
_RIDGE = 1e-9


class Score(NamedTuple):
    """How a model does on a block of samples. Both are squared errors times their weight."""

    loss: float  # the upper quartile of what they are
    stated: float  # the mean that the model expects


class Lead(NamedTuple):
    accuracy: float = 0.0  # by the upper quartiles of the losses
    width: float = 0.0  # the variance that the model states, over the one that the rival needs


def upper_quartile(losses: Array) -> float:
    place = 3 * len(losses) // 4
    return float(np.partition(losses, place)[place])


def lead(model: Score, errors: Array, block: Array, stated: float = 0.0) -> Lead:
    """That of a rival which had these errors on the block of samples, and `stated` this."""
    weights, y = block["weight"], block["y"] - block["y"][0]
    sizes = np.fmin(np.abs(errors) * np.sqrt(weights), HUGE_ROOT)
    losses, spread = sizes * sizes, weights * np.abs(y - weights @ y / weights.sum()) ** 2
    discount = _slowness(errors / np.abs(errors) * sizes, block["key"])
    own = upper_quartile(losses)
    discount *= 1.0 if own < _EXPLAINS * upper_quartile(spread) else _GROSS
    accuracy = min(model.loss / (own + SMALL), HUGE) / discount
    width = min(model.stated / (max(stated, float(losses.mean())) + SMALL), HUGE) / discount
    return Lead(max(accuracy, width / _GROSS), width)


def least_squares_errors(window: Window) -> Array:
    """The errors on the latest block of a fit, with an intercept, to the samples before it.

    Where the columns are too many for that, it takes those that correlate best with y.
    """
    places = window.latest(len(window.samples))
    samples, rows = window.samples[places], window.rows[places]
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


def _slowness(errors: Array, keys: Array) -> float:
    """By the errors' order in the stream or within each sensor, whichever makes them more alike."""
    errors = np.nan_to_num(errors)
    energy = np.vdot(errors, errors).real + SMALL
    steps = (np.diff(each) for each in (errors, errors[np.argsort(keys, kind="stable")]))
    rho = max(1 - np.vdot(step, step).real / (2 * energy) for step in steps)
    rho = min(float(rho), _SLOWEST) if rho > _CHANCE else 0.0
    return (1 + rho) / (1 - rho)
