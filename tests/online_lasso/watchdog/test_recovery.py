"""No fault outlasts its end for long, and a sound stream is left alone."""

import io
import os

import numpy as np
import pytest

from benchmarks import outages, streams
from benchmarks.outages import KINDS, MODES
from online_lasso import OnlineLasso, Settings
from online_lasso.watchdog import checkpoint
from tests.data import shared, sparse_samples

RUNS = int(os.environ.get("OUTAGES", 2))


def with_junk(rows, count=5000, k=6, sensors=(), dtype=float):
    """A stream whose noise is 0.45, with junk in g and y in these instances."""
    G, y, x = sparse_samples(0, (count, *sensors, k), dtype)
    random = np.random.default_rng(1)
    G[rows], y[rows] = 65535 * random.random(G[rows].shape), 65535 * random.random(y[rows].shape)
    return G, y, x


def fitted(G, y, sensors=None, **options):
    model = OnlineLasso(G.shape[-1], dtype=G.dtype, **options)
    model.update_many(G, y, sensors)
    return model


@pytest.mark.parametrize("forgetting", MODES)
def test_it_recovers_from_faults_that_end(forgetting):
    runs = [(kind, seed) for kind in KINDS for seed in range(RUNS)]
    failed = [run for run in runs if not outages.recovers(*run, forgetting)]
    assert len(failed) <= 0.03 * len(runs), failed


@pytest.mark.parametrize("dtype", [float, pytest.param(complex, marks=pytest.mark.slow)])
def test_it_goes_back_to_the_healthy_model_and_says_so(caplog, dtype):
    G, y, x = with_junk(np.s_[2500:2800], dtype=dtype)
    model = fitted(G, y)
    (restoration,) = model.restorations_
    assert (restoration.number, restoration.afresh, model.t) == (1, False, 5000)
    assert 2800 < restoration.t < 4000
    assert 300 < restoration.dropped == model.set_aside_ < 2000
    assert caplog.messages == [str(restoration)]
    assert f"dropped {restoration.dropped:,} samples" in caplog.text
    np.testing.assert_allclose(model.coef_, x, atol=0.03)
    assert model.noise_ == pytest.approx(0.45, rel=0.05)


def test_with_no_healthy_past_it_starts_afresh():
    G, y, x = with_junk(np.s_[:400])
    model = fitted(G, y)
    assert [each.afresh for each in model.restorations_] == [True]
    assert 400 < model.set_aside_ < 2000
    np.testing.assert_allclose(model.coef_, x, atol=0.03)


def test_a_model_that_is_too_large_to_copy_starts_afresh(monkeypatch):
    monkeypatch.setattr(checkpoint, "LARGEST_COPIED", 5)
    G, y, x = with_junk(np.s_[2500:2800])
    model = fitted(G, y)
    assert [each.afresh for each in model.restorations_] == [True]
    assert model.export_state()["healthy.data"].size == 0
    np.testing.assert_allclose(model.coef_, x, atol=0.05)


def test_it_recovers_with_more_columns_than_least_squares_can_take():
    G, y, x = with_junk(np.s_[:700], k=200)
    np.testing.assert_allclose(fitted(G, y).coef_, x, atol=0.1)


def test_junk_that_only_widens_the_intervals_is_dropped_too():
    G, y, _ = sparse_samples(0, (12_000, 6))
    y[3000:3200] += np.random.default_rng(1).normal(0, 10, 200)
    assert fitted(G, y).predict(G[0], return_std=True)[1] == pytest.approx(0.45, rel=0.05)


def test_it_recovers_again_and_again():
    G, y, x = with_junk(np.arange(40_000) % 2000 // 100 == 9, 40_000)
    model = fitted(G, y)
    assert [each.number for each in model.restorations_] == list(range(5, 21)), model.restorations_
    np.testing.assert_allclose(model.coef_, x, atol=0.05)


def test_each_sensor_keeps_its_count_and_its_offset():
    G, y, _ = with_junk(np.s_[1000:1200], 2000, sensors=(3,))
    model = fitted(G, y + np.array([0, 0, 5]), list("abc"))
    reports = model.sensor_reports("abc").values()
    assert not model.restorations_[-1].afresh
    assert [report.samples for report in reports] == [2000] * 3
    assert min(report.set_aside["dropped"] for report in reports) > 200
    assert sum(sum(report.set_aside.values()) for report in reports) == model.set_aside_
    assert [report.offset for report in reports] == pytest.approx([0, 0, 5], abs=0.1)


@pytest.mark.parametrize(
    ("forgetting", "junk"), [(1.0, np.s_[:150]), (1.0, np.s_[500:600]), ("auto", np.s_[500:600])]
)
def test_the_bits_do_not_depend_on_calls_or_restarts(forgetting, junk):
    G, y, _ = with_junk(junk, 1100, sensors=(3,))
    whole, model = OnlineLasso(6, forgetting), OnlineLasso(6, forgetting)
    trace, details = whole.detailed_trace(G, y, sensors=range(3))
    for t in range(len(y)):
        model.update(G[t], y[t], range(3))
        if t % 53 == 0:
            np.savez(file := io.BytesIO(), **model.export_state())
            with np.load(io.BytesIO(file.getvalue())) as stored:
                model = OnlineLasso.from_state(stored)
        shown = model.t, model.coef_.tolist(), model.set_aside_, model.jumps_
        assert shown == (t + 1, trace.coef[t].tolist(), details.set_aside[t], details.jumps[t])
    assert model.restorations_ == whole.restorations_ != ()
    np.testing.assert_equal(model.export_state(), whole.export_state())
    many = fitted(G, y, range(3), forgetting=forgetting)
    np.testing.assert_equal(many.export_state(), whole.export_state())


def test_without_the_guard_it_is_off_and_the_counts_stay():
    G, y, _ = with_junk(np.s_[2500:2800])
    assert fitted(G, y, guard=False).restorations_ == ()
    model = fitted(G, y)
    unguarded = model.with_settings(Settings(guard=False))
    unguarded.update_many(G, y)
    assert (unguarded.t, unguarded.set_aside_) == (10_000, model.set_aside_)
    assert unguarded.restorations_ == model.restorations_


@pytest.mark.parametrize("name", ["window.count", "watch.countdown", "healthy.estimate"])
def test_a_damaged_state_is_refused(name):
    state = fitted(*with_junk([], 600)[:2]).export_state()
    damaged = -state[name] if len(state[name]) == 1 else state[name][1:]
    with pytest.raises(ValueError, match="the state's"):
        OnlineLasso.from_state(state | {name: damaged})


@pytest.mark.parametrize("options", [{"intercept": False}, {"nonnegative": True}], ids=str)
def test_it_does_not_start_afresh_for_what_the_options_forbid(options):
    G, y, _ = sparse_samples(0, (6000, 6))
    assert fitted(G, y + 10 - 10 * G[:, 0], **options).restorations_ == ()


@pytest.mark.parametrize("forgetting", MODES)
def test_nights_and_noise_that_comes_and_goes_are_no_fault(forgetting):
    random, time = np.random.default_rng(0), np.arange(20_000)
    G = random.standard_normal((len(time), 4)) * np.where(time % 5000 < 2000, 0.001, 1)[:, None]
    noise = np.where(time % 1500 < 1000, 0.1, 0.5) * random.standard_normal(len(time))
    assert fitted(G, 2 * G[:, 0] + noise, forgetting=forgetting).restorations_ == ()


def test_errors_of_rounding_are_no_fault():
    G, _, x = sparse_samples(0, (600, 3, 20))
    G[:, 0] *= 30
    assert fitted(G, G @ x, range(3)).restorations_ == ()


@pytest.mark.slow
@pytest.mark.parametrize("forgetting", MODES)
def test_on_real_streams_it_acts_less_than_once_in_10_000_rows(forgetting):
    real = streams.read_streams(shared("../streams")).values()
    models = [fitted(*stream[:3], forgetting=forgetting) for stream in real]
    assert 10_000 * sum(len(model.restorations_) for model in models) < sum(m.t for m in models)


@pytest.mark.slow
def test_a_model_too_large_to_copy_starts_afresh_only_once():
    random, model = np.random.default_rng(0), OnlineLasso(800)
    x = np.r_[random.standard_normal(450), np.zeros(350)]
    for part in range(10):
        G, noise = random.standard_normal((1000, 800)), random.standard_normal(1000)
        model.update_many(G, 300 * noise if part == 5 else G @ x + 0.1 * noise)
    assert len(model.restorations_) == 1
    assert np.linalg.norm(model.coef_ - x) < 0.1
