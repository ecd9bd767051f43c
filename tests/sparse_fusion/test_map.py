"""The commands of the power map."""

import json
import re
import subprocess
from contextlib import closing

import pandas as pd
import pytest

from power_map import PowerMap, Site
from power_map.simulation import Town
from sensor_agent import blocking
from tests.fusion_sources.test_mqtt import MOSQUITTO, Broker
from tests.maps import WEST, metres_between, town_site, write_readings
from tests.processes import eventually, free_endpoint, run_python


@pytest.fixture
def readings(tmp_path):
    """Twenty snapshots in readings.csv, beside site.json."""
    town = Town()
    town_site().save(tmp_path / "site.json")
    return pd.read_csv(
        write_readings(tmp_path / "readings.csv", [town.readings([WEST]) for _ in range(20)])
    )


def transmitters(command, options):
    return json.loads(command(f"fit --site site.json --json {options}"))["transmitters"]


def test_fit_gives_the_map_of_the_library_and_saves_it(command, readings, tmp_path):
    model = PowerMap(town_site())
    model.update(readings[["lat", "lon"]], readings.power, readings.receiver)
    (found,) = transmitters(command, "readings.csv --output a.csv --output a.json --plot a.svg")
    assert found == model.transmitters_[0]._asdict()
    assert pd.read_csv("a.csv").to_dict("records") == [pytest.approx(found)]
    saved = json.loads((tmp_path / "a.json").read_text())
    assert (saved["transmitters"], saved["coef"]) == ([found], model.coef_.tolist())
    assert "1 transmitter" in (tmp_path / "a.svg").read_text()
    with pytest.raises(ValueError, match="power map"):
        command("predict readings.csv --model a.json")


def test_silence_is_an_empty_map(command, readings, tmp_path):
    write_readings(tmp_path / "quiet.csv", [Town().readings([])])
    assert transmitters(command, "quiet.csv --plot a.png") == []
    assert command("fit quiet.csv --site site.json").startswith("no transmitter, from 16 readings")


def test_options_name_other_columns_and_a_file_may_be_one_receivers(command, readings):
    expected = transmitters(command, "readings.csv")
    readings.set_axis(["unit", "N", "E", "rssi"], axis=1).to_csv("other.csv", index=False)
    assert transmitters(command, "other.csv --sensor unit --columns N,E --target rssi") == expected
    for name, own in readings.groupby("receiver"):
        own[["power", "lon", "lat"]].to_csv(name, index=False)
    assert transmitters(command, " ".join(readings.receiver.unique())) == expected


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t: t.assign(lat=t.lon, lon=t.lat), "line 2: .* seem to be swapped"),
        (lambda t: t.assign(lat=t.lat.mask(t.index == 40, 499)), "line 42: .* not on the earth"),
        (lambda t: t.assign(lon=-t.lon), "no usable row: 320 far from the map"),
        (lambda t: t.assign(power=10 ** (t.power / 10)), "look like watts"),
        (lambda t: t.drop(columns="lat"), "no column 'lat'"),
    ],
)
def test_wrong_readings_get_a_clear_error(command, readings, spoil, cause):
    spoil(readings).to_csv("wrong.csv", index=False)
    with pytest.raises(ValueError, match=f"wrong.csv: .*{cause}"):
        command("fit wrong.csv --site site.json")


def test_a_lost_position_fix_is_skipped_and_counted(command, readings, caplog):
    caplog.set_level("INFO")
    readings.loc[5, ["lat", "lon"]] = 0
    readings.to_csv("lost.csv", index=False)
    assert len(transmitters(command, "lost.csv")) == 1
    assert "319 rows used, 1 skipped" in caplog.text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit readings.csv --site site.json --taps 2", "--taps does not apply"),
        ("fit readings.csv --site site.json --mode paper", "does not go with --site"),
        ("fit readings.csv --site site.json --residuals r.csv", "does not go with --site"),
        ("fit readings.csv --site site.json --columns lat", "two columns"),
        ("fit readings.csv --site site.json --output site.json", "is an input"),
        ("fit readings.csv --site none.json", "cannot read the site"),
        ("fit readings.csv --site readings.csv", "not a site file"),
        ("agent --simulate --site site.json", "--site is for"),
        ("site --output s.json", "give a survey"),
        ("site readings.csv --output s.json", "no column 'tx_lat'"),
        ("site --area 49N,8E,50N,9E --output s.json", "takes degrees"),
        ("site --area 49,8,49.1,8.1 --target p --output s.json", "for reading a survey"),
        ("demo --scenario map --peers", "made by a center"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(command, readings, line, cause):
    with pytest.raises(ValueError, match=cause):
        command(line)


def test_an_area_alone_makes_a_site_that_finds_a_transmitter(command, readings):
    line = "site --area 49.881,8.637,49.863,8.665 --cell 50 --output site.json --json"
    summary = json.loads(command(line))
    assert (summary["cells"], summary["receivers"]) == (Site.load("site.json").grid.size, {})
    assert summary["area"] == pytest.approx([49.863, 8.637, 49.881, 8.665], abs=5e-4)
    (found,) = transmitters(command, "readings.csv")
    assert metres_between([found["lat"], found["lon"]], WEST) < found["radius"] < 1000


def test_an_agent_on_a_site_loads_neither_numba_nor_scipy(readings, tmp_path):
    code = f"""
import sys
from pathlib import Path
import sparse_fusion.cli
from sparse_fusion.options.files import FileOptions
from sparse_fusion.options.site import load_site, open_readings
site = load_site(Path({str(tmp_path / "site.json")!r}))
source = open_readings(FileOptions(), {str(tmp_path / "readings.csv")!r}, site)
print(sum(len(batch.y) for batch in source.batches()), {{"numba", "scipy"}} & set(sys.modules))
"""
    assert run_python(code).strip() == "320 set()"


@pytest.mark.slow
def test_a_live_receiver_goes_by_its_id_and_outlasts_a_bad_row(processes, readings):
    center = processes.center("--site", "site.json", "--state", "off")
    options = "--site", "site.json", "--id", "roof-1", "--center", center.endpoint
    agent = processes.start("agent", "-", *options, stdin=subprocess.PIPE)
    agent.stdin.write(b"lat,lon,power\n" + b"49.87,8.65,-90\n" * 3)
    agent.stdin.flush()
    processes.last_estimate(center.endpoint, 1)
    agent.stdin.write(b"499,8.65,-90\n49.87,8.65,-90\n")
    agent.stdin.close()
    assert "4 rows used, 1 skipped" in agent.finish().log
    eventually(lambda: "'roof-1'" in center.log)


@pytest.mark.slow
def test_the_demo_follows_transmitters_that_come_and_go(processes):
    output = processes.run("demo", "--scenario", "map").output
    counted, maps, error = map(int, re.search(r"(\d+) of (\d+) maps .* (\d+) m", output).groups())
    assert counted > 0.6 * maps
    assert error < 200
    assert "t = 130 " in (last := output.splitlines()[-2])
    assert last.count("no transmitter") == 2


def test_a_receiver_that_the_survey_lacks_is_used_and_named_once(command, readings, caplog):
    readings.replace("roof-3", "Roof 3").to_csv("renamed.csv", index=False)
    assert "320 readings of 16 receivers" in command("fit renamed.csv --site site.json")
    assert re.findall("no calibration for (.*),", caplog.text) == ["'Roof 3'"]


@pytest.mark.slow
def test_a_center_that_is_killed_midway_gives_the_map_of_fit(command, processes, readings):
    # One receiver has an agent of its own, and other names for its columns.
    bus = readings.receiver == "bus"
    readings[~bus].to_csv("roofs.csv", index=False)
    readings[bus].set_axis(["unit", "N", "E", "rssi"], axis=1).to_csv("bus.csv", index=False)
    renamed = "--columns", "N,E", "--target", "rssi", "--id", "bus"
    endpoint, site = free_endpoint(), ("--site", "site.json")
    center = processes.center(*site, listen=endpoint)
    sending = *site, "--center", endpoint
    agents = [
        processes.start("agent", "roofs.csv", *sending, "--rate", 60),
        processes.start("agent", "bus.csv", *sending, "--rate", 4, *renamed),
    ]
    with closing(blocking.subscribe(endpoint)) as estimates:
        midway = next(each for each in estimates if each.samples >= 60)
        center.kill()
    center.wait()
    assert midway.samples < len(readings)
    processes.center(*site, listen=endpoint).logged("recovered")
    for agent in agents:
        agent.finish()
    with closing(blocking.subscribe(endpoint)) as estimates:
        last = next(each for each in estimates if each.samples >= len(readings))
    assert last.samples == len(readings)
    assert last.as_json()["transmitters"] == transmitters(command, "readings.csv")


@pytest.mark.slow
def test_an_id_cannot_rename_the_receivers_of_a_table(processes, readings):
    options = "--site", "site.json", "--id", "town", "--center", free_endpoint()
    assert "omit --id" in processes.start("agent", "readings.csv", *options).refusal()


def test_a_column_of_times_keeps_the_receivers_apart(command, readings):
    readings.assign(time=readings.index // 16).to_csv("timed.csv", index=False)
    assert transmitters(command, "timed.csv --time time") == transmitters(command, "readings.csv")


@pytest.mark.slow
@pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
def test_readings_may_come_from_one_topic_of_a_broker(command, processes, readings):
    broker, center = Broker(processes), processes.center("--site", "site.json", "--state", "off")
    options = "--site", "site.json", "--center", center.endpoint
    names = "--target", "lab/radio.power", "--columns", "lab/radio.lat,lab/radio.lon"
    agent = processes.start("agent", broker.url, *options, *names)
    agent.logged("subscribed")
    broker.send(*(("radio", row) for row in readings.to_dict("records")))
    agent.logged("sending")
    with closing(blocking.subscribe(center.endpoint)) as estimates:
        last = next(each for each in estimates if each.samples >= len(readings))
    assert last.as_json()["transmitters"] == transmitters(command, "readings.csv")


def test_receiver_that_stands_apart_is_no_stand_in(processes, tmp_path):
    rows = [
        f"r{n},{lat},{8.65 + n / 300},{-70 - n - step % 7},{49.87 + step / 9000},8.651"
        for step in range(12)
        for n, lat in enumerate([49.8700, 49.8701, 49.8702, 49.8703, 49.8790])
    ]
    (tmp_path / "apart.csv").write_text(
        "\n".join(["receiver,lat,lon,power,tx_lat,tx_lon", *rows, ""])
    )
    done = processes.run("site", "apart.csv", "--cell=200", "--output=apart.json")
    assert "--missing" not in done.log


def test_powers_without_their_minus_sign_get_a_hint_and_give_no_transmitter(processes, tmp_path):
    names, positions, power = Town().readings([WEST])
    town_site().save(tmp_path / "signs.json")
    write_readings(tmp_path / "signs.csv", [(names, positions, -power)])
    done = processes.run("fit", "signs.csv", "--site=signs.json", "--json")
    assert done.log.count("may have lost its minus sign") == 1
    assert done.estimates()[0]["transmitters"] == []


def test_site_offers_only_options_that_it_takes(processes):
    offered = processes.run("site", "--help").output
    assert [flag in offered for flag in ("--taps", "--terms", "--cell")] == [False, False, True]
