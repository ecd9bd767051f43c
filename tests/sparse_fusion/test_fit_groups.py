"""`fit` with --group and several targets."""

import csv
import json
import logging
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.data import shared
from tests.fusion_sources.reading import pipe_of
from tests.sparse_fusion.buildings import FLAGS, buildings

SAME = "t", "samples", "coef", "intercept", "names", "stderr", "noise", "error", "set_aside"


def printed(command, line):
    """Each model's estimate, by its name."""
    found = [*map(json.loads, command(f"fit {line} --json").splitlines())]
    return {own.get("model", ""): {key: own[key] for key in SAME} for own in found}


def alone(command, rows, line):
    rows.drop(columns="building").to_csv("alone.csv", index=False)
    return printed(command, f"alone.csv {line}")[""]


@pytest.mark.parametrize("order", ["time", "building"])
@pytest.mark.parametrize("flags", ["", "--terms lags(sun,0,2)", FLAGS, "--time time --every 3h"])
def test_each_model_is_that_of_its_group_alone(command, flags, order):
    table = buildings().sort_values(order, kind="stable")
    table.loc[table.index[::17], "sun"] = np.nan
    table.to_csv("all.csv", index=False)
    line = f"--target kwh {flags}"
    expected = {name: alone(command, rows, line) for name, rows in table.groupby("building")}
    assert printed(command, f"all.csv --group building {line}") == expected


@pytest.mark.slow
def test_real_buildings_are_fitted_as_if_each_were_alone(command):
    path = shared("buildings") / "meters.csv.gz"
    line = "--target kwh --time time --columns T,rh,sun --terms cycle(1d) --terms lags(kwh,1,2)"
    found = printed(command, f"{path} --group building {line}")
    groups = [*pd.read_csv(path, dtype=str).groupby("building")]
    assert [*found] == [name for name, _ in groups]
    for name, rows in groups[: int(os.environ.get("BUILDINGS", 5))]:
        assert found[name] == alone(command, rows, line)


@pytest.mark.parametrize("flags", ["--columns sun,T", FLAGS])
def test_sensors_of_one_name_are_different_in_different_groups(command, flags):
    table = buildings(["a", "b", "c", "d"])
    table["meter"] = table.building.map({"a": "m1", "b": "m2", "c": "m1", "d": "m2"})
    table["building"] = table.building.map({"a": "b1", "b": "b1", "c": "b2", "d": "b2"})
    table.to_csv("all.csv", index=False)
    line = f"--target kwh --sensor meter {flags}"
    expected = {name: alone(command, rows, line) for name, rows in table.groupby("building")}
    assert printed(command, f"all.csv --group building {line}") == expected
    assert expected["b1"]["samples"] == 2 * expected["b1"]["t"]


@pytest.mark.parametrize("sensor", ["", "--sensor meter"])
def test_a_joined_file_is_each_groups_own_if_it_names_groups_and_else_shared(command, sensor):
    table = buildings().assign(meter="m")
    table["T"] = table.groupby("time")["T"].transform("first")
    table.to_csv("whole.csv", index=False)
    table[["time", "building", "meter", "kwh"]].to_csv("meters.csv", index=False)
    table[["time", "building", "sun"]].to_csv("roofs.csv", index=False)
    table[["time", "T"]].drop_duplicates().to_csv("weather.csv", index=False)
    line = f"--target kwh --columns sun,T --time time --group building {sensor}"
    joined = printed(command, f"meters.csv --join roofs.csv --join weather.csv {line}")
    assert joined == printed(command, f"whole.csv {line}")


def test_several_files_are_sensors_of_the_groups_that_they_have(command):
    first, second = buildings(["b1", "b2"]), buildings(["b2", "b3"], hours=70, seed=1)
    for name, table in ("a", first), ("b", second):
        table.to_csv(f"{name}.csv", index=False)
        table[table.building == "b2"].to_csv(f"{name}2.csv", index=False)
    found = printed(command, "a.csv b.csv --target kwh --group building")
    assert found["b2"] == printed(command, "a2.csv b2.csv --target kwh")[""]
    assert found["b3"] == alone(command, second[second.building == "b3"], "--target kwh")


def test_no_target_is_an_input_of_another_unless_named_and_each_has_its_own_rows(command):
    table = buildings(["b1"])
    table.loc[::5, "gas"] = np.nan
    table.to_csv("all.csv", index=False)
    found = printed(command, "all.csv --target kwh --target gas")
    assert found == {own: alone(command, table, f"--target {own} --columns sun,T") for own in found}
    assert (found["kwh"]["samples"], found["gas"]["samples"]) == (120, 96)
    named = printed(command, "all.csv --target kwh --target gas --columns sun,gas")
    assert (named["kwh"]["names"], named["gas"]["names"]) == (["sun", "gas"], ["sun"])


def test_a_pipe_serves_every_target(command):
    text = buildings(hours=3000).to_csv(index=False)
    Path("all.csv").write_text(text)
    line = "--target kwh --target gas --group building"
    with pipe_of(text) as pipe:
        found = printed(command, f"{pipe} {line}")
    assert found == printed(command, f"all.csv {line}")
    assert [*found] == ["b1/gas", "b1/kwh", "b2/gas", "b2/kwh", "b3/gas", "b3/kwh"]


def test_the_table_has_the_worst_fit_first_and_rows_without_a_group_are_counted(command, caplog):
    caplog.set_level(logging.INFO)
    buildings(["a", "", "b", "c"]).to_csv("all.csv", index=False)
    head, _, *rows = command("fit all.csv --target kwh --columns sun --group building").splitlines()
    assert head.startswith("3 models")
    assert [row.split()[:2] for row in rows] == [["c", "120"], ["b", "120"], ["a", "120"]]
    assert "120 without a group" in caplog.text


AWKWARD = ["../x", "a/b", "a", "a ", "*", "<b>x</b>", "=1+1", "07", "7", "a\x1b", "a\\x1b"]
AWKWARD += ["long" * 80 + "1", "long" * 80 + "2"]


def test_names_stay_text_and_different_groups_never_share_one(command):
    table = buildings(AWKWARD, hours=12).rename(columns={"kwh": "c", "gas": "b/c"})
    table.to_csv("all.csv", index=False)
    line = "all.csv --columns sun --group building --target c"
    assert {*AWKWARD[:9]} < {*printed(command, line)}
    outputs = "--output m.json --output m.csv --output m.parquet --residuals r.csv"
    assert "\x1b" not in command(f"fit {line} --target b/c {outputs}")
    names = [own["model"] for own in json.loads(Path("m.json").read_text())["models"]]
    assert len({*names}) == 2 * len(AWKWARD)
    assert pd.read_parquet("m.parquet").model.tolist() == names
    for path in "m.csv", "r.csv":
        cells = {row["model"] for row in csv.DictReader(Path(path).read_text().splitlines())}
        assert cells == {f"'{name}" if name[0] == "=" else name for name in names}
    assert {*os.listdir()} == {"all.csv", "m.json", "m.csv", "m.parquet", "r.csv"}


def test_residuals_tell_each_rows_model(command):
    table = buildings()
    table.to_csv("all.csv", index=False)
    command("fit all.csv --target kwh --group building --residuals all.out.csv")
    table[table.building == "b2"].to_csv("b2.csv", index=False)
    command("fit b2.csv --target kwh --residuals b2.out.csv")
    own = pd.read_csv("all.out.csv").query("model == 'b2'")
    assert own.residual.tolist() == pd.read_csv("b2.out.csv").residual.tolist()
    assert own.line.tolist() == [*range(3, 362, 3)]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--target kwh --target kwh", "twice"),
        ("--target kwh --target 5", "twice"),
        ("--target kwh --target gass", "no column 'gass'"),
        ("--target kwh --group nowhere", "no column 'nowhere'"),
        ("--target kwh --group nowhere --time time", "no column 'nowhere'"),
        ("--target kwh --group kwh", "both the target and the group"),
        ("--target kwh --group building --sensor building", "both the group and the sensor"),
        ("--target kwh --group building --plot a.png", "draws one model"),
        ("--target kwh --target gas --columns kwh", "no input for 'kwh'"),
    ],
)
def test_mistakes_are_named(command, flags, cause):
    buildings(hours=12).to_csv("all.csv", index=False)
    with pytest.raises(ValueError, match=cause):
        command(f"fit all.csv {flags}")


def test_a_target_from_the_environment_may_hold_blanks(command, monkeypatch):
    buildings(["b1"]).rename(columns={"kwh": "use in kWh"}).to_csv("all.csv", index=False)
    monkeypatch.setenv("SPARSE_FUSION_TARGET", "use in kWh")
    assert printed(command, "all.csv")[""]["names"] == ["sun", "T", "gas"]
