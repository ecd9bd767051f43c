"""What is found, and what the log says, of the sensors and of x, with a real model behind it."""

import logging
import pickle
import re
import time

import numpy as np
import pytest

from online_lasso import OnlineLasso, Settings
from sensor_agent import Sensor
from tests.data import sparse_samples
from tests.live import center, until
from tests.monitoring import Followed


@pytest.fixture(autouse=True)
def all_lines(caplog):
    caplog.set_level(logging.INFO, "fusion_center.monitoring")


def noisy(seed, instances, *levels):
    """G and y, for a signal of size 10 and a sensor for each noise level."""
    random = np.random.default_rng(seed)
    G = random.standard_normal((instances, len(levels), 3))
    return G, 10 * G[:, :, 0] + random.standard_normal(G.shape[:2]) * levels


@pytest.mark.parametrize("step", [1, 10, 600])
@pytest.mark.parametrize("ids", ["ab", "abc", "abcdefgh"])
class TestAtAnyPace:
    def test_only_the_noisy_sensor_is_flagged(self, ids, step, caplog):
        G, y, _ = sparse_samples(0, (600, len(ids), 20))
        y[:, 1] += 4 * np.random.default_rng(1).standard_normal(600)
        assert Followed().feed(ids, G, y, step) == ["b"]
        assert caplog.text.count("is flagged") == 1

    def test_healthy_sensors_are_never_flagged(self, ids, step, caplog):
        for seed in range(5):
            G, y, _ = sparse_samples(seed, (600, len(ids), 50))
            Followed().feed(ids, G, y, step)
        assert not caplog.text

    def test_strong_signal_in_a_noiseless_run_is_no_fault(self, ids, step, caplog):
        G, _, x = sparse_samples(0, (600, len(ids), 20))
        G[:, 0] *= 30
        Followed().feed(ids, G, G @ x, step)
        assert not caplog.text


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (0, 0), (3, 0), (3, 50)])
def test_miswired_one_of_four_is_flagged_where_the_noise_is_low(gain, offset):
    G, y, x = sparse_samples(0, (1000, 4, 100))
    y += 4 * G @ x
    y[:, 2] = gain * y[:, 2] + offset
    assert Followed().feed("abcd", G, y) == ["c"]


def test_steady_offset_is_learnt_and_is_no_fault():
    run, (G, y, x) = Followed(), sparse_samples(0, (1000, 4, 100))
    y += 4 * G @ x + [0, 0, 50, 0]
    assert run.feed("abcd", G, y) == []
    offsets = [run.monitor.reports[id].offset for id in "abcd"]
    assert offsets == pytest.approx([0, 0, 50, 0], abs=0.5)


def test_rounding_is_no_fault():
    assert Followed().feed("abc", *noisy(0, 500, 1e-12, 0, 0)) == []


def test_change_that_hits_fast_and_slow_sensors_is_no_fault(caplog):
    run = Followed()
    for tick in range(400):
        senders = ["fast"] * 100 + ["slow", "slower"][: (tick % 3 == 0) + (tick % 9 == 0)]
        run.feed(senders, *noisy(tick, 1, *[50 if 150 < tick < 250 else 1] * len(senders)))
    assert "flagged" not in caplog.text


def test_one_of_a_thousand_slow_sensors_is_found(caplog):
    ids = [f"s{index}" for index in range(1000)]
    assert Followed().feed(ids, *noisy(0, 100, 6, *[1] * 999), 5) == ["s0"]
    assert caplog.text.count("is flagged") == 1


@pytest.mark.parametrize("staying", ["abc", "a"])
def test_flag_clears_when_the_sensor_recovers(staying, caplog):
    run = Followed()
    assert run.feed("abc", *noisy(0, 200, 20, 1, 1)) == ["a"]
    assert run.feed(staying, *noisy(1, 400, *[1] * len(staying))) == []
    assert "'a' is no longer flagged" in caplog.text


def test_absurd_values_are_flagged_without_overflow():
    # The largest that a center accepts is 1e100.
    assert Followed().feed("abc", *noisy(0, 200, 1, 1e99, 1)) == ["b"]


def test_memory_is_bounded_as_sensors_come_and_go():
    run, sizes = Followed(), []
    for index in range(1000, 1100):
        run.feed([f"s{index}"], *noisy(index, 1, 1))
        run.monitor.findings.forget(f"s{index - 1}")
        sizes.append(len(pickle.dumps(run.monitor.findings)))
    assert sizes[-1] == sizes[10]


@pytest.mark.parametrize(
    ("fault", "why"), [(lambda y: y + 30, "disagrees with the other"), (lambda y: 7.0, "is stuck")]
)
@pytest.mark.parametrize("step", [50, 1500])
def test_events_say_when_and_why_a_sensor_is_left_out_and_taken_back(fault, why, step, caplog):
    run, (G, y) = Followed(), noisy(0, 1500, 1, 1, 1, 1)
    y[500:1000, 2] = fault(y[500:1000, 2])
    assert run.feed("abcd", G, y, step) == []
    left, back = [event for event in run.events if event.sensor]
    assert (left.kind, back.kind, left.sensor) == ("left_out", "taken_back", "c")
    assert 500 <= left.time < 540
    assert 1000 <= back.time < 1060
    assert re.fullmatch(f"sensor 'c' is flagged and left out: .*{why}.*", left.text)
    assert back.text == f"sensor 'c' is taken back, after {back.t - left.t} of its samples"
    assert f"{left.text} (at 1970-01-01 00:08:" in caplog.text
    # The sensor explains the share, so nothing is wrong with the model.
    assert "many_set_aside" in run.kinds()
    assert "--no-guard" not in caplog.text


@pytest.mark.parametrize("step", [7, 3000])
@pytest.mark.parametrize(("count", "spells"), [(25, 0), (26, 2), (40, 2)])
def test_each_spell_of_over_five_per_cent_set_aside_is_one_event(step, count, spells):
    run, (G, y) = Followed(), noisy(0, 3000, 1)
    for start in 1000, 2000:
        y[start : start + 8 * count : 8, 0] = 1e4 + np.arange(count)
    run.feed("a", G, y, step)
    assert run.kinds() == ["many_set_aside", "few_set_aside"] * spells
    assert all("--no-guard" in event.text for event in run.events[::2])
    assert run.monitor.findings.shares() == (0, False, False)


def test_a_few_of_the_first_samples_are_not_too_many():
    run, (G, y) = Followed(), noisy(0, 99, 1)
    y[70::5, 0] = 1e4 + np.arange(6)
    run.feed("a", G, y)
    share, too_many, _ = run.monitor.findings.shares()
    assert (share > 0.05, too_many, run.events) == (True, False, [])


@pytest.mark.parametrize("forgetting", [1.0, "auto"])
def test_findings_depend_neither_on_batching_nor_on_restarts(forgetting):
    G, y = noisy(0, 2000, 1, 1, 1, 1, 1, 1)
    y += 50
    y[300:600, 0], y[700:1000, 1] = 7.0, 0.8 * y[700:1000, 1]
    y[200:500, 2] += 4 * np.random.default_rng(1).standard_normal(300)
    y[1500:] += 10 * (G[1500:, :, 1] - G[1500:, :, 0])
    whole, parts = (Followed(0.1, forgetting=forgetting) for _ in range(2))
    whole.feed("abcdef", G, y, 2000)
    cuts = np.sort(np.random.default_rng(2).choice(np.arange(1, 2000), 150, replace=False))
    for g, values in zip(np.split(G, cuts), np.split(y, cuts), strict=True):
        parts.feed("abcdef", g, values, 2000)
        state, parts.monitor = parts.monitor.export_state(), parts.overview.new_monitor("")
        parts.monitor.restore(state)
    assert parts.events == whole.events
    assert parts.monitor.export_state().tobytes() == whole.monitor.export_state().tobytes()
    change = "jump" if forgetting == "auto" else "moves"
    assert {"left_out", "taken_back", "noisy", "reads_low", change} <= set(whole.kinds())


@pytest.mark.parametrize("step", [1, 10, 400])
def test_residual_is_that_of_the_latest_samples(step):
    run, (G, y) = Followed(mode="paper"), noisy(0, 400, 20, 1)
    run.feed("ab", G, y, step)
    errors = (
        OnlineLasso.from_settings(3, Settings(mode="paper")).trace(G, y).residuals.reshape(400, 2)
    )
    expected = np.average(errors**2, axis=0, weights=0.98 ** np.arange(400)[::-1]) ** 0.5
    residuals = [run.monitor.findings.standing(id).residual for id in "abc"]
    assert residuals == pytest.approx([*expected, None])


@pytest.fixture
def wait(monkeypatch):
    """Puts the clock forward."""
    monotonic, skipped = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + sum(skipped))
    return skipped.append


def test_wild_samples_are_logged_ever_more_rarely_and_none_is_left_unsaid(caplog, wait):
    run, (G, y) = Followed(), noisy(0, 3000, 1)
    y[1500::50] = G[2925, 0, 0] = -9999
    run.feed("a", G, y)
    wait(601)
    run.monitor.review(time.time(), ())
    run.monitor.review(time.time(), ())
    assert caplog.messages == [
        "sensor 'a': 1 of its 1510 samples set aside so far (1 wild y)",
        "sensor 'a': 10 of its 1960 samples set aside so far (10 wild y)",
        "sensor 'a': 31 of its 3000 samples set aside so far (30 wild y, 1 wild g)",
    ]


def test_sensor_that_keeps_failing_cannot_flood_the_log_nor_hide_there(caplog, wait):
    run, (G, y) = Followed(), noisy(0, 4000, 1, 1, 1, 1)
    y[np.arange(4000) % 400 >= 300, 2] += 30
    assert run.feed("abcd", G, y, 50) == ["c"]
    assert caplog.text.count("left out") == caplog.text.count("taken back") == 4
    assert run.kinds().count("left_out") == 10
    wait(61)
    run.overview.tick(run.runs)
    assert caplog.text.count("'c' is flagged and left out") == 5


@pytest.mark.parametrize("settings", [{"guard": False}, {"mode": "paper"}], ids=str)
def test_without_the_guard_no_sensor_is_flagged(settings, caplog):
    assert Followed(**settings).feed("abc", *noisy(0, 300, 20, 1, 1)) == []
    assert "sensor" not in caplog.text


def jumping(instances=3000):
    """G and y of one sensor, whose x changes after every 1,500 instances."""
    G, y = noisy(0, instances, 1)
    later = np.arange(instances) // 1500 % 2 == 1
    y[later] += 10 * (G[later, :, 1] - G[later, :, 0])
    return G, y


def test_default_says_once_that_x_moves(caplog):
    run, (G, y) = Followed(), jumping()
    run.feed("a", G[:1500], y[:1500])
    assert not caplog.text
    run.feed("a", G[1500:], y[1500:])
    assert caplog.text.count("--forgetting auto") == 1


@pytest.mark.parametrize("step", [1, 1000])
def test_each_jump_is_logged_with_its_place(step, caplog):
    Followed(forgetting="auto").feed("a", *jumping(4000), step)
    places = re.findall(r"x has jumped, near sample (\d+)", caplog.text)
    assert list(map(int, places)) == pytest.approx([1500, 3000], abs=50)
    assert "--forgetting" not in caplog.text


def test_state_that_was_stored_without_findings_has_no_earlier_jumps_logged_again(caplog):
    run, (G, y) = Followed(forgetting="auto"), jumping(4000)
    run.feed("a", G[:2000], y[:2000], 500)
    run.monitor = run.overview.new_monitor("")
    run.feed("a", G[2000:], y[2000:], 500)
    assert re.findall(r"jumps so far: (\d+)", caplog.text) == ["1", "2"]


@pytest.mark.parametrize("dtype", [float, complex])
async def test_center_without_a_page_logs_the_faulty_sensor(dtype, caplog):
    G, y, _ = sparse_samples(0, (3, 1000, 10), dtype)
    y[2] += 10 * np.random.default_rng(1).standard_normal(1000)
    async with center(sensors=3, wait=float("inf"), model=Settings()) as service:
        for index, id in enumerate(["roof", "mast", "gate"]):
            async with Sensor(service.listen, id) as sensor:
                await sensor.send_many(G[index], y[index])
        await until(lambda: "is flagged" in caplog.text)
    assert service.page is None
    (line,) = [line for line in caplog.messages if "is flagged" in line]
    assert "'gate'" in line
