"""The tracker follows a sparse change at once, and outlives a change of scale."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import moving, tracking
from benchmarks.tracking import follow, relative_errors
from online_lasso import OnlineLasso

K = 100
CHANGES = {"born": {70: 1.5}, "dead": {10: 0}, "moved": {10: 0, 70: 1.5}}


def changing(seed, change):
    """Five taps, of which some get other values at sample 1,000. Return G, y and the second x."""
    random, x = np.random.default_rng(seed), np.zeros((1400, K))
    x[:, 10:60:10] = 1.5, -1, 1, 2, -1
    x[1000:, list(change)] = list(change.values())
    G = random.standard_normal(x.shape)
    return G, (G * x).sum(axis=1) + random.normal(0, 0.1, len(G)), x[-1]


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("change", CHANGES)
def test_a_sparse_change_is_followed_in_a_few_samples_and_counted_once(change, guard):
    delays = []
    for seed in range(5):
        G, y, x = changing(seed, CHANGES[change])
        model = OnlineLasso(K, "auto", guard=guard)
        coef = model.trace(G, y).coef[1000:]
        delays.append(np.flatnonzero(relative_errors(coef, x) > 0.01)[-1] + 1)
        assert np.median(np.count_nonzero(coef, axis=1)) <= 6
        assert np.array_equal(coef[-1] != 0, x != 0)
        assert model.jumps_ == 1
    assert np.median(delays) <= 12


def test_short_bursts_of_noise_are_no_change():
    G, y, x = changing(0, {})
    random = np.random.default_rng(1)
    y += random.standard_normal(len(y)) * (np.arange(len(y)) % 150 > 140)
    model = OnlineLasso(K, "auto")
    assert np.mean(relative_errors(model.trace(G, y).coef[300:], x)) < 1e-3
    assert model.jumps_ == 0


def test_a_fading_channel_whose_taps_move_is_followed():
    assert np.median([tracking.fading_error(seed, 0.0002, 200) for seed in range(7)]) < -16


def test_the_order_of_the_columns_and_the_origin_of_y_do_not_matter_to_a_delay_line():
    random = np.random.default_rng(0)
    lags, other = sliding_window_view(random.standard_normal(1507), 8), random.standard_normal(1500)
    y = 3 * lags[:, 0] + other + moving.wander(random, 1500, 0.999, np.zeros(1))[:, 0]
    first, second = follow(np.c_[lags, other], y), follow(np.c_[other, lags], y + 10)
    assert np.std(first.residuals[200:]) == pytest.approx(np.std(second.residuals[200:]), rel=0.02)


def other_unit(G, y):
    G[1000:, 0] /= 1000


def junk_in_g(G, y):
    G[1000:1300] = 65535 * np.random.default_rng(1).random(G[:300].shape)


def junk_in_y(G, y):
    y[1000:1300] *= 1e30


@pytest.mark.parametrize("origin", [0, 20])
@pytest.mark.parametrize("fault", [other_unit, junk_in_g, junk_in_y])
def test_without_the_watchdog_no_scale_is_kept_for_good(fault, origin):
    random = np.random.default_rng(0)
    G = origin + random.standard_normal((6000, 8))
    y = np.where(np.arange(6000) < 3500, 2, -2) * G[:, 0] - G[:, 2] + random.normal(0, 0.1, 6000)
    fault(G, y)
    model = OnlineLasso(8, "auto", guard=False)
    assert np.std(model.trace(G, y).residuals[4500:]) < 0.12
    assert 0.07 < model.predict(G[-1], return_std=True)[1] < 0.15
    assert model.t == 6000


def test_a_trace_has_what_is_shown_once_the_tracker_has_started_afresh():
    random = np.random.default_rng(0)
    G = random.standard_normal((1600, 4))
    y = 2 * G[:, 0] + random.normal(0, 0.1, len(G))
    other_unit(G, y)
    trace, model = follow(G, y, guard=False), OnlineLasso(4, "auto", guard=False)
    for t in range(len(y)):
        model.update(G[t], y[t])
        assert np.array_equal(model.coef_, trace.coef[t])
    assert model.coef_[0] == pytest.approx(2000, rel=0.02)
