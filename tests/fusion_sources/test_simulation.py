import numpy as np
import pytest

from fusion_sources.simulation import Simulation
from online_lasso import OnlineLasso

KINDS = [
    {"scenario": "paper"},
    {"scenario": "paper", "complex": True},
    {"scenario": "tracking"},
    {"scenario": "tracking", "complex": True},
    {"scenario": "spectrum"},
]


def draw(**options):
    return tuple(map(np.concatenate, zip(*Simulation(**options).batches(), strict=True)))


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_samples_replay_from_the_start_however_many_are_asked_for(kind):
    (g, y), (longer_g, longer_y) = draw(samples=1500, **kind), draw(samples=5000, **kind)
    assert g.shape == (1500, 100)
    assert np.iscomplexobj(g) == np.iscomplexobj(y) == Simulation(**kind).complex
    np.testing.assert_array_equal(g, longer_g[:1500])
    np.testing.assert_array_equal(y, longer_y[:1500])


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_sensors_of_one_seed_measure_the_same_truth_with_their_own_samples(kind):
    truths = Simulation(seed=3, **kind).truths(1, 5000)
    draws = [draw(sensor=sensor, seed=3, samples=5000, **kind) for sensor in "ab"]
    assert not np.isin(draws[0][0][:10], draws[1][0][:10]).any()
    for g, y in draws:
        assert np.var(y - np.sum(g * truths, axis=1)) == pytest.approx(0.2, rel=0.1)
    np.testing.assert_array_equal(Simulation(seed=3, **kind).truth(4500), truths[4499])


def test_a_faulty_sensor_is_a_sound_one_that_sticks_in_every_cycle():
    (g, y), (sound_g, sound_y) = draw(scenario="faulty", samples=1500), draw(samples=1500)
    broken = np.array([Simulation(scenario="faulty").is_broken(t) for t in range(1, 1501)])
    assert np.flatnonzero(np.diff(broken)).tolist() == [119, 239, 619, 739, 1119, 1239]
    np.testing.assert_array_equal(g, sound_g)
    np.testing.assert_array_equal(y, np.where(broken, 25, sound_y))


def test_the_tracked_signal_follows_the_papers_law_at_every_instance():
    truths = Simulation(scenario="tracking", features=1000).truths(10**9, 9000)
    x = truths[:, truths.any(axis=0)]
    assert x.shape == (9000, 100)
    assert np.var(x) == pytest.approx(1, rel=0.1)
    steps = np.mean((x[1:] - 0.99 * x[:-1]) ** 2, axis=1) / (1 - 0.99**2)
    assert steps.mean() == pytest.approx(1, rel=0.01)
    assert steps.max() < 2


@pytest.mark.parametrize(("scenario", "error"), [("tracking", 0.4), ("spectrum", 0.01)])
def test_a_scenarios_own_model_options_recover_its_signal(scenario, error):
    simulation = Simulation(scenario=scenario)
    draws = [draw(sensor=sensor, scenario=scenario, samples=600) for sensor in "abc"]
    G, y = (np.stack(parts, axis=1) for parts in zip(*draws, strict=True))
    coef = OnlineLasso.paper(100, **simulation.model_options()).trace(G, y).coef[300:]
    truths = simulation.truths(301, 300)
    assert np.sum((coef - truths) ** 2) / np.sum(truths**2) < error


@pytest.mark.slow
def test_complex_samples_travel_from_an_agent_to_a_subscriber(processes):
    center = processes.center("--mode", "paper")
    options = "--scenario", "tracking", "--complex", "--features", 20, "--samples", 300
    processes.run("agent", "--simulate", "--center", center.endpoint, "--id", "a", *options)
    model = OnlineLasso.paper(20, dtype=complex)
    model.update_many(
        *draw(sensor="a", scenario="tracking", complex=True, features=20, samples=300)
    )
    pairs = processes.last_estimate(center.endpoint, 300)["coef"]
    assert [complex(*pair) for pair in pairs] == model.coef_.tolist()


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"scenario": "spectrum", "complex": True}, "is real"), ({"scenario": "x"}, "one of paper")],
)
def test_a_scenario_that_makes_no_sense_is_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        Simulation(**options)
