"""One receiver's calibration, from its readings of a transmitter at known places."""

import numpy as np

from power_map.grid import Array, distance
from power_map.radio import (
    TEXTBOOK,
    Receiver,
    above_floor,
    linear,
    log_distance,
    student_weights,
    variance,
)
from power_map.site import Site
from power_map.threads import one_thread

# Neighbouring readings share their shadowing, so a survey counts as at most this many.
_MOST_INDEPENDENT = 200
# The prior's deviations: of the level and the floor in dB, and of the exponent.
_LEVEL, _EXPONENT, _FLOOR = 20.0, 0.5, 10.0
# The prior's spread and floor spread in dB, and how many readings it counts for.
_SPREADS, _PRIOR_READINGS = np.array([6.0, 1.5]), 5
# Floors drift, and a cell is not a point, so no reading is trusted more than this.
_LEAST_SPREADS = np.array([2.0, 1.0])
# A floor is not below the lowest readings, nor more than this many dB above the low ones.
_FLOOR_ABOVE_LOW = 4.0
_STEPS, _LONGEST_STEP = 25, 3.0
# The shares of the shadowing's variance that correlate over distance, and within a bin only.
_SILL, _NUGGET = 0.5, 0.15
# Kriging takes time by the cube of the number of bins.
_MOST_BINS = 800


@one_thread()
def calibrate(site: Site, receivers: Array, transmitters: Array, power: Array) -> Receiver:
    """Both ends of each of N readings are given in metres, shape (N, 2)."""
    lengths = log_distance(distance(receivers, transmitters), site.height)
    receiver, middle = _fit_path_loss(lengths, power), np.median(receivers, axis=0)
    there = distance(receivers, middle) <= site.spot
    if there.mean() < 0.9:
        return receiver
    shadowing = _krige(site, receiver, transmitters[there], lengths[there], power[there])
    position = site.grid.degrees(middle).round(7)
    learnt = {"position": tuple(position.tolist()), "shadowing": tuple(shadowing.round(1).tolist())}
    return receiver.model_copy(update=learnt)


def _fit_path_loss(lengths: Array, power: Array) -> Receiver:
    """Gauss-Newton steps on the Student-t loss, in turn with steps on its two scales."""
    middle = lengths.mean()
    lengths, share = lengths - middle, min(1.0, _MOST_INDEPENDENT / len(power))
    level = np.median(power + TEXTBOOK.exponent * lengths) - 3
    lowest, low = np.quantile(power, [0.01, 0.05])
    prior = np.array([level, TEXTBOOK.exponent, low])
    precision = np.array([_LEVEL, _EXPONENT, _FLOOR]) ** -2.0
    fit, spreads = prior.copy(), _SPREADS
    for _ in range(_STEPS):
        ratio = linear(fit[0] - fit[1] * lengths - fit[2])
        residuals, variances = power - fit[2] - above_floor(ratio), variance(ratio, *spreads)
        weights, slope = student_weights(residuals, variances), ratio / (1 + ratio)
        jacobian = np.array([slope, -slope * lengths, 1 - slope])
        weighted = share * weights * jacobian
        step = np.linalg.solve(
            weighted @ jacobian.T + np.diag(precision),
            weighted @ residuals + precision * (prior - fit),
        )
        fit += step / max(1, np.abs(step).max() / _LONGEST_STEP)
        # What leaves its bounds is held at them from then on.
        bounded = np.clip(fit, [-np.inf, 1, lowest], [np.inf, 8, low + _FLOOR_ABOVE_LOW])
        left = bounded != fit
        fit, prior[left], precision[left] = bounded, bounded[left], 1e6
        of_floor = spreads[1] ** 2 / variances
        parts = np.array([1 - of_floor, of_floor])
        seen = parts @ (weights * residuals**2) + _PRIOR_READINGS * (_SPREADS / spreads) ** 2
        spreads = spreads * np.sqrt(seen / (parts.sum(axis=1) + _PRIOR_READINGS))
        spreads = np.clip(spreads, _LEAST_SPREADS, 50)
    values = np.round([fit[0] + fit[1] * middle, *fit[1:], *spreads], 3).tolist()
    return Receiver(**dict(zip(Receiver.model_fields, values, strict=False)))


def _krige(site: Site, receiver: Receiver, places: Array, lengths: Array, power: Array) -> Array:
    """The shadowing from each cell, under Gudmundson's exponential correlation."""
    bins = _binned(places, site.spot)
    counts = np.bincount(bins)
    knots = np.column_stack([np.bincount(bins, axis) / counts for axis in places.T])

    def covariance(points: Array) -> Array:
        metres = distance(points.astype(np.float32)[:, None], knots.astype(np.float32))
        return np.asarray(_SILL * receiver.spread**2 * np.exp(metres / -site.correlation))

    among, shadowing = covariance(knots), np.zeros(len(knots))
    path_loss = receiver.signal(lengths) - receiver.floor
    # The floor hides shadowing, so the model is linearised, and once more about the result.
    for _ in range(2):
        ratio = linear(path_loss + shadowing[bins])
        residuals, slope = power - receiver.floor - above_floor(ratio), ratio / (1 + ratio)
        variances = variance(ratio, np.sqrt(1 - _SILL) * receiver.spread, receiver.floor_spread)
        weights = student_weights(residuals, variances) * slope
        precision = np.bincount(bins, weights * slope) + 1e-9
        seen = shadowing + np.bincount(bins, weights * residuals) / precision
        noise = np.diag(1 / precision + _NUGGET * receiver.spread**2)
        coefficients = np.linalg.solve(among + noise, seen)
        shadowing = np.clip(among @ coefficients, -100, 100)
    return np.asarray(np.clip(covariance(site.grid.centres) @ coefficients, -100, 100))


def squares(places: Array, side: float) -> Array:
    """Number the squares of this side that hold any of the places, and give each place's."""
    return np.unique(np.floor(places / side) @ [1, 1j], return_inverse=True)[1]


def _binned(places: Array, side: float) -> Array:
    while (bins := squares(places, side)).max() >= _MOST_BINS:
        side *= 1.25
    return bins
