"""On the real streams, no mean error grows by 2 % over that of commit c495223.

These are quicker forms of the figures of `benchmarks.streams`: fewer starts, and fewer forecasts.
"""

import numpy as np
import pytest
from scipy.stats import gmean

from benchmarks import streams
from tests.data import shared

pytestmark = pytest.mark.slow
MARGIN = 1.02


@pytest.fixture(scope="module")
def real():
    found = streams.read_streams(shared("../streams"))
    assert len(found) == 14
    return found.values()


@pytest.mark.parametrize(
    ("forgetting", "released"), [(1.0, [1.0175, 0.9970]), ("auto", [1.0295, 1.2049])]
)
def test_the_guard_does_no_more_harm_and_protects_as_well(real, forgetting, released):
    harm, aside, faults = np.transpose([streams.harm(s, forgetting, starts=2) for s in real])
    np.testing.assert_array_less(gmean([harm, faults], axis=1) / released, MARGIN)
    assert aside.mean() < 0.005


@pytest.mark.parametrize(("forgetting", "released"), [(1.0, 1.7996), ("auto", 0.4706)])
def test_the_next_row_is_predicted_as_well(real, forgetting, released):
    assert gmean([streams.one_step(s, forgetting)[0] for s in real]) / released < MARGIN


def test_later_rows_are_forecast_as_well_and_within_their_intervals(real):
    errors, coverage = gmean([streams.forecasts(stream, stride=10) for stream in real])
    np.testing.assert_array_less(errors / [0.7890, 1.0212, 1.4893], MARGIN)
    np.testing.assert_allclose(coverage, 0.96, atol=0.02)
