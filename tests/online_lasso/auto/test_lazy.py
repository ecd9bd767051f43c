"""Awake candidates are revised less often once there are many samples."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from online_lasso import OnlineLasso
from online_lasso.auto.state import DENSE

K, SAMPLES = 40, 1500


def dense_stream():
    """Every column matters a little, so the support never settles."""
    random = np.random.default_rng(0)
    G, x = random.normal(size=(SAMPLES, K)), random.normal(0, 0.05, K)
    return G, G @ x + random.normal(size=SAMPLES), x


@pytest.mark.parametrize("forgetting", [1.0, 0.999, "auto"])
def test_waiting_does_not_depend_on_calls_or_restarts(forgetting):
    G, y, _ = dense_stream()
    whole, parts = OnlineLasso(K, forgetting), OnlineLasso(K, forgetting)
    whole.update_many(G, y)
    for start in range(0, SAMPLES, 97):
        parts.trace(G[start : start + 97], y[start : start + 97])
        parts = OnlineLasso.from_state(parts.export_state())
    model = whole._engine.model
    assert model.patience[0] > 1
    assert not model.totals["settled"][0]
    np.testing.assert_array_equal(parts.coef_, whole.coef_)
    np.testing.assert_array_equal(parts.stderr_, whole.stderr_)


def test_strict_estimate_has_every_sample_while_the_others_wait():
    G, y, _ = dense_stream()
    model = OnlineLasso(K, guard=False)
    model.update_many(G[:1400], y[:1400])
    waited = 0
    for end in range(1401, 1440):
        model.update(G[end - 1], y[end - 1])
        inner = model._engine.model
        strict, waited = inner.estimates[0, :K], waited + (inner.totals["unseen"][0] > 0)
        columns = np.column_stack([G[:end, strict != 0], np.ones(end)])
        exact = np.linalg.lstsq(columns, y[:end])[0][:-1]
        np.testing.assert_allclose(strict[strict != 0], exact, atol=1e-10)
    assert waited > 30


@pytest.mark.parametrize(("dtype", "forgetting"), [(float, 1.0), (complex, 0.9998)])
def test_a_large_dense_fit_is_least_squares_at_each_revision(dtype, forgetting):
    random, k, count = np.random.default_rng(1), 135, 1800
    G = random.normal(size=(count, k * np.dtype(dtype).itemsize // 8)).view(dtype)
    G[:, 70] = G[:, 3]
    y = G @ random.normal(0, 0.05, k) + random.normal(size=count)
    G[:, 9] *= np.arange(count) > 300
    model, checked = OnlineLasso(k, forgetting, dtype=dtype, guard=False, intercept=False), 0
    model.update_many(G[:1600], y[:1600])
    for end in range(1601, count):
        lagged, turn = model._engine.model.lagging[0], model._engine.model.dense.turn[0]
        model = OnlineLasso.from_state(model.export_state()) if end % 50 == 0 else model
        model.update(G[end - 1], y[end - 1])
        inner = model._engine.model
        if lagged and inner.dense.turn[0] > turn:
            roots = forgetting ** (np.arange(end)[::-1] / 2)
            exact = np.linalg.lstsq(G[:end] * roots[:, None], y[:end] * roots)[0]
            np.testing.assert_allclose(G @ inner.estimates[DENSE, :k], G @ exact, atol=1e-9)
            checked += 1
    assert checked


@pytest.mark.parametrize("order", [1, -1], ids=["newest first", "oldest first"])
def test_a_voice_that_sets_in_is_not_learnt_again(order, monkeypatch):
    random, taps = np.random.default_rng(0), 200
    played = random.normal(size=600) * np.minimum(1e-3 * 1.03 ** np.arange(600), 1)
    G = sliding_window_view(np.r_[np.zeros(taps - 1), played], taps)[:, ::-order]
    model, relearnt = OnlineLasso(taps), []
    monkeypatch.setattr(model._engine, "relearn", relearnt.append)
    model.update_many(G, 0.5 * played + random.normal(0, 1e-3, 600))
    assert (len(relearnt), model.set_aside_) == (0, 0)
