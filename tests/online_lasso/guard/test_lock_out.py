"""Whatever a lone sensor reports, the guard does not refuse it for longer than it says."""

import numpy as np
import pytest

from online_lasso import OnlineLasso

# The bounds that docs/guard.md states: for values that vary, and for one that repeats itself.
VARYING, REPEATING = 32, 256


def spells(seed, repeats):
    """Spells with their own level, noise and inputs, at any scale. Some rest if it `repeats`."""
    random, k, parts = np.random.default_rng(seed), 1 + seed % 4, []
    scale, x = 10 ** random.uniform(-30, 30), random.standard_normal(k)
    for kind in random.integers(9 if repeats else 5, size=12):
        n, size = random.choice([3, 40, 350]), 10 ** random.uniform(-12, 12)
        G, noise = random.standard_normal((n, k)), random.standard_normal(n)
        if kind == 0:
            x = size * random.standard_normal(k)
        y = G @ x + 0.01 * np.abs(x).max() * noise
        match kind:
            case 1:
                # A step that swallowed the noise in rounding would be a rest.
                y += min(size, 1e6 * y.std())
            case 2:
                y += size * noise.cumsum()
            case 3:
                G[:, 0] *= size
            case 4:
                y = 10 ** random.uniform(-12, 12, n) * np.sign(noise)
            case 5:
                y[:] = random.choice([0, size])
            case 6:
                G[:], y[:] = 0, 0
            case 7:
                G[:, 0] = size
            case 8:
                y = np.round(y / y.std() / 2) * y.std()
        parts.append((G, scale * y))
    return map(np.concatenate, zip(*parts, strict=True))


def longest_refusal(G, y, forgetting):
    verdicts = OnlineLasso(G.shape[1], forgetting).detailed_trace(G, y)[1].verdicts
    return np.diff(np.flatnonzero(np.r_[True, verdicts == 0, True])).max() - 1


@pytest.mark.parametrize("forgetting", [1.0, 0.99, "auto"])
@pytest.mark.parametrize(("repeats", "bound"), [(False, VARYING), (True, REPEATING)])
def test_no_stream_is_locked_out_for_longer_than_the_bound(forgetting, repeats, bound):
    longest = {seed: longest_refusal(*spells(seed, repeats), forgetting) for seed in range(40)}
    assert {seed: run for seed, run in longest.items() if run > bound} == {}
    assert max(longest.values()) == bound
