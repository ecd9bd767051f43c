"""When a sensor's samples are overdue."""

import numpy as np
import pytest

from fusion_center.monitoring.attendance import Attendance

TIMEOUT = 10.0


def overdue_before(pauses, samples=1):
    """The indices of the pauses by whose end a sensor had been called silent."""
    sensor, now, found = Attendance("live", 0.0), 0.0, []
    sensor.hear(now, samples)
    for index, pause in enumerate(pauses):
        now += pause
        found += [index] * sensor.is_overdue(now, TIMEOUT)
        sensor.hear(now, samples)
    return found


@pytest.mark.parametrize("pause", [0.01, 10, 600, 3600])
def test_sensor_of_any_steady_pace_is_overdue_only_when_it_stops(pause):
    assert overdue_before([pause] * 50 + [TIMEOUT + 3.1 * pause]) == [50]


def test_sensor_that_reports_at_random_is_seldom_overdue():
    assert len(overdue_before(np.random.default_rng(0).exponential(60, 5000).tolist())) <= 5


def test_one_outage_does_not_hide_the_next():
    assert overdue_before(([0.1] * 20 + [900]) + ([0.1] * 20 + [11])) == [20, 41]


def test_pace_of_bursts_is_learnt():
    assert overdue_before(([0.01] * 99 + [3600]) * 10) == [99, 199]


def test_sensor_that_stops_after_one_batch_is_overdue():
    assert overdue_before([11], samples=100) == [0]
