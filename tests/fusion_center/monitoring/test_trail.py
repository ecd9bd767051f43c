"""Which coefficients the page charts over time."""

import numpy as np
import pytest

from fusion_center.monitoring.trail import Trail


def trail_of(estimates, length=10):
    trail = Trail(length)
    for coef in estimates:
        trail.add(np.asarray(coef))
    return trail


def test_nothing_is_charted_before_a_coefficient_is_nonzero():
    assert Trail(10).largest(3) == trail_of([[0.0, 0.0]]).largest(3) == []


def test_coefficient_that_fell_to_zero_stays_beside_the_one_that_rose():
    trail = trail_of([[3.0, 0, 0.1, 0]] * 2 + [[0, -2, 0.1, 0]] * 2)
    assert trail.largest(2) == [(1, [0, 0, -2, -2]), (0, [3, 3, 0, 0])]


def test_coefficient_leaves_the_chart_with_its_last_nonzero():
    trail = trail_of([[1e9, 1.0]] + [[0, 1.0]] * 10)
    assert trail.largest(2) == [(1, [1] * 10)]


def test_effect_on_y_decides_the_rank_but_not_the_values():
    trail = Trail(10)
    trail.add(np.array([3, 0.01]), effect=np.array([3.0, 10]))
    assert trail.largest(1) == [(1, [0.01])]


@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1, 1e9, 1e200])
def test_complex_values_are_charted_as_magnitudes_in_any_unit(unit):
    ((_, values),) = trail_of([[unit * (3 + 4j) / 7]]).largest(1)
    assert values == pytest.approx([unit * 5 / 7], rel=1e-4, abs=0)
