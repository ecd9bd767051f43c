"""A made-up dryer, whose product's moisture is known only when a laboratory has measured it."""

import numpy as np

from protocol.arrays import Array
from sparse_fusion.demo.tables import csv_table

# In rows, which are ten minutes apart.
_DAY, _PAST, _LAB_EVERY, _DELAY = 144, 60 * 144, 12, 3
_NOISE = 0.1
_TRUTH = (
    "moisture = 34 + 0.004·feed·humidity − 6·log(air) + 0.3·feed of 30 minutes before "
    f"+ 1.2 for oats + a daily cycle of 0.4 that peaks at 05:00, with noise of {_NOISE:g}"
)


def dryer_files() -> tuple[dict[str, bytes], str]:
    """Each file's name and content, and what they were made from."""
    rng, count = np.random.default_rng(0), _PAST + 3 * _DAY
    feed, air, humidity, fan = (
        np.round(mean + spread * _wandering(rng, count, memory), 2)
        for mean, spread, memory in ((12, 2, 6), (95, 14, 30), (60, 10, 40), (1400, 90, 15))
    )
    grain = np.repeat(rng.choice(["barley", "oats", "wheat"], count // 48), 48)
    rows = np.arange(count)
    moisture = 34 + 0.004 * feed * humidity - 6 * np.log(air) + 0.3 * np.roll(feed, _DELAY)
    moisture += 1.2 * (grain == "oats") + 0.4 * np.cos(2 * np.pi * (rows / _DAY - 5 / 24))
    moisture = np.round(moisture + _NOISE * rng.standard_normal(count), 2)
    times = np.datetime64("2025-08-01T00:00") + 10 * rows
    logged = {"time": times, "feed": feed, "air": air, "humidity": humidity, "fan": fan}
    files = {}
    for suffix, part in {"": rows[:_PAST], "-new": rows[_PAST:]}.items():
        files[f"dryer{suffix}.csv"] = csv_table(logged | {"grain": grain}, part)
        files[f"lab{suffix}.csv"] = csv_table(
            {"time": times, "moisture": moisture}, part[::_LAB_EVERY]
        )
    return files, _TRUTH


def _wandering(rng: np.random.Generator, count: int, memory: float) -> Array:
    """A first-order autoregression of variance 1."""
    values, kept = rng.standard_normal(count), 1 - 1 / memory
    for n in range(1, count):
        values[n] = kept * values[n - 1] + (1 - kept**2) ** 0.5 * values[n]
    return values
