"""Awake candidates are revised less often once there are many samples."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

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
    assert model.totals["interval"][0] > 1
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
        lagged, turn = model._engine.model.dense.stale[0], model._engine.model.dense.turn[0]
        model = OnlineLasso.from_state(model.export_state()) if end % 50 == 0 else model
        model.update(G[end - 1], y[end - 1])
        inner = model._engine.model
        if lagged and inner.dense.turn[0] > turn:
            roots = forgetting ** (np.arange(end)[::-1] / 2)
            exact = np.linalg.lstsq(G[:end] * roots[:, None], y[:end] * roots)[0]
            np.testing.assert_allclose(G @ inner.estimates[DENSE, :k], G @ exact, atol=1e-9)
            checked += 1
    assert checked


def long_tailed_stream(dtype, k=140, count=5600):
    """The support is large and never settles, and the noise and the columns are slow."""
    random = np.random.default_rng(2)
    white = random.normal(size=(count, (k + 1) * np.dtype(dtype).itemsize // 8)).view(dtype)
    slow = lfilter([1], [1, -0.6], white, axis=0)
    return slow[:, 1:].copy(), slow[:, 1:] @ 0.96 ** np.arange(k) + slow[:, 0]


@pytest.mark.parametrize(("dtype", "forgetting"), [(float, 1.0), (complex, 0.99999)])
def test_a_large_support_is_exact_while_its_factor_is_stale_and_once_that_is_remade(
    dtype, forgetting
):
    G, y = long_tailed_stream(dtype)
    whole, model = (OnlineLasso(140, forgetting, dtype=dtype, guard=False) for _ in range(2))
    whole.update_many(G, y)
    model.update_many(G[:5408], y[:5408])
    lagged = []
    for end in range(5416, len(y) + 1, 8):
        model = OnlineLasso.from_state(model.export_state())
        model.trace(G[end - 8 : end], y[end - 8 : end])
        inner = model._engine.model
        strict, roots = inner.estimates[0, :-1], forgetting ** (np.arange(end)[::-1] / 2)
        columns = np.column_stack([G[:end, strict != 0], np.ones(end)]) * roots[:, None]
        exact = np.linalg.lstsq(columns, y[:end] * roots)[0][:-1]
        np.testing.assert_allclose(strict[strict != 0], exact, atol=1e-10)
        lagged.append(inner.sparse.stale[0])
    assert {-1, 1} <= set(np.diff(lagged))
    np.testing.assert_array_equal(model.coef_, whole.coef_)
    np.testing.assert_array_equal(model.stderr_, whole.stderr_)
    # Both correlations are 0.6, and are still learnt from the samples that the factor takes.
    assert np.median(inner.slowness[:-1]) == pytest.approx(1.36 / 0.64, rel=0.25)


def test_a_large_dense_candidate_wakes_once_samples_outnumber_columns():
    random, k = np.random.default_rng(3), 150
    G, x = random.normal(size=(600, k)), random.normal(size=k)
    model = OnlineLasso(k, guard=False)
    model.update_many(G[:k], G[:k] @ x)
    assert model._engine.model.dense.size[0] == 0
    model.update_many(G[k:], G[k:] @ x)
    np.testing.assert_allclose(model.coef_, x, atol=1e-9)


@pytest.mark.parametrize(
    ("k", "forgetting", "wait"), [(7, 1.0, 0), (10, 1.0, 12), (30, 1.0, 45), (30, 0.9999, 0)]
)
def test_a_small_model_waits_less_and_not_at_all_if_it_forgets(k, forgetting, wait):
    G = np.random.default_rng(0).normal(size=(2960, k + 1))
    model = OnlineLasso(k, forgetting, guard=False)
    model._engine.model.totals["alarm"] = np.inf  # a settled model has an interval of its own
    model.update_many(G[:, 1:], G[:, 1:] @ 0.8 ** np.arange(k) + G[:, 0])
    assert model._engine.model.totals["interval"][0] == wait


@pytest.mark.parametrize("order", [1, -1], ids=["newest first", "oldest first"])
def test_a_voice_that_sets_in_is_not_learnt_again(order, monkeypatch):
    random, taps = np.random.default_rng(0), 200
    played = random.normal(size=600) * np.minimum(1e-3 * 1.03 ** np.arange(600), 1)
    G = sliding_window_view(np.r_[np.zeros(taps - 1), played], taps)[:, ::-order]
    model, relearnt = OnlineLasso(taps, signal=True), []
    monkeypatch.setattr(model._engine.inner, "relearn", relearnt.append)
    model.update_many(G, 0.5 * played + random.normal(0, 1e-3, 600))
    assert (len(relearnt), model.set_aside_) == (0, 0)
