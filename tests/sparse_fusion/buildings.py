"""Made-up buildings, each of which obeys a model of its own."""

import numpy as np
import pandas as pd

TERMS = ["lags(sun, 0, 2)", "smooth(T, 4)", "lags(kwh, 1, 1)", "cycle(1d)"]
FLAGS = " ".join(f"--terms {term.replace(' ', '')}" for term in TERMS) + " --time time"


def buildings(names=("b1", "b2", "b3"), hours=120, seed=0):
    """A row for each hour and building, in the order of time. Later buildings are noisier."""
    random, count = np.random.default_rng(seed), len(names) * hours
    sun, T = random.uniform(0, 9, (2, count)).round(2)
    number = np.tile(np.arange(1, 1 + len(names)), hours)
    return pd.DataFrame(
        {
            "time": pd.date_range("2024-01-01", periods=hours, freq="h").repeat(len(names)),
            "building": [*names] * hours,
            "sun": sun,
            "T": T,
            "kwh": (50 + number * sun + 0.1 * number**2 * random.standard_normal(count)).round(3),
            "gas": (20 - number * T + 0.1 * random.standard_normal(count)).round(3),
        }
    )


def same_state(one, other):
    """Whether two estimators are equal bit for bit, but for a count that labels shift."""
    first, second = (own.export_state() | {"totals.probed": np.zeros(1)} for own in (one, other))
    return first.keys() == second.keys() and all(
        first[name].tobytes() == second[name].tobytes() for name in first
    )
