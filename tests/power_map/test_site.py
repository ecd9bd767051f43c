import json

import numpy as np
import pytest

from benchmarks import maps
from power_map import Site, Transmitter, learn_site
from power_map.grid import Grid, distance
from power_map.simulation import Town
from tests.data import shared
from tests.maps import WEST, town_site


def test_a_survey_gives_back_the_path_loss_that_made_it():
    rng, grid = np.random.default_rng(0), Town.grid
    places = rng.uniform(-1000, 1000, (2000, 2))
    signal = 5 - 2.8 * 5 * np.log10((places**2).sum(axis=1) + 30**2) + rng.normal(0, 4, 2000)
    power = 10 * np.log10(10 ** (signal / 10) + 10 ** (-78 / 10)) + rng.normal(0, 1, 2000)
    site, _ = learn_site(
        ["a"] * 2000, grid.degrees(0 * places), power, grid.degrees(places), cell=200
    )
    learnt = site.receivers["a"]
    assert learnt.exponent == pytest.approx(2.8, abs=0.2)
    assert learnt.signal(10 * np.log10(300)) == pytest.approx(5 - 28 * np.log10(300), abs=1)
    assert learnt.floor == pytest.approx(-78, abs=1.5)
    # A Student-t scale with 4 degrees of freedom is 0.83 of the deviation of normal noise.
    strong = np.hypot(learnt.spread, learnt.floor_spread)
    assert strong == pytest.approx(0.83 * np.hypot(4, 1), rel=0.2)


def test_shadowing_predicts_new_readings_and_holds_only_where_the_receiver_stood():
    site, town = town_site(), Town()
    assert site.receivers["bus"].shadowing is None
    receiver, errors = site.receivers["roof-1"], []
    point = site.grid.metres(receiver.position)
    plain = site.model_copy(update={"receivers": {}, "unknown": receiver}).gains("other", point)
    for cell in np.flatnonzero(distance(site.grid.centres, point) < 700):
        power = town.readings([site.grid.degrees(site.grid.centres[cell])])[2][1]
        ratios = np.array([site.gains("roof-1", point)[cell], plain[cell]])
        errors.append(power - receiver.floor - 10 * np.log10(1 + ratios))
    mapped, unmapped = np.std(errors, axis=0)
    assert mapped < 0.95 * unmapped
    bare = Site(grid=site.grid, unknown=receiver)
    assert np.array_equal(site.gains("roof-1", point + 100), bare.gains("other", point + 100))


def test_the_expected_power_falls_from_a_transmitter_to_the_floor():
    site = town_site()
    assert set(site.expected_power([])) == {site.unknown.floor}
    power = site.expected_power([Transmitter(*WEST, 0, 100)])
    by_distance = power[distance(site.grid.centres, site.grid.metres(WEST)).argsort()]
    assert (np.diff(by_distance) <= 1e-9).all()
    assert by_distance[0] > site.unknown.floor + 40 > site.unknown.floor + 5 > by_distance[-1]


def test_a_saved_site_is_the_same(tmp_path):
    town_site().save(path := tmp_path / "site.json")
    assert Site.load(path) == town_site()
    assert Site.load(path).digest == town_site().digest != Site(grid=town_site().grid).digest


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda site: site.pop("grid"), "not a site file .grid"),
        (lambda site: site.update(version=2), "later release"),
        (lambda site: site["grid"].update(rows=10**9), "at most 40,000 cells"),
        (lambda site: site["receivers"]["roof-1"]["shadowing"].pop(), "a value for each cell"),
        (lambda site: site["receivers"]["bus"].update(spread=0), "receivers.bus.spread"),
    ],
)
def test_a_spoilt_site_file_is_refused(tmp_path, spoil, cause):
    spoil(site := town_site().model_dump(mode="json"))
    (path := tmp_path / "site.json").write_text(json.dumps(site))
    with pytest.raises(ValueError, match=cause):
        Site.load(path)


@pytest.mark.parametrize(
    ("area", "cell", "cause"),
    [
        ((-111.85, 40.75, -111.82, 40.77), None, "swapped"),
        ((140, 200, 141, 201), None, "not on the earth"),
        ((np.nan, 8, 49, 9), None, "not on the earth"),
        ((49, 8, 49, 8.1), None, "each side must be"),
        ((40, 8, 49, 8.1), None, "each side must be"),
        ((49, 8, 49.1), None, "four numbers"),
        ((49, 8, 49.1, 8.1), 0, "above 0"),
        ((49, 8, 49.1, 8.1), 1, "too small"),
    ],
)
def test_an_impossible_area_is_refused(area, cell, cause):
    with pytest.raises(ValueError, match=cause):
        Site.textbook(area, cell)


def test_a_grid_may_cross_the_date_line():
    grid = Site.textbook((-16.81, 179.99, -16.79, -179.99)).grid
    assert grid.sides == pytest.approx([2130, 2224], rel=0.03)
    assert grid.size == pytest.approx(2500, rel=0.05)
    assert grid.degrees(grid.metres([-16.8, -179.995])) == pytest.approx([-16.8, -179.995])


def test_metres_agree_with_a_known_distance():
    # A minute of latitude is a nautical mile, and at 60° one of longitude is half of that.
    grid = Grid(lat=60, lon=10, cell=1, rows=1, columns=1)
    assert grid.metres([60 + 1 / 60, 10 + 1 / 60]) == pytest.approx([926, 1852], rel=0.002)


@pytest.mark.parametrize(
    ("column", "spoil", "cause"),
    [
        (1, lambda positions: positions[:, ::-1], "swapped"),
        (3, lambda positions: positions[:, ::-1], "swapped"),
        (3, lambda positions: positions * 100, "not on the earth"),
        (3, lambda positions: positions + 10, "km from the receivers"),
        (2, lambda power: 10 ** (power / 10), "watts"),
        (2, lambda power: 1000 * power, "cannot be in dB"),
        (0, lambda names: np.arange(len(names)), "too small"),
    ],
)
def test_a_wrong_survey_is_refused(column, spoil, cause):
    survey = list(Town().survey(10))
    survey[column] = spoil(survey[column])
    with pytest.raises(ValueError, match=cause):
        learn_site(*survey)


def test_a_lost_position_fix_does_not_stretch_the_map(caplog):
    names, positions, power, transmitters = Town().survey(10)
    positions[3] = transmitters[40] = 0
    site, check = learn_site(names, positions, power, transmitters, cell=200)
    assert site.grid.sides.max() < 2500
    assert check is None
    assert "left out 2 readings" in caplog.text


@pytest.mark.slow
def test_real_transmitters_are_found():
    folder = shared("radio")
    site, _ = maps.surveyed_site(folder)
    one = maps.read(folder / "one.csv.gz", "snapshot")
    score = maps.score(site, one)
    assert score.median < 137
    assert score.counts[1] >= 170
    # In one snapshot no receiver is 2 dB above its floor.
    assert score.counts[0] <= 1
    assert 0.8 <= score.held <= 0.95
    assert maps.score(site, maps.read(folder / "still.csv.gz", "set")).median <= 150
    assert maps.score(site, maps.read(folder / "two.csv.gz", "snapshot")).median <= 310
    assert not any(maps.found(site, case) for case in maps.at_the_floor(folder, one[::5]))


@pytest.mark.parametrize("end", [1, 3], ids=["receivers", "transmitter"])
def test_survey_that_is_mostly_without_a_fix_uses_the_rest(end):
    survey = list(Town().survey(30))
    survey[end][: 20 * 16] = 0
    site, _ = learn_site(*survey, cell=200)
    assert site == learn_site(*(column[20 * 16 :] for column in survey), cell=200)[0]


def test_survey_without_minus_signs_is_refused():
    names, positions, power, transmitters = Town().survey(30)
    with pytest.raises(ValueError, match="minus sign"):
        learn_site(names, positions, -power, transmitters)
    assert learn_site(names, positions, power + 200, transmitters, cell=200)[0].receivers
