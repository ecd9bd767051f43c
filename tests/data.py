"""Made-up samples, and the real data that lies beside the checkout."""

from pathlib import Path

import numpy as np
import pytest

from fusion_arrays.samples import Samples

ROOT = Path(__file__).resolve().parents[1]


def shared(folder):
    path = ROOT.parent / "shared" / "data" / folder
    if not path.is_dir():
        pytest.skip(f"the real data in ../shared/data/{folder} is not here")
    return path


def sparse_samples(seed, shape, dtype=float, nonnegative=False):
    """Return G of this shape, y, and the true x, a tenth of which is nonzero."""
    random, k = np.random.default_rng(seed), shape[-1]

    def draw(size):
        values = random.standard_normal(size)
        return values if dtype is float else (values + 1j * random.standard_normal(size)) / 2**0.5

    x, count = np.zeros(k, dtype), max(1, k // 10)
    x[random.choice(k, count, replace=False)] = np.abs(draw(count)) if nonnegative else draw(count)
    G = draw(shape)
    return G, G @ x + 0.2**0.5 * draw(shape[:-1]), x


def write_csv(path, G, y, names=None):
    """Write a table whose target column is y."""
    names = names or [f"g{k}" for k in range(G.shape[1])]
    header = ",".join([*names, "y"])
    np.savetxt(path, np.column_stack([G, y]), "%.17g", ",", header=header, comments="")
    return path


def record(rows):
    """The record of samples whose rows are g, then y."""
    return Samples(rows[:, :-1].copy(), rows[:, -1].copy())
