"""Agents with groups and several targets, and predictions from the models of a real center."""

import io
import json
import subprocess

import pandas as pd
import pytest

from sensor_agent.blocking import subscribe
from tests.fusion_sources import test_mqtt
from tests.processes import eventually
from tests.sparse_fusion.buildings import FLAGS, buildings

broker = test_mqtt.broker


def latest(center, count, t):
    """The estimates of so many models, once each has come to `t`."""
    found = {}
    for estimate in subscribe(center.endpoint, model="*"):
        if estimate.t == t:
            found[estimate.model] = estimate
        if len(found) == count:
            return found


@pytest.mark.slow
def test_a_center_gets_the_models_of_a_fit_with_their_times_and_predicts_by_them(
    processes, command
):
    table = buildings(["b1", "*", "c/3"])
    table[:330].to_csv("past.csv", index=False)
    table[300:].to_csv("next.csv", index=False)
    line = f"past.csv --target kwh --target gas --group building {FLAGS}"
    command(f"fit {line} --output m.json")
    center = processes.center("--state", "off")
    to = "--center", center.endpoint
    processes.run("agent", *line.split(), *to, "--model-name", "north")
    found = latest(center, 6, 108)
    for saved in json.loads(processes.folder.joinpath("m.json").read_text())["models"]:
        estimate = found[f"north/{saved['model']}"]
        assert estimate.coef.tolist() == saved["coef"]
        assert estimate.time == table.time[329].tz_localize("UTC")
    assert (
        "0 samples sent" in processes.run("agent", *line.split(), *to, "--model-name", "north").log
    )
    asked = processes.run("predict", "next.csv", *to, "--model-name", "north", "--target", "gas")
    live = pd.read_csv(io.StringIO(asked.output))
    assert live.model.tolist() == [f"north/{table.building[298 + n]}/gas" for n in live.line]
    assert live.residual.notna().sum() >= 54


@pytest.mark.slow
def test_an_agent_is_warned_that_it_blends_two_targets_unless_it_names_a_model(processes):
    buildings(["b1"]).to_csv(processes.folder / "m.csv", index=False)
    center = processes.center("--state", "off", "--mode", "paper")
    line = "agent", "m.csv", "--columns", "sun,T", "--center", center.endpoint, "--target"
    assert "blended" not in processes.run(*line, "kwh").log
    assert "blended" not in processes.run(*line, "gas", "--model-name", "gas").log
    assert "has the target 'kwh', and 'gas' will be blended" in processes.run(*line, "gas").log


@pytest.mark.slow
def test_a_pipes_targets_each_keep_their_own_lags_across_a_restart(processes):
    center = processes.center("--state", "off", "--mode", "paper")
    flags = "--target kwh --target gas --group building --time time --terms lags(sun,0,2) --id a"
    for part in buildings()[:180], buildings()[180:]:
        agent = processes.start(
            "agent", "-", *flags.split(), "--center", center.endpoint, stdin=subprocess.PIPE
        )
        agent.communicate(part.to_csv(index=False).encode())
        agent.finish()
    assert {own.samples for own in latest(center, 6, 118).values()} == {118}


@pytest.mark.slow
@test_mqtt.pytestmark
def test_levels_of_a_topic_name_the_group_and_the_sensor_for_every_target(processes, broker):
    center = processes.center("--state", "off", "--mode", "paper", "--mu-scale", "0")
    flags = "--group + --sensor + --target lab/+/+.p --target lab/+/+.q --columns lab/+/+.a"
    url = broker.url.replace("#", "+/+")
    agent = processes.start("agent", url, *flags.split(), "--center", center.endpoint)
    eventually(lambda: agent.log.count(": subscribed") == 2, "both subscriptions")
    gains = {"b1": 2, "b2": 5}
    broker.send(
        *(
            (f"{name}/m", {"a": a, "p": gain * a, "q": -a})
            for a in (1, 2, 3)
            for name, gain in gains.items()
        )
    )
    found = {name: own.coef[0] for name, own in latest(center, 4, 3).items()}
    expected = {"b1/lab/+/+.p": 2, "b2/lab/+/+.p": 5, "b1/lab/+/+.q": -1, "b2/lab/+/+.q": -1}
    assert found == pytest.approx(expected, rel=1e-3)
