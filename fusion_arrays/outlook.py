"""How a prediction differs further ahead, and from sensor to sensor."""

from typing import Any, NamedTuple

import numpy as np

from fusion_arrays.reading import Array
from fusion_arrays.sensors import sensor_keys
from fusion_arrays.spread import Spread


class Outlook(NamedTuple):
    """What is added to a prediction of the next instance that names no sensor.

    Between horizons it is interpolated in their logarithm. Beyond the last it stays as it is there.
    """

    horizons: Array  # (H,) instances ahead, rising from 1
    changes: Array  # (H, K + 1) to the intercept, then to x
    variances: Array  # (H,) to the variance of its error
    keys: Array  # (S,) the sensors that are known, by `sensor_key`
    offsets: Array  # (H, S) to the prediction for each
    factors: Array  # (S,) on the variance of the noise, for each
    scatter: float  # to the variance, for a sensor that is not known
    weight: float = 1.0  # the samples' mean weight, for which the noise is given
    # Beyond the next instance, the model is not extrapolated further than this from the centre.
    centre: Array = np.zeros(0)  # (K,) or empty
    radii: Array = np.zeros(0)  # likewise; 0 is no limit


def forecast(
    rows: Array,
    coef: Array,
    intercept: complex,
    spread: Spread | None,
    outlook: Outlook | None,
    ahead: Any = 1,
    sensors: Any = None,
) -> Any:
    """Predict rows (..., K) at these horizons and for these sensors.

    With a `spread`, also return the standard deviation.
    """
    shape = rows.shape[:-1]
    steps = _read_ahead(ahead, shape)
    keys = None if sensors is None else sensor_keys(sensors, shape).reshape(shape)
    if outlook is None:
        mean = rows @ coef + intercept
        return mean if spread is None else (mean, spread.of(rows)[()])
    levels = np.arange(len(outlook.horizons))
    place = np.interp(np.log(steps), np.log(outlook.horizons), levels)
    shares = np.maximum(1 - np.abs(place[..., None] - levels), 0)
    near = np.where((steps > 1)[..., None], _clamped(rows, outlook), rows)
    slopes = (coef + outlook.changes[:, 1:]).T
    means = near @ slopes + (intercept + outlook.changes[:, 0])
    factor, scatter = np.ones(shape), np.full(shape, outlook.scatter)
    if keys is not None and len(outlook.keys):
        order = np.argsort(outlook.keys)
        at = order[np.searchsorted(outlook.keys, keys, sorter=order) % len(order)]
        known = outlook.keys[at] == keys
        means = means + outlook.offsets.T[at] * known[..., None]
        factor, scatter = np.where(known, outlook.factors[at], 1), scatter * ~known
    mean = (shares * means).sum(axis=-1)[()]
    if spread is None:
        return mean
    floor = factor * spread.floor + shares @ outlook.variances + scatter
    # The model may be right out there after all, so the interval reaches that far.
    withheld = np.abs((shares * ((rows - near) @ slopes)).sum(axis=-1))
    return mean, np.hypot(np.hypot(spread._replace(floor=0.0).of(rows), withheld), floor**0.5)[()]


def _clamped(rows: Array, outlook: Outlook) -> Array:
    if not len(outlook.radii):
        return rows
    deviations, radii = rows - outlook.centre, outlook.radii
    far = (np.abs(deviations) > radii) & (radii > 0)
    edge = outlook.centre + deviations * (radii / np.where(far, np.abs(deviations), 1))
    return np.where(far, edge, rows)


def _read_ahead(ahead: Any, shape: tuple[int, ...]) -> Array:
    steps = np.asarray(ahead)
    if steps.dtype.kind not in "iuf" or not (steps >= 1).all():
        raise ValueError("ahead counts instances from 1, the next: give numbers of 1 or more")
    if steps.shape != shape[len(shape) - steps.ndim :]:
        raise ValueError(
            f"ahead has shape {steps.shape}, but there are {shape} rows: give one number, "
            "or one for each row"
        )
    return np.broadcast_to(steps, shape)
