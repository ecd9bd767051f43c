"""A model and a run remember how g was made."""

import io
import json
import logging
import re
import subprocess
import threading
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.fusion_sources.test_mqtt import MOSQUITTO, Broker
from tests.peers import free_endpoints, write_network
from tests.processes import PATIENCE, eventually, free_endpoint

RNG = np.random.default_rng(0)
NOISE = 0.1


def plant(count):
    frame = pd.DataFrame(RNG.uniform(1, 3, (count, 4)), columns=list("abcd"))
    frame["time"] = pd.date_range("2025-03-03", periods=count, freq="10min")
    frame["mode"] = RNG.choice(["eco", "boost", "off"], count)
    day = 2 * np.pi * (frame.time.dt.hour + frame.time.dt.minute / 60 - 15) / 24
    frame["truth"] = (
        2 * frame.a * frame.b
        + 3 * np.log(frame.d)
        - frame.c.shift(3, fill_value=2)
        + 1.5 * (frame["mode"] == "boost")
        + 0.8 * np.cos(day)
    )
    return frame.assign(y=frame.truth + NOISE * RNG.normal(size=count))


def predictions(command, line):
    return pd.read_csv(io.StringIO(command(f"predict {line} --model m.json")))


def test_plant_keeps_its_true_terms_among_forty(command, tmp_path, caplog):
    frame = plant(5000)
    frame[:4000].to_csv("past.csv", index=False)
    frame[4000:].drop(columns="y").to_csv("new.csv", index=False)
    terms = "poly(a,b,c,d,degree=2),log(a),log(b),log(c),log(d),lags(c,1,8),lags(a,1,5)"
    shown = command(
        f"fit past.csv --target y --time time --terms {terms},levels(mode),cycle(1d,3) "
        "--output m.json"
    )
    model = json.loads((tmp_path / "m.json").read_text())
    kept = {name for name, value in zip(model["names"], model["coef"], strict=True) if value}
    assert len(model["names"]) == 40
    assert kept == {"a*b", "log(d)", "c[n-3]", "mode=boost", "sin(1d)", "cos(1d)"}
    amplitude, peak = re.search(r"cycle of 1d: amplitude (\S+), peak at (\S+)", shown).groups()
    assert float(amplitude) == pytest.approx(0.8, abs=0.01)
    assert "14:55" < peak < "15:05"
    table = predictions(command, "new.csv")
    assert "not among its levels" not in caplog.text
    assert table.line.tolist() == list(range(2, 1002))
    assert np.sqrt(np.mean((table.prediction - frame.truth[4000:].values) ** 2)) < NOISE / 10


class TestSavedRecipe:
    @pytest.fixture(autouse=True)
    def logged(self, command):
        """y follows u by 20 minutes."""
        u = np.repeat(RNG.normal(size=200), 10) + 0.1 * RNG.normal(size=2000)
        frame = pd.DataFrame({"time": pd.date_range("2025-03-03", periods=2000, freq="min")})
        self.frame = frame.assign(u=u, y=3 * np.roll(u, 20) + 0.05 * RNG.normal(size=2000))
        self.frame.to_csv("log.csv", index=False)
        command("fit log.csv --target y --time time --every 10min --taps 4 --output m.json")

    def test_means_and_taps_are_made_again(self, command):
        table = predictions(command, "log.csv --target y")
        assert len(table) == 198
        assert 0.8 < (table.residual / table["std"]).std() < 1.2

    @pytest.mark.parametrize(
        ("options", "told"),
        [("--every 1h", "with --every 10min"), ("--terms u*u", "without --terms")],
    )
    def test_other_setting_is_refused_by_name(self, command, options, told):
        with pytest.raises(ValueError, match=told):
            predictions(command, f"log.csv {options}")

    def test_lags_follow_the_times_in_a_file_that_has_the_newest_row_first(self, command):
        self.frame[::-1].to_csv("log.csv", index=False)
        command("fit log.csv --target y --time time --terms lags(u,19,21) --output m.json")
        assert predictions(command, "log.csv --target y").residual.std() < 0.06

    def test_lags_of_means_need_times_but_plain_means_do_not(self, command, caplog):
        self.frame[["u"]].to_csv("bare.csv", index=False)
        with pytest.raises(ValueError, match="needs times"):
            predictions(command, "bare.csv")
        self.frame.assign(y=2 * self.frame.u).to_csv("log.csv", index=False)
        command("fit log.csv --target y --time time --every 10min --output m.json")
        with caplog.at_level(logging.WARNING):
            table = predictions(command, "bare.csv")
        np.testing.assert_allclose(table.prediction, 2 * self.frame.u, atol=1e-3)
        assert "has no times" in caplog.text


def write(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)


class TestColumns:
    @pytest.fixture(autouse=True)
    def model(self, command):
        temp, rh, spare = RNG.normal(20, 3, (3, 400))
        y = 2 * temp - rh + NOISE * RNG.normal(size=400)
        write("log.csv", temp=[f"{t:.4f} °C" for t in temp], rh=rh, spare=spare, y=y)
        command("fit log.csv --target y --missing -200 --output m.json")

    def test_column_without_a_coefficient_is_not_needed_and_stand_ins_are_known(self, command):
        write("new.csv", rh=[10, -200], temp=[20, 20])
        (line,) = command("predict new.csv --model m.json --json").splitlines()
        expected = {"prediction": 30, "std": NOISE, "line": 2}
        assert json.loads(line) == pytest.approx(expected, abs=0.03)

    @pytest.mark.parametrize(
        ("temp", "told"),
        [({"temp_setpoint": [21]}, "no column 'temp'"), ({"temp": ["70 °F"]}, "in °F here.*°C")],
    )
    def test_other_quantity_is_refused(self, command, temp, told):
        write("new.csv", rh=[10], **temp)
        with pytest.raises(ValueError, match=told):
            predictions(command, "new.csv")

    @pytest.mark.parametrize(
        ("damage", "told"),
        [({"terms": ["open('x')"]}, "no such function"), ({"filter": 1}, "later release")],
    )
    def test_recipe_is_only_data(self, command, tmp_path, damage, told):
        model = json.loads((tmp_path / "m.json").read_text())
        (tmp_path / "m.json").write_text(json.dumps(model | {"recipe": model["recipe"] | damage}))
        with pytest.raises(ValueError, match=told):
            predictions(command, "log.csv")

    def test_long_file_gives_a_prediction_at_each_change(self, command):
        names, values = ["temp", "rh", "rh", "temp", "rh"], [20, 10, 11, 21, 12]
        write("new.csv", t=[0, 1, 2, 3, 3], name=names, value=values)
        table = predictions(command, "new.csv --time t --long name,value")
        np.testing.assert_allclose(table.prediction, [30, 29, 30], atol=0.1)


@pytest.mark.parametrize(("unit", "options"), [(1, ""), (1e6, "--no-guard")])
def test_weights_sharpen_a_fit_and_set_each_rows_std(command, unit, options):
    a, weight = RNG.normal(size=2000), RNG.choice([1, 100], 2000)
    write("log.csv", a=a, w=unit * weight, y=2 * a + RNG.normal(size=2000) / np.sqrt(weight))
    model = json.loads(
        command(f"fit log.csv --target y --weight w --json --output m.json {options}")
    )
    assert model["names"] == ["a"]
    assert model["stderr"][0] == pytest.approx(np.sum(weight * a**2) ** -0.5, rel=0.15)
    table = predictions(command, "log.csv --weight w")
    np.testing.assert_allclose(table["std"], weight**-0.5, rtol=0.1)


def test_forecast_goes_on_from_its_own_predictions_with_the_std_of_theory(command):
    u, y = RNG.normal(size=3020), np.zeros(3020)
    for n in range(1, len(y)):
        y[n] = 0.8 * y[n - 1] + u[n] + NOISE * RNG.normal()
    write("past.csv", u=u[:3000], y=y[:3000])
    command("fit past.csv --target y --terms u,lags(y,1,1) --output m.json")
    write("new.csv", u=u[2999:], y=[y[2999], *[np.nan] * 18, *y[-2:]])
    table, expected = predictions(command, "new.csv"), [y[2999]]
    for value in u[3000:-1]:
        expected.append(0.8 * expected[-1] + value)
    np.testing.assert_allclose(table.prediction[:19], expected[1:], atol=0.05)
    growing = NOISE * np.sqrt(np.cumsum(0.64 ** np.arange(19)))
    np.testing.assert_allclose(table["std"], [*growing, NOISE], rtol=0.05)


def test_forecast_of_series_apart_steps_when_y_is_due_and_not_at_each_change(command):
    """u comes twice as often as y, which ends at time 3990."""
    u, y, lines = RNG.normal(size=410), 0.0, []
    for n, value in enumerate(u):
        y = 0.8 * y + value + 0.001 * RNG.normal()
        lines += [(10 * n - 5, "u", 9.0), (10 * n, "u", value), (10 * n, "y", y)]
    table = pd.DataFrame(lines[1:], columns=["t", "name", "value"])
    table[(table.name == "u") | (table.t < 4000)].to_csv("log.csv", index=False)
    source = "log.csv --long name,value"
    command(f"fit {source} --time t --target y --terms u,lags(y,1,1) --output m.json")
    ahead = predictions(command, source)[-19::2]
    np.testing.assert_allclose(ahead.prediction, table[table.name == "y"].value[-10:], atol=0.01)
    assert (np.diff(ahead["std"]) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("center_first", [True, False])
def test_joining_agent_takes_the_runs_recipe_or_is_told_the_conflict(processes, center_first):
    frame, endpoint = plant(600), free_endpoint()
    for name, unit in {"first": " °C", "second": "", "hot": " °F"}.items():
        frame.assign(d=frame.d.map(repr) + unit).to_csv(processes.folder / name, index=False)

    def agent(name, *options):
        return processes.start("agent", name, "--target=y", "--center", endpoint, *options)

    center = processes.center("--mode=paper", listen=endpoint)
    agent("first", "--terms=a*b, log(d), levels(mode)", "--time=time", "--every=1h").finish()
    if not center_first:
        center.terminate()
        center.finish()
    second, hot, other = agent("second"), agent("hot"), agent("first", "--terms=a*d", "--id=other")
    if not center_first:
        for own in (second, hot, other):
            own.logged("sending to")
        processes.center("--mode=paper", listen=endpoint)
    assert "100 samples sent" in second.finish().log
    assert "'d' is in °F here" in hot.refusal()
    assert "with --terms 'a*b, log(d), levels(mode)'" in other.refusal()


@pytest.mark.slow
def test_peers_build_terms_and_tell_a_subscriber_how(processes):
    frame, publish = plant(400), free_endpoint()
    write_network(processes.folder / "net.toml", [("p", "q")], free_endpoints("pq"))
    text = frame.assign(y=2 * frame.a * frame.b).to_csv(index=False).encode()
    (processes.folder / "q.csv").write_bytes(text)
    common = "--target=y", "--terms=poly(a, b, degree=2)", "--network=net.toml", "--json"
    processes.start("peer", "q.csv", "--id=q", *common)
    peer = processes.start(
        "peer", "-", "--id=p", "--publish", publish, *common, stdin=subprocess.PIPE
    )
    peer.stdin.write(text)
    peer.stdin.flush()
    eventually(lambda: len(peer.estimates()) == 400)
    (processes.folder / "new.csv").write_text("b,a\n2,3\n")
    (row,) = processes.run("predict", "new.csv", "--publish", publish, "--json").estimates()
    assert row["prediction"] == pytest.approx(12, abs=0.01)


@contextmanager
def listening(broker, topic):
    """Yield a list that fills with a topic's JSON messages."""
    client, heard, ready = Client(CallbackAPIVersion.VERSION2), [], threading.Event()
    client.on_connect = lambda *_: client.subscribe(topic, 1)
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda _, __, message: heard.append(json.loads(message.payload))
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        assert ready.wait(PATIENCE)
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.mark.slow
@pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
def test_predictions_come_back_on_a_topic_across_a_restart_of_each_part(processes):
    broker, endpoint, sent = Broker(processes), free_endpoint(), 0
    output = f"mqtt://127.0.0.1:{broker.port}/predicted/y"
    commands = {
        "center": ["center", "--listen", endpoint, "--http=off"],
        "agent": ["agent", broker.url, "--target=lab/y", "--center", endpoint],
        "predict": ["predict", broker.url, "--center", endpoint, "--output", output],
    }
    ready = {"center": "listening", "agent": "subscribed", "predict": "subscribed"}

    def start(part, *options):
        process = processes.start(*commands[part], *options)
        process.logged(ready[part])
        return process

    def teach():
        nonlocal sent
        messages = []
        for a, b in RNG.uniform(1, 3, (50, 2)):
            mode = RNG.choice(["eco", "boost"]).item()
            y = 2 * a * b + (mode == "boost") + 0.001 * RNG.normal()
            messages += [("mode", mode), ("in", {"a": a, "b": b}), ("y", y)]
        broker.send(*messages)
        sent += 50
        assert processes.last_estimate(endpoint, sent)["samples"] == sent

    def ask(a):
        with listening(broker, "predicted/y") as heard:
            broker.send(("mode", "boost"), ("in", {"a": a, "b": 2}))
            eventually(lambda: heard and abs(heard[-1]["prediction"] - 4 * a - 1) < 0.05)
            broker.send(("in", {"a": a + 1, "b": 3}), ("mode", "eco"))
            eventually(lambda: abs(heard[-1]["prediction"] - 6 * a - 6) < 0.05)
            # The two values of one message make one prediction.
            last = [own["prediction"] for own in heard[-3:]]
            assert last == pytest.approx([4 * a + 1, 6 * a + 7, 6 * a + 6], abs=0.05)
            assert 0 < heard[-1]["std"] < 0.1

    terms = 'poly(`lab/in.a`, `lab/in.b`, degree=2), levels(`lab/mode`, "boost", "eco")'
    running = {"center": start("center"), "agent": start("agent", "--terms", terms)}
    teach()
    running["predict"] = start("predict")
    ask(3.5)
    for number, part in enumerate([*running, "broker"]):
        if part == "broker":
            broker.kill()
            broker.start()
            running["agent"].logged("(?s)subscribed.*subscribed")
            running["predict"].logged("(?s)subscribed.*subscribed")
        else:
            running[part].kill()
            running[part].wait()
            running[part] = start(part)
        teach()
        ask(3.6 + number / 10)
