"""The model does not depend on the order, units or origins of its columns, or on names."""

from typing import NamedTuple

import numpy as np
import pytest

from benchmarks.faults import slow
from online_lasso import OnlineLasso

K, COUNT = 9, 2400


class Stream(NamedTuple):
    G: np.ndarray
    y: np.ndarray
    sensors: np.ndarray


def stream(seed):
    """By turns: lags or slow columns, one sensor or three, a level that wanders, and faults."""
    random = np.random.default_rng(seed)
    G = slow(random.standard_normal((COUNT, K)), 0.8 * (seed % 2))
    if seed % 3 == 0:
        G[:, :-1] = np.column_stack([np.roll(G[:, 0], lag) for lag in range(K - 1)])
    sensors = np.arange(COUNT) % (3 if seed % 4 > 1 else 1)
    y = 3 * G[:, 0] - 2 * G[:, 3] + G[:, -1] + 0.5 * sensors + random.normal(0, 0.1, COUNT)
    y += np.sin(np.arange(COUNT) / 100) * (seed % 3 == 0)
    y[random.choice(COUNT, 10)] += 30
    if seed % 3 == 1:
        G[600:700], y[600:700] = random.normal(0, 1e3, (100, K)), random.normal(0, 1e3, 100)
    return Stream(G, y, sensors)


def units(random, count):
    return 10 ** random.uniform(-6, 6, count) * random.choice([-1, 1], count)


# Each gives the changed stream, and the factor on its residuals.
CHANGES = {
    "order of columns": lambda s, r: (s._replace(G=s.G[:, r.permutation(K)]), 1),
    "units of columns": lambda s, r: (s._replace(G=s.G * units(r, K)), 1),
    "origins of columns": lambda s, r: (s._replace(G=s.G + r.normal(0, 1e3, K)), 1),
    "unit of y": lambda s, r: (s._replace(y=s.y * (unit := units(r, 1))), unit),
    "origin of y": lambda s, r: (s._replace(y=s.y + r.normal(0, 1e3)), 1),
    "names of sensors": lambda s, r: (s._replace(sensors=r.permutation(list("xyz"))[s.sensors]), 1),
}


def residuals(made, forgetting):
    """Those of the last third. Before a model has samples, it can only predict 0."""
    trace = OnlineLasso(K, forgetting).trace(made.G, made.y, sensors=made.sensors)
    return trace.residuals[-COUNT // 3 :]


@pytest.mark.parametrize("forgetting", [1.0, 0.99, "auto"])
@pytest.mark.parametrize("change", CHANGES)
def test_the_predictions_stay_within_a_tenth_of_the_noise(change, forgetting):
    distances = {}
    for seed in range(6):
        made = stream(seed)
        changed, unit = CHANGES[change](made, np.random.default_rng([seed, 1]))
        apart = residuals(changed, forgetting) / unit - residuals(made, forgetting)
        distances[seed] = np.sqrt(np.mean(apart**2))
    assert max(distances.values()) < 0.01, distances
