"""`fit` and `predict` on a file of many sensors."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fusion_arrays.samples import Samples
from fusion_center.lockstep import lockstep

SENSORS = ["=east", "north", "west"]


@pytest.fixture
def fleet(command):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.standard_normal((900, 2)), columns=["a", "b"])
    frame["id"] = np.resize(SENSORS, 900)
    frame["y"] = 2 * frame.a + random.normal(0, np.where(frame.id == "west", 0.4, 0.1))
    frame.to_csv("fleet.csv", index=False)
    return frame


def test_one_file_gives_the_estimate_of_a_file_for_each_sensor(command, fleet):
    for sensor, own in fleet.groupby("id"):
        own.to_csv(sensor, index=False)
    apart = json.loads(command(f"fit {' '.join(SENSORS)} --target y --json"))
    together = json.loads(command("fit fleet.csv --target y --sensor id --json"))
    assert {id: own["samples"] for id, own in together.pop("sensors").items()} == dict.fromkeys(
        SENSORS, 300
    )
    assert together["t"] == 300
    assert together["coef"] == apart["coef"]


def test_report_and_residuals_name_each_sensor(command, fleet):
    printed = command("fit fleet.csv --target y --sensor id --residuals r.csv")
    noise = {id: float(own) for id, own in re.findall(r"^  (\S+) +300 +(\S+)", printed, re.M)}
    assert noise == pytest.approx({"=east": 0.1, "north": 0.1, "west": 0.4}, rel=0.35)
    written = pd.read_csv(Path("r.csv"))
    assert written.sensor.str.lstrip("'").tolist() == fleet.id[written.line - 2].tolist()
    assert written.sensor[0] == "'=east"


@pytest.mark.parametrize("timing", ["", "--time t", "--time t --every 3s"])
def test_prediction_takes_the_earlier_values_of_its_own_sensor(command, fleet, timing):
    fleet = fleet.assign(t=fleet.index, y=fleet.y + 3 * fleet.groupby("id").b.shift())
    fleet.to_csv("fleet.csv", index=False)
    command(f"fit fleet.csv --target y --sensor id --columns a,b --taps 2 {timing} --output m.json")
    fleet.drop(columns="y").to_csv("new.csv", index=False)
    command(f"predict new.csv --model m.json --sensor id {timing} --output p.csv")
    written = pd.read_csv("p.csv")
    truth = fleet.loc[written.line - 2]
    assert written.sensor.str.lstrip("'").tolist() == truth.id.tolist()
    assert len(written) == 897
    assert np.std(written.prediction - truth.y.to_numpy()) < 0.3


@pytest.mark.parametrize("size", [1, 2, 5, 100])
def test_instance_ends_when_a_sensor_comes_again(size):
    def batches(labels):
        whole = Samples(np.zeros((len(labels), 1)), np.zeros(len(labels)), None, np.array(labels))
        return (whole.take(slice(at, at + size)) for at in range(0, len(labels), size))

    plain = iter([Samples(np.zeros((2, 1)), np.zeros(2))])
    blocks = lockstep({"m": plain, "file": batches([*"qpqqrpp"])}, most=3)
    instances = [
        "".join(labels)
        for block in (block for own in blocks for block in own)
        for labels in block.samples.sensor.reshape(block.instances, -1)
    ]
    assert instances == ["mpq", "mq", "pqr", "p"]


def test_peer_refuses_the_option(command, fleet):
    with pytest.raises(ValueError, match="--sensor is for fit, agent and predict"):
        command("peer fleet.csv --target y --sensor id")
