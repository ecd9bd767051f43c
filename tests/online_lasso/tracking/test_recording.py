"""With `signal=True`, `forgetting="auto"` cancels an echo and leaves a voice."""

import pickle

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from benchmarks import moving, tracking
from benchmarks.tracking import follow
from online_lasso import OnlineLasso, Settings
from tests.data import ROOT, shared
from tests.online_lasso.tracking.test_promises import assert_same_state

K = 32


def call(seed=0, samples=8000, drift=1e-6, changed=None, voice=slice(0)):
    """The echo of a dense path that drifts, in noise 40 dB down. A voice is as loud as the echo."""
    random = np.random.default_rng(seed)
    played, near = lfilter([1], [1, -1.6, 0.8], random.standard_normal((2, samples + K - 1)))
    G = np.ascontiguousarray(sliding_window_view(played, K)[:, ::-1])
    path = moving.wander(random, samples, 1 - drift, random.standard_normal(K))
    if changed:
        path[changed:] = path[changed:, ::-1].copy()
    echo = (G * path).sum(axis=1)
    y = echo + 0.01 * echo.std() * random.standard_normal(samples)
    y[voice] += near[:samples][voice] * echo.std() / near.std()
    return moving.Call(G, y, echo)


def cancelled(made, rows, **options):
    residuals = follow(made.G, made.y, **options).residuals
    return moving.Call(*(part[rows] for part in made)).cancelled(residuals[rows])


@pytest.mark.parametrize("seed", range(3))
def test_a_second_voice_is_not_cancelled(seed):
    made = call(seed, voice=(voice := slice(4000, None)))
    assert cancelled(made, voice, signal=True) > 13
    assert cancelled(made, voice) < 10


@pytest.mark.parametrize("seed", range(3))
def test_a_path_that_jumps_is_found_again_and_counted(seed):
    made, model = call(seed, changed=4000), OnlineLasso(K, "auto", signal=True)
    model.update_many(made.G, made.y)
    assert (model.jumps_, model.restorations_) == (1, ())
    assert cancelled(made, slice(4300, None), signal=True) > 27


@pytest.mark.parametrize("faint", [0, 1e-5])
def test_a_silent_start_costs_nothing(faint):
    made, late = call(), slice(4000, None)
    usual = cancelled(made, late, signal=True)
    made.G[:2000] *= faint
    made.y[:2000] = faint * np.random.default_rng(1).standard_normal(2000)
    assert cancelled(made, late, signal=True) > usual - 2


def test_the_intervals_hold_what_the_filter_leaves():
    made, model, inside = call(drift=2e-6), OnlineLasso(K, "auto", signal=True), []
    model.update_many(made.G[:4000], made.y[:4000])
    for G, y in zip(np.split(made.G[4000:], 200), np.split(made.y[4000:], 200), strict=True):
        mean, std = model.predict(G, return_std=True)
        inside.append(np.abs(y - mean) < 1.96 * std)
        model.update_many(G, y)
    assert model.gap_ == 0
    assert 0.9 < np.mean(inside) < 0.98


def test_the_bits_depend_on_neither_calls_nor_traces_nor_restarts():
    G, y, _ = call(samples=2400, drift=1e-5, changed=900, voice=slice(1500, 1800))
    whole, traced, pieces = (OnlineLasso(K, "auto", signal=True) for _ in range(3))
    whole.update_many(G, y)
    trace = traced.trace(G, y)
    for t in range(len(y)):
        pieces.update(G[t], y[t])
        if t % 53 == 0:
            pieces = pickle.loads(pickle.dumps(pieces))
        assert np.array_equal(pieces.coef_, trace.coef[t])
        assert (pieces.intercept_, pieces.noise_) == (trace.intercept[t], trace.noise[t])
    assert whole.jumps_ >= 1
    assert_same_state(whole, traced)
    assert_same_state(whole, pieces)


def test_units_do_not_matter():
    G, y, _ = call(samples=3000, drift=1e-5, changed=1500)
    plain, scaled = follow(G, y, signal=True), follow(G * 2.0**15, y / 2.0**40, signal=True)
    np.testing.assert_allclose(scaled.coef[100:] * 2.0**55, plain.coef[100:], atol=1e-6)


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_hostile_stretches_leave_it_finite(seed, guard):
    random, model = np.random.default_rng(seed), OnlineLasso(8, "auto", guard=guard, signal=True)
    for _ in range(12):
        G = random.standard_normal((150, 8)) * random.choice([0, 1e-300, 1e-99, 1, 1, 1e6, 1e98])
        y = random.choice([0, 1e-300, 1, 1e98]) * random.standard_normal(150)
        trace, details = model.detailed_trace(G, y + random.choice([0, 1]) * G[:, 0])
        assert all(np.isfinite(column).all() for column in (*trace, *details[1:]))
        with np.errstate(over="ignore"):
            assert model.predict(G[-1], return_std=True)[1] >= 0


def test_a_recording_stays_one_through_other_settings():
    made, model = call(voice=slice(5000, None)), OnlineLasso(K, 0.999, signal=True)
    model.update_many(made.G[:3000], made.y[:3000])
    auto = model.with_settings(Settings(forgetting="auto"))
    assert auto.coef_.tolist() == model.coef_.tolist()
    residuals = auto.trace(made.G[3000:], made.y[3000:]).residuals
    assert moving.Call(*(part[3000:] for part in made)).cancelled(residuals) > 15
    with pytest.raises(ValueError, match="only forgetting and guard"):
        OnlineLasso(K).with_settings(Settings(signal=True))
    with pytest.raises(ValueError, match="signal needs auto mode"):
        Settings(mode="paper", signal=True)


@pytest.mark.parametrize(("name", "signal"), [("recording", True), ("estimators/tracking", False)])
def test_a_state_of_version_3_keeps_its_mode(name, signal):
    with np.load(ROOT / "tests" / "fixtures" / "v3" / f"{name}.npz") as state:
        model = OnlineLasso.from_state(state)
    assert pickle.loads(pickle.dumps(model))._settings.signal is signal


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("line", 39.5), ("line, both", 26.1)])
def test_it_cancels_the_echo_of_a_telephone_line(name, least):
    calls = (moving.line_call(shared("echo"), seed, **tracking.CALLS[name]) for seed in range(3))
    assert np.mean([cancelled(made, slice(None), signal=True) for made in calls]) > least


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least"), [("call", 13.9), ("phone", 6.8), ("two_voices", 12.3), ("near_only", 20)]
)
def test_in_a_real_room_it_beats_speex_and_spares_a_lone_voice(name, least):
    score, peak = tracking.room(shared("rooms"), name)
    assert score > least
    assert peak <= 2


@pytest.mark.slow
@pytest.mark.parametrize("start", [20_000, 40_000])
def test_a_filter_that_is_lost_while_a_long_line_fills_is_not_heard(start):
    G, y = (part[start : start + 3072] for part in moving.recording(shared("rooms"), "call"))
    G = sliding_window_view(np.r_[np.zeros(1023), G[:, 0]], 1024)[:, ::-1]
    assert np.abs(follow(G, y, signal=True).residuals).max() <= 2 * np.abs(y).max()
