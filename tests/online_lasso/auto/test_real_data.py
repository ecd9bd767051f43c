"""Auto mode's accuracy on measured data."""

import pytest

from benchmarks import accuracy, tasks
from tests.data import shared


@pytest.mark.parametrize("forgetting", [1.0, 0.99])
@pytest.mark.parametrize(
    ("folder", "target"),
    [*accuracy.TARGETS.items(), ("gas_turbine", "CO"), ("air_quality", "NOx(GT)")],
)
def test_it_predicts_a_table_within_3_percent_of_rls(folder, target, forgetting):
    G, y = tasks.TABLES[folder](shared(folder), target)
    auto, rls = accuracy.one_step_errors(G, y, forgetting)
    assert auto <= 1.03 * rls


@pytest.mark.parametrize("orders", [5, 9])
def test_it_models_the_amplifier_within_half_a_decibel_of_least_squares(orders):
    auto, least_squares, nonzeros = accuracy.amplifier_errors(shared("amplifier"), orders)
    assert auto <= least_squares + 0.5
    assert nonzeros < 10 * orders


@pytest.mark.parametrize("path", ["D.2", "D.7"])
def test_it_finds_an_echo_path_to_minus_25_decibels(path):
    assert accuracy.misalignment(shared("echo"), 0, path) <= -25
