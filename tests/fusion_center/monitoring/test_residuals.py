"""Each sensor's running residual."""

import pickle

import numpy as np
import pytest

from fusion_center.monitoring.residuals import Residuals


@pytest.mark.parametrize("step", [1, 10, 400])
def test_residual_is_that_of_the_latest_samples_however_they_are_batched(step):
    errors = np.random.default_rng(0).standard_normal((400, 2)) * [20, 1]
    errors[100:, 1] *= 3
    residuals = Residuals()
    for part in np.split(errors, 400 // step):
        residuals.add(["a", "b"] * step, part.ravel())
    expected = np.average(errors**2, axis=0, weights=0.98 ** np.arange(400)[::-1]) ** 0.5
    assert [residuals.of("a"), residuals.of("b")] == pytest.approx(expected)
    assert residuals.of("a") == pytest.approx(20, rel=0.25)
    assert residuals.of("c") is None


def test_absurd_values_do_not_overflow():
    residuals = Residuals()
    residuals.add(["a"] * 200, np.full(200, 1e200))
    assert np.isfinite(residuals.of("a"))


def test_memory_is_bounded_as_sensors_come_and_go():
    residuals, sizes = Residuals(), []
    for index in range(1000, 2000):
        residuals.add([f"s{index}"], np.ones(1))
        residuals.keep_only({f"s{index}", f"s{index - 1}"})
        sizes.append(len(pickle.dumps(residuals)))
    assert sizes[-1] == sizes[10]
