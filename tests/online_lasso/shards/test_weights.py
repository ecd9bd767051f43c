"""A sample's weight among peers."""

import numpy as np
import pytest

from online_lasso import OnlineLasso, Settings
from online_lasso.shards.modes import new_shard
from tests.shards import apply_instance, instances

X = np.zeros(12)
X[[1, 4, 7]] = 1, -2, 0.5


def samples(seed, count=400):
    """Three peers, whose noise differs from sample to sample by a factor of up to 100."""
    random = np.random.default_rng(seed)
    G = 3 + random.standard_normal((count, 3, len(X)))
    noise = 10 ** random.uniform(-1.5, 0.5, (count, 3))
    return G, G @ X + 5 + noise * random.standard_normal(noise.shape), noise**-2


def final(G, y, weights, **options):
    shards = [new_shard(len(X), Settings(**options)) for _ in range(3)]
    for rows, own in zip(instances(G, y), weights, strict=True):
        apply_instance(shards, rows, own[:, None].copy())
    assert len({(shard.coef.tobytes(), repr(shard.tally)) for shard in shards}) == 1
    return shards


def least_squares(G, y, weights):
    """Weighted, on the true columns."""
    roots, best = np.sqrt(weights).reshape(-1, 1), np.zeros(len(X))
    columns = np.c_[G.reshape(-1, len(X))[:, X != 0], np.ones(y.size)]
    best[X != 0] = np.linalg.lstsq(columns * roots, y.ravel() * roots[:, 0])[0][:-1]
    return best


def test_paper_mode_weighs_as_the_center_does():
    G, y, weights = samples(0)
    center = OnlineLasso.paper(len(X), forgetting=0.99)
    center.update_many(G, y, weight=weights)
    shard, *_ = final(G, y, weights, mode="paper", forgetting=0.99)
    np.testing.assert_allclose(shard.coef, center.coef_, atol=1e-8)


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("factor", [1e-36, 1, 1e36])
def test_auto_mode_finds_weighted_least_squares_in_any_units(guard, factor):
    G, y, weights = samples(1)
    shards = final(G, y, factor * weights, guard=guard)
    best, standard_error = least_squares(G, y, weights), weights.sum() ** -0.5
    assert np.abs(least_squares(G, y, weights**0) - best).max() > 5 * standard_error
    np.testing.assert_allclose(shards[0].coef, best, atol=standard_error)
    assert shards[0].intercept == pytest.approx(5, abs=0.1)
    assert shards[0].tally.noise == pytest.approx(factor**0.5, rel=0.1)


@pytest.mark.parametrize("factor", [1e-36, 1, 1e36])
def test_the_guard_judges_a_sample_by_its_own_noise(factor):
    G, y, weights = samples(2)
    # Each is 30 times its own noise, and less than the noise of the poorest samples.
    precise = np.flatnonzero(weights[:, 0] > 400)[5::5]
    y[precise, 0] += 30 / np.sqrt(weights[precise, 0])
    reports = [shard.guard_report() for shard in final(G, y, factor * weights)]
    assert [sum(report.set_aside.values()) for report in reports] == [len(precise), 0, 0]
