"""Which sensors are flagged, on residuals from a real estimator and on made-up ones."""

import logging
import pickle

import numpy as np
import pytest

from fusion_center.monitoring.residuals import Residuals
from online_lasso import OnlineLasso
from sensor_agent import Sensor
from tests.data import sparse_samples
from tests.live import center, until


def feed(residuals, ids, y, errors, step):
    """Hand over `step` instances at a time, of arrays with a column for each sensor."""
    for start in range(0, len(y), step):
        part = slice(start, start + step)
        residuals.add(list(ids) * len(y[part]), y[part].ravel(), errors[part].ravel())
    return [id for id in ids if residuals.of(id)[1]]


def flagged_in_run(G, y, step, make=OnlineLasso.paper):
    instances, sensors, k = G.shape
    model = make(k)
    trace = model.trace(G.reshape(-1, k), y.ravel(), np.full(instances, sensors))
    return feed(Residuals(), "abcdefgh"[:sensors], y, trace.residuals.reshape(y.shape), step)


def noise(seed, instances, *levels):
    """y and residuals, for a signal of size 10."""
    signal, errors = np.random.default_rng(seed).standard_normal((2, instances, len(levels)))
    return 10 * signal + errors * levels, errors * levels


@pytest.mark.parametrize("step", [1, 10, 600])
@pytest.mark.parametrize("sensors", [2, 3, 8])
class TestWithTheEstimator:
    def test_only_the_noisy_sensor_is_flagged(self, sensors, step, caplog):
        G, y, _ = sparse_samples(0, (600, sensors, 20))
        y[:, 1] += 4 * np.random.default_rng(1).standard_normal(600)
        assert flagged_in_run(G, y, step) == ["b"]
        assert caplog.text.count("is flagged") == 1

    def test_healthy_sensors_are_never_flagged(self, sensors, step, caplog):
        for seed in range(5):
            G, y, _ = sparse_samples(seed, (600, sensors, 50))
            flagged_in_run(G, y, step)
        assert not caplog.text

    def test_strong_signal_in_a_noiseless_run_is_no_fault(self, sensors, step, caplog):
        G, _, x = sparse_samples(0, (600, sensors, 20))
        G[:, 0] *= 30
        flagged_in_run(G, G @ x, step)
        assert not caplog.text


@pytest.mark.parametrize(("gain", "offset"), [(1, 50), (-1, 0), (0, 0), (3, 0)])
def test_miswired_one_of_four_is_flagged_where_the_noise_is_low(gain, offset):
    G, y, x = sparse_samples(0, (1000, 4, 100))
    y += 4 * G @ x
    y[:, 2] = gain * y[:, 2] + offset
    assert flagged_in_run(G, y, 10, OnlineLasso) == ["c"]


def test_rounding_is_no_fault():
    assert feed(Residuals(), "abc", *noise(0, 500, 1e-12, 0, 0), 10) == []


def test_change_that_hits_fast_and_slow_sensors_is_no_fault(caplog):
    residuals, random = Residuals(), np.random.default_rng(0)
    for tick in range(400):
        senders = ["fast"] * 100 + ["slow", "slower"][: (tick % 3 == 0) + (tick % 9 == 0)]
        signal, errors = random.standard_normal((2, len(senders)))
        errors *= 50 if 150 < tick < 250 else 1
        residuals.add(senders, signal + errors, errors)
    assert not caplog.text


def test_one_of_a_thousand_slow_sensors_is_found(caplog):
    ids = [f"s{index}" for index in range(1000)]
    assert feed(Residuals(), ids, *noise(0, 100, 6, *[1] * 999), 5) == ["s0"]
    assert caplog.text.count("is flagged") == 1


@pytest.mark.parametrize("staying", ["abc", "a"])
def test_flag_clears_when_the_sensor_recovers(staying, caplog):
    caplog.set_level(logging.INFO)
    residuals = Residuals()
    assert feed(residuals, "abc", *noise(0, 200, 20, 1, 1), 10) == ["a"]
    assert residuals.of("a")[0] == pytest.approx(20, rel=0.25)
    assert feed(residuals, staying, *noise(1, 400, *[1] * len(staying)), 10) == []
    assert "'a' is no longer flagged" in caplog.text


def test_absurd_values_are_flagged_without_overflow():
    residuals = Residuals()
    assert feed(residuals, "abc", *noise(0, 200, 1, 1e200, 1), 10) == ["b"]
    assert np.isfinite(residuals.of("b")[0])


def test_memory_is_bounded_as_sensors_come_and_go():
    residuals, sizes = Residuals(), []
    for index in range(1000, 2000):
        residuals.add([f"s{index}"], np.ones(1), np.ones(1))
        residuals.keep_only({f"s{index}", f"s{index - 1}"})
        sizes.append(len(pickle.dumps(residuals)))
    assert sizes[-1] == sizes[10]


@pytest.mark.parametrize("dtype", [float, complex])
async def test_center_without_a_page_logs_the_faulty_sensor(dtype, caplog):
    G, y, _ = sparse_samples(0, (3, 1000, 10), dtype)
    y[2] += 10 * np.random.default_rng(1).standard_normal(1000)
    async with center(sensors=3, wait=float("inf")) as service:
        for index, id in enumerate(["roof", "mast", "gate"]):
            async with Sensor(service.listen, id) as sensor:
                await sensor.send_many(G[index], y[index])
        await until(lambda: "is flagged" in caplog.text)
    assert service.page is None
    (line,) = [line for line in caplog.messages if "is flagged" in line]
    assert "'gate'" in line
