"""A made-up power amplifier, which compresses its peaks and has a short memory."""

import numpy as np

from sparse_fusion.demo.tables import csv_table

_TRAIN, _TEST, _NOISE = 8000, 2000, 0.01
# By m and k, the coefficient of u[n−m]·|u[n−m]|^k.
_TERMS = {(0, 0): 3 + 0.5j, (1, 0): 0.3 - 0.2j, (3, 0): -0.1j, (0, 2): -0.9 + 0.4j, (1, 2): -0.2}
_TRUTH = (
    "output = (3+0.5j)·u[n] + (0.3−0.2j)·u[n-1] − 0.1j·u[n-3] + (−0.9+0.4j)·u[n]·|u[n]|² "
    f"− 0.2·u[n-1]·|u[n-1]|², with noise of {_NOISE:g}"
)


def amplifier_files() -> tuple[dict[str, bytes], str]:
    """Each file's name and content, and what they were made from."""
    rng, count = np.random.default_rng(0), _TRAIN + _TEST
    white, noise = rng.standard_normal((2, count, 2)) @ [1, 1j] / 2**0.5
    # Like a modulated carrier, it is Gaussian and narrower than the sampled band.
    u = np.round(np.convolve(white, [0.1, 0.3, 0.1], "same"), 5)
    y = sum(x * np.roll(u * np.abs(u) ** k, m) for (m, k), x in _TERMS.items()) + _NOISE * noise
    rows = np.arange(count)
    return {
        f"{name}_{side}.csv": csv_table({"I": z.real, "Q": z.imag}, part)
        for name, part in {"train": rows[:_TRAIN], "test": rows[_TRAIN:]}.items()
        for side, z in {"input": u, "output": np.round(y, 5)}.items()
    }, _TRUTH
