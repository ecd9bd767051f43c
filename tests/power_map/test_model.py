import numpy as np
import pytest

from power_map import PowerMap, Site
from power_map.simulation import Town
from tests.maps import EAST, WEST, metres_between, town_site


def feed(model, town, transmitters, rounds=1):
    for _ in range(rounds):
        names, positions, power = town.readings(transmitters)
        model.update(positions, power, names)
    return model.transmitters_


def test_one_transmitter_is_found_and_its_circle_holds_it_about_nine_times_in_ten():
    town, errors, held, counts = Town(), [], [], []
    for truth in town.grid.degrees(np.random.default_rng(1).uniform(-900, 900, (100, 2))):
        found = feed(PowerMap(town_site()), town, [truth])
        errors.append(metres_between(found[0], truth))
        held.append(errors[-1] <= found[0].radius)
        counts.append(len(found))
    assert np.median(errors) < 120
    assert 0.8 <= np.mean(held) <= 0.98
    assert counts.count(1) >= 90


def test_x_holds_the_power_of_each_of_two_transmitters_in_its_cell():
    model, grid = PowerMap(town_site()), town_site().grid
    found = feed(model, Town(), [WEST, EAST], rounds=5)
    west, east = sorted(found, key=lambda each: each.lon)
    assert metres_between(west, WEST) < 250
    assert metres_between(east, EAST) < 250
    cells = [grid.cell_at(grid.metres(each[:2])) for each in (west, east)]
    assert np.flatnonzero(model.coef_).tolist() == cells
    assert 10 * np.log10(model.coef_[cells]) == pytest.approx([west.power, east.power])


@pytest.mark.parametrize("surveyed", [True, False])
def test_silence_gives_no_transmitter(surveyed):
    town, site = Town(), town_site() if surveyed else Site(grid=town_site().grid)
    assert PowerMap(site).transmitters_ == ()
    assert [feed(PowerMap(site), town, []) for _ in range(10)] == [()] * 10


def test_a_stronger_transmitter_has_a_higher_power():
    names, positions, power = Town().readings([WEST])
    floors = np.array([town_site().receiver(name).floor for name in names])
    signal = np.maximum(10 ** (power / 10) - 10 ** (floors / 10), 0)
    found = []
    for factor in 1, 100:
        model = PowerMap(town_site())
        model.update(positions, 10 * np.log10(factor * signal + 10 ** (floors / 10)), names)
        found.append(model.transmitters_[0])
    assert found[1].power - found[0].power == pytest.approx(20, abs=5)
    assert metres_between(found[1], WEST) < 250


@pytest.mark.parametrize("stuck", [-20, -150, 299])
@pytest.mark.parametrize("truth", [[], [WEST]])
def test_no_broken_receiver_spoils_the_map(stuck, truth):
    names, positions, power = Town().readings(truth)
    for broken in names:
        model = PowerMap(town_site())
        model.update(positions, np.where(names == broken, stuck, power), names)
        assert len(model.transmitters_) == len(truth)
        assert all(metres_between(each, WEST) < 300 for each in model.transmitters_)
        assert model.map_.receivers[broken].broken


def test_repeated_readings_do_not_shrink_the_circle():
    names, positions, power = Town().readings([WEST])
    once, often = PowerMap(town_site()), PowerMap(town_site())
    once.update(positions, power, names)
    often.update(np.tile(positions, (50, 1)), np.tile(power, 50), np.tile(names, 50))
    assert often.transmitters_ == once.transmitters_


def test_one_receiver_that_drives_around_finds_a_transmitter():
    town, model = Town(), PowerMap(town_site())
    for step in range(200):
        names, positions, power = town.readings([WEST])
        if step % 7 == 0:
            model.update(positions[0], power[0], names[0])
    assert metres_between(model.transmitters_[0], WEST) < 250


def test_receivers_that_the_survey_lacks_are_used():
    model = PowerMap(town_site())
    names, positions, power = Town().readings([WEST])
    model.update(positions, power, np.char.add("new ", names))
    (found,) = model.transmitters_
    assert metres_between(found, WEST) < min(400, found.radius)


def test_without_a_survey_the_scale_of_decibels_moves_only_the_power():
    names, positions, power = Town().readings([WEST])
    models = [PowerMap(Site(grid=town_site().grid)) for _ in range(2)]
    for model, offset in zip(models, (0, 120), strict=True):
        model.update(positions, power + offset, names)
    (low,), (high,) = (model.transmitters_ for model in models)
    assert metres_between(low, WEST) < low.radius
    assert metres_between(low, high) < 1
    assert high.power - low.power == pytest.approx(120, abs=0.1)


@pytest.mark.parametrize("forgetting", [0.7, "auto"])
def test_forgetting_follows_a_transmitter_that_moves_and_goes_off(forgetting):
    town, model = Town(), PowerMap(town_site(), forgetting)
    for truth in [WEST], [EAST], [], [WEST]:
        found = feed(model, town, truth, rounds=20)
        assert len(found) == len(truth)
        assert all(metres_between(each, truth[0]) < 250 for each in found)


def test_with_forgetting_a_silent_receiver_leaves_the_map():
    town, model = Town(), PowerMap(town_site(), 0.7)
    feed(model, town, [WEST])
    for _ in range(15):
        names, positions, power = town.readings([WEST])
        model.update(positions[:-1], power[:-1], names[:-1])
    assert set(model.map_.receivers) == set(names[:-1])


@pytest.mark.parametrize("forgetting", [1, 0.9, "auto"])
def test_batches_and_a_restored_state_change_no_bit(forgetting):
    town, site = Town(), town_site()
    snapshots = [town.readings([WEST if step < 20 else EAST]) for step in range(30)]
    names, positions, power = map(np.concatenate, zip(*snapshots, strict=True))
    whole, parts = PowerMap(site, forgetting), PowerMap(site, forgetting)
    whole.update(positions, power, names)
    for rows in np.array_split(np.arange(len(power)), 7):
        parts.update(positions[rows], power[rows], names[rows])
        parts = PowerMap.from_state(site, parts.export_state())
    assert parts.export_state() == whole.export_state()
    assert parts.transmitters_ == whole.transmitters_
    with pytest.raises(ValueError, match="another site"):
        PowerMap.from_state(Site(grid=site.grid), whole.export_state())


def test_memory_is_bounded_however_many_receivers_move():
    model, rng, sizes = PowerMap(town_site()), np.random.default_rng(0), []
    for _ in range(2):
        positions = Town.grid.degrees(rng.uniform(-1000, 1000, (5000, 2)))
        model.update(positions, rng.normal(-90, 3, 5000), rng.integers(0, 10**6, 5000))
        sizes.append(len(str(model.export_state()["header"])))
    assert sizes[1] < 1.05 * sizes[0]


def test_impossible_readings_are_set_aside_and_change_nothing():
    model = PowerMap(town_site())
    before = feed(model, Town(), [WEST])
    positions = [(0, 0), WEST[::-1], (95, 8), (np.nan, 8), (np.inf, np.inf), WEST, WEST, WEST]
    model.update(positions, [-60] * 5 + [1e100, 2e-9, np.nan], ["roof-1"] * 8)
    assert (model.set_aside_, model.transmitters_) == (8, before)
    with pytest.raises(ValueError, match="shapes are"):
        model.update([WEST, EAST], [-60], ["roof-1"])


def test_weights_count_in_the_mean_of_a_receiver():
    model = PowerMap(town_site())
    model.update([WEST] * 3, [-60, -80, -10], ["roof-1"] * 3, weight=[3, 1, 0])
    assert model.map_.receivers["roof-1"].power == -65


def talk(model, town, truth, turns, fast=1, burst=False):
    """`fast` receivers report at each turn, and the others at every fifteenth."""
    for turn in range(turns):
        names, positions, power = town.readings(truth)
        order = np.arange(len(names))
        due = ((order >= 1) & (order <= fast)) | ((turn + (0 if burst else order)) % 15 == 0)
        model.update(positions[due], power[due], names[due])
        yield turn


@pytest.mark.parametrize("forgetting", [0.7, "auto"])
@pytest.mark.parametrize(("fast", "burst"), [(1, False), (1, True), (3, True), (12, False)])
def test_slow_receivers_count_whoever_talks_most(forgetting, fast, burst):
    model = PowerMap(town_site(), forgetting)
    for turn in talk(model, Town(), [WEST], 90, fast, burst):
        if turn > 30 and turn % 7 == 0:
            assert len(model.map_.receivers) == 16
            assert metres_between(model.transmitters_[0], WEST) < 200


def test_slow_receivers_count_again_soon_after_fast_ones_join():
    town, model, order = Town(), PowerMap(town_site(), 0.7), np.arange(16)
    for turn in range(600):
        due = np.where(order < 14, (turn + 3 * order) % 50 == 0, turn >= 300)
        names, positions, power = town.readings([WEST])
        model.update(positions[due], power[due], names[due])
    assert len(model.map_.receivers) == 16


@pytest.mark.parametrize("returning", [1, 5])
def test_backlog_of_receivers_that_return_fades_no_other(returning):
    town, model = Town(), PowerMap(town_site(), 0.7)
    feed(model, town, [WEST], rounds=5)
    away = [town.readings([WEST]) for _ in range(100)]
    for rows in slice(None, -returning), slice(-returning, None):
        for names, positions, power in away:
            model.update(positions[rows], power[rows], names[rows])
        assert len(model.faded_) == (returning if rows.start is None else 0)
    assert metres_between(model.transmitters_[0], WEST) < 200


def test_forgetting_goes_on_when_most_receivers_are_gone():
    town, model = Town(), PowerMap(town_site(), 0.7)
    feed(model, town, [WEST], rounds=3)
    for _ in range(15):
        names, positions, power = town.readings([])
        model.update(positions[:3], power[:3], names[:3])
    assert (model.transmitters_, len(model.faded_)) == ((), 13)


@pytest.mark.parametrize("later", [[WEST], [EAST], []], ids=["stays", "moves", "stops"])
def test_map_without_forgetting_tells_when_it_lags(later):
    town, model = Town(), PowerMap(town_site())
    for _ in range(100):
        names, positions, power = town.readings([WEST])
        model.update(positions, power, names)
        assert not model.moves_
    feed(model, town, later, rounds=8)
    assert model.moves_ == (later != [WEST])


@pytest.mark.parametrize("forgetting", [1, 0.7])
@pytest.mark.parametrize(
    ("code", "surveyed"), [(0, False), (127, False), (0, True), (-200, True), (255, True)]
)
def test_codes_for_no_reading_are_set_aside(code, surveyed, forgetting):
    town, rng = Town(), np.random.default_rng(0)
    site = town_site() if surveyed else Site(grid=town_site().grid)
    clean, coded, count = PowerMap(site, forgetting), PowerMap(site, forgetting), 0
    for turn in range(31):
        names, positions, power = town.readings([WEST])
        lost = (rng.random(16) < 0.15) & (turn < 30)
        clean.update(positions[~lost], power[~lost], names[~lost])
        coded.update(positions, np.where(lost, code, power), names)
        count += lost.sum()
    assert coded.set_aside_ == count
    (found,) = coded.transmitters_
    assert metres_between(found, clean.transmitters_[0]) < 20


def test_no_transmitter_is_reported_from_receivers_that_are_all_left_out():
    model, (names, positions, power) = PowerMap(town_site()), Town().readings([WEST])
    model.update(positions, -power, names)
    assert all(fit.broken for fit in model.map_.receivers.values())
    assert model.transmitters_ == ()
