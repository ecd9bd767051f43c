"""What the log says of the sensors and of x, with a real model behind it."""

import logging
import pickle
import re
import time

import numpy as np
import pytest

from fusion_center.durability.ledger import Ledger
from fusion_center.durability.run import Run
from fusion_center.monitoring.findings import Findings
from fusion_center.update import Block
from online_lasso import Settings
from sensor_agent import Sensor
from tests.data import record, sparse_samples
from tests.live import center, until


@pytest.fixture(autouse=True)
def all_lines(caplog):
    caplog.set_level(logging.INFO, "fusion_center.monitoring")


class Fed:
    def __init__(self, **settings):
        self.fusion, self.findings = Run(Ledger("test"), Settings(**settings)), Findings()

    def feed(self, ids, G, y, step=10):
        """Apply `step` instances at a time, of arrays with a column for each sensor."""
        rows = np.dstack([G, y])
        for start in range(0, len(y), step):
            parts = [record(own) for own in rows[start : start + step].swapaxes(0, 1)]
            self.findings.observe(self.fusion.apply([Block.of(tuple(ids), parts)]))
            self.findings.review()
        return self.flagged()

    def flagged(self):
        return [id for id, standing in self.findings.sensors.items() if standing.flagged]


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
        assert Fed().feed(ids, G, y, step) == ["b"]
        assert caplog.text.count("is flagged") == 1

    def test_healthy_sensors_are_never_flagged(self, ids, step, caplog):
        for seed in range(5):
            G, y, _ = sparse_samples(seed, (600, len(ids), 50))
            Fed().feed(ids, G, y, step)
        assert not caplog.text

    def test_strong_signal_in_a_noiseless_run_is_no_fault(self, ids, step, caplog):
        G, _, x = sparse_samples(0, (600, len(ids), 20))
        G[:, 0] *= 30
        Fed().feed(ids, G, G @ x, step)
        assert not caplog.text


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (0, 0), (3, 0), (3, 50)])
def test_miswired_one_of_four_is_flagged_where_the_noise_is_low(gain, offset):
    G, y, x = sparse_samples(0, (1000, 4, 100))
    y += 4 * G @ x
    y[:, 2] = gain * y[:, 2] + offset
    assert Fed().feed("abcd", G, y) == ["c"]


def test_steady_offset_is_learnt_and_is_no_fault():
    run, (G, y, x) = Fed(), sparse_samples(0, (1000, 4, 100))
    y += 4 * G @ x + [0, 0, 50, 0]
    assert run.feed("abcd", G, y) == []
    offsets = [standing.report.offset for standing in run.findings.sensors.values()]
    assert offsets == pytest.approx([0, 0, 50, 0], abs=0.5)


def test_rounding_is_no_fault():
    assert Fed().feed("abc", *noisy(0, 500, 1e-12, 0, 0)) == []


def test_change_that_hits_fast_and_slow_sensors_is_no_fault(caplog):
    run = Fed()
    for tick in range(400):
        senders = ["fast"] * 100 + ["slow", "slower"][: (tick % 3 == 0) + (tick % 9 == 0)]
        run.feed(senders, *noisy(tick, 1, *[50 if 150 < tick < 250 else 1] * len(senders)))
    assert "flagged" not in caplog.text


def test_one_of_a_thousand_slow_sensors_is_found(caplog):
    ids = [f"s{index}" for index in range(1000)]
    assert Fed().feed(ids, *noisy(0, 100, 6, *[1] * 999), 5) == ["s0"]
    assert caplog.text.count("is flagged") == 1


@pytest.mark.parametrize("staying", ["abc", "a"])
def test_flag_clears_when_the_sensor_recovers(staying, caplog):
    run = Fed()
    assert run.feed("abc", *noisy(0, 200, 20, 1, 1)) == ["a"]
    assert run.feed(staying, *noisy(1, 400, *[1] * len(staying))) == []
    assert "'a' is no longer flagged" in caplog.text


def test_absurd_values_are_flagged_without_overflow():
    # The largest that a center accepts is 1e100.
    assert Fed().feed("abc", *noisy(0, 200, 1, 1e99, 1)) == ["b"]


def test_memory_is_bounded_as_sensors_come_and_go():
    run, sizes = Fed(), []
    for index in range(1000, 1100):
        run.feed([f"s{index}"], *noisy(index, 1, 1))
        run.findings.keep_only({f"s{index}", f"s{index - 1}"})
        sizes.append(len(pickle.dumps(run.findings)))
    assert sizes[-1] == sizes[10]


@pytest.mark.parametrize(
    ("fault", "why"), [(lambda y: y + 30, "disagrees with the other"), (lambda y: 7.0, "is stuck")]
)
def test_log_says_when_and_why_a_sensor_is_left_out_and_taken_back(fault, why, caplog):
    run, (G, y) = Fed(), noisy(0, 1500, 1, 1, 1, 1)
    y[500:1000, 2] = fault(y[500:1000, 2])
    assert run.feed("abcd", G[:1000], y[:1000], 50) == ["c"]
    assert why in run.findings.sensors["c"].reason
    assert run.feed("abcd", G[1000:], y[1000:], 50) == []
    share, left, back = caplog.messages
    assert "were set aside" in share
    assert re.fullmatch(f"sensor 'c' is flagged and left out: .*{why}.*", left)
    assert back.startswith(f"sensor 'c' is taken back: {run.fusion.model.lasso.set_aside_} of its ")


def test_spell_within_one_update_is_logged_too(caplog):
    G, y = noisy(0, 1500, 1, 1, 1, 1)
    y[500:1000, 2] += 30
    assert Fed().feed("abcd", G, y, 1500) == []
    share, line = caplog.messages
    assert "were set aside" in share
    assert re.match(r"sensor 'c' was left out for a while, and is back: 5\d\d of its 1500 ", line)


@pytest.fixture
def wait(monkeypatch):
    """Puts the clock forward."""
    monotonic, skipped = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + sum(skipped))
    return skipped.append


def test_wild_samples_are_logged_ever_more_rarely_and_none_is_left_unsaid(caplog, wait):
    run, (G, y) = Fed(), noisy(0, 3000, 1)
    y[1500::50] = G[2925, 0, 0] = -9999
    run.feed("a", G, y)
    wait(601)
    run.findings.review()
    run.findings.review()
    assert caplog.messages == [
        "sensor 'a': 1 of its 1510 samples set aside so far (1 wild y)",
        "sensor 'a': 10 of its 1960 samples set aside so far (10 wild y)",
        "sensor 'a': 31 of its 3000 samples set aside so far (30 wild y, 1 wild g)",
    ]


def test_sensor_that_keeps_failing_cannot_flood_the_log_nor_hide_there(caplog, wait):
    run, (G, y) = Fed(), noisy(0, 4000, 1, 1, 1, 1)
    y[np.arange(4000) % 400 >= 300, 2] += 30
    assert run.feed("abcd", G, y, 50) == ["c"]
    assert caplog.text.count("left out") == caplog.text.count("taken back") == 4
    wait(61)
    run.findings.review()
    assert "'c' is flagged and left out" in caplog.messages[-1]


@pytest.mark.parametrize("settings", [{"guard": False}, {"mode": "paper"}], ids=str)
def test_without_the_guard_no_sensor_is_flagged(settings, caplog):
    assert Fed(**settings).feed("abc", *noisy(0, 300, 20, 1, 1)) == []
    assert "sensor" not in caplog.text


def jumping(instances=3000):
    """G and y of one sensor, whose x changes after every 1,500 instances."""
    G, y = noisy(0, instances, 1)
    later = np.arange(instances) // 1500 % 2 == 1
    y[later] += 10 * (G[later, :, 1] - G[later, :, 0])
    return G, y


def test_default_says_once_that_x_moves(caplog):
    run, (G, y) = Fed(), jumping()
    run.feed("a", G[:1500], y[:1500])
    assert not caplog.text
    run.feed("a", G[1500:], y[1500:])
    assert caplog.text.count("--forgetting auto") == 1


@pytest.mark.parametrize("step", [1, 1000])
def test_each_jump_is_logged_with_its_place(step, caplog):
    Fed(forgetting="auto").feed("a", *jumping(4000), step)
    places = re.findall(r"x has jumped, near sample (\d+)", caplog.text)
    assert list(map(int, places)) == pytest.approx([1500, 3000], abs=50)
    assert "--forgetting" not in caplog.text


def test_center_that_restarts_does_not_log_earlier_jumps_again(caplog):
    run, (G, y) = Fed(forgetting="auto"), jumping(4000)
    run.feed("a", G[:2000], y[:2000], 500)
    run.findings = Findings()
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
