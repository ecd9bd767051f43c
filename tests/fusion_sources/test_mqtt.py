"""MQTT sources, with a real Mosquitto on a loopback port."""

import asyncio
import getpass
import json
import logging
import os
import shutil
import signal
import subprocess
from contextlib import asynccontextmanager, closing
from functools import partial

import numpy as np
import pytest
from paho.mqtt import publish

from fusion_sources import SourceError
from fusion_sources.transport import mqtt
from fusion_sources.transport.login import PASSWORD, USER
from sensor_agent.pacing import in_thread
from sparse_fusion.options.files import FileOptions
from tests.fusion_sources.reading import opened, said, saved
from tests.live import until
from tests.processes import eventually, free_port

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")


class Broker:
    def __init__(self, processes, *settings):
        self._processes, self.port = processes, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}/lab/#"
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        text = "\n".join([*lines, *(settings or ["allow_anonymous true"]), ""])
        self._config = saved(processes.folder, text, "mosquitto.conf")
        self.start()

    def start(self):
        self._process = self._processes.spawn(MOSQUITTO, "-c", self._config)
        self._process.logged("running")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def send(self, *messages, retain=False, **options):
        """Publish each (topic, payload), in order."""
        payloads = [
            (f"lab/{topic}", json.dumps(load) if isinstance(load, dict) else load, 1, retain)
            for topic, load in messages
        ]
        publish.multiple(payloads, "127.0.0.1", self.port, **options)


@pytest.fixture
def broker(processes, caplog):
    caplog.set_level(logging.INFO)
    return Broker(processes)


@asynccontextmanager
async def subscribed(url, caplog, first, recipe=None, **options):
    """Yield a source once `first` has published, and a function that awaits so many samples."""
    options = {"target": "lab/y", "columns": "lab/a"} | options
    opening = asyncio.ensure_future(
        in_thread(lambda: FileOptions(**options).open(url, recipe=recipe))
    )
    await until(lambda: ": subscribed" in caplog.text or opening.done())
    first()
    with closing(await opening) as source:
        batches = source.batches()

        async def samples(count, named=False):
            found = []
            while len(found) < count:
                batch = await in_thread(lambda: next(batches))
                for at, row in enumerate(np.column_stack(batch).tolist()):
                    found.append([batch.sensor[at], *row] if named else row)
            return found

        yield source, samples


async def test_numbers_states_and_objects_are_columns_in_the_order_of_arrival(broker, caplog):
    def first():
        broker.send(("y", 0), ("box", {"T": 20.5, "at": {"rh": 40}, "id": "x"}), ("pump", "ON"))
        broker.send(("y", "1.5"), ("pump", "OFF"), ("y", "error"), ("y", "2.5"))

    async with subscribed(broker.url, caplog, first, columns=None) as (source, samples):
        assert source.names == ("lab/box.T", "lab/box.at.rh", "lab/pump")
        assert await samples(2) == [[20.5, 40, 1, 1.5], [20.5, 40, 0, 2.5]]
        assert "1 without a partner" in said(source)
        assert "1 with text in lab/y" in said(source)


async def test_restart_loses_what_was_published_meanwhile_and_no_old_value_is_used(broker, caplog):
    async with subscribed(broker.url, caplog, lambda: broker.send(("a", 1), ("y", 10))) as own:
        source, samples = own
        assert await samples(1) == [[1, 10]]
        broker.kill()
        await until(lambda: "what is published meanwhile is lost" in caplog.text)
        broker.start()
        await until(lambda: caplog.text.count(": subscribed") == 2)
        broker.send(("y", 20), ("a", 3), ("y", 30), ("y", 30))
        # A message that its publisher sends twice cannot be told from two measurements.
        assert await samples(2) == [[3, 30], [3, 30]]
        assert "1 without a partner in lab/a" in said(source)


async def test_retained_message_is_a_latest_value_but_makes_no_sample(broker, caplog):
    broker.send(("a", 1), ("y", 99), retain=True)
    async with subscribed(broker.url, caplog, lambda: broker.send(("y", 10))) as (source, samples):
        assert await samples(1) == [[1, 10]]
        assert "1 retained from before in lab/y" in said(source)


async def test_own_times_order_the_topics_and_show_what_is_doubled(broker, caplog):
    def first():
        y = [("y", {"at": f"2024-03-01T00:00:0{t}Z", "v": 10 * t}) for t in (2, 2, 4, 3)]
        broker.send(*y, *[("a", {"at": 1709251200 + t, "v": t}) for t in (1, 4, 5)])

    options = {"target": "lab/y.v", "columns": "lab/a.v", "time": ["at"]}
    async with subscribed(broker.url, caplog, first, **options) as (source, samples):
        assert await samples(2) == [[1, 20], [4, 40]]
        assert "1 doubled in lab/y.v" in said(source)
        assert "1 late in lab/y.v" in said(source)


async def test_interval_closes_by_the_clock(broker, caplog):
    def first():
        broker.send(*[("box", {"a": 1, "y": 10})] * 3)

    options = {"target": "lab/box.y", "columns": "lab/box.a", "every": "200ms"}
    async with subscribed(broker.url, caplog, first, **options) as (_, samples):
        assert await samples(1) == [[1, 10]]


async def test_retained_set_point_enters_every_mean(broker, caplog):
    broker.send(("a", 21), retain=True)
    async with subscribed(broker.url, caplog, lambda: broker.send(("y", 1)), every="100ms") as own:
        _, samples = own
        assert await samples(1) == [[21, 1]]
        broker.send(("y", 2))
        assert await samples(1) == [[21, 2]]


async def test_values_of_one_message_stay_together_when_messages_share_a_second(broker, caplog):
    expected = [[n, 40 + n // 2 % 2, 10 * n] for n in range(15)]
    messages = [("d", {"at": 1709251200 + a // 5, "y": y, "a": a, "b": b}) for a, b, y in expected]
    options = {"target": "lab/d.y", "columns": "lab/d.a,lab/d.b", "time": ["at"]}
    async with subscribed(broker.url, caplog, lambda: broker.send(*messages), **options) as own:
        assert await own[1](15) == expected


@pytest.mark.parametrize("fault", ["wrong year", "restart"])
async def test_bad_clock_of_one_device_does_not_freeze_its_columns(broker, caplog, fault):
    def own_time(n):
        if fault == "restart":
            return 500 + n if n < 20 else n - 20
        return 1709251200 + n + 4 * 10**8 * (20 <= n < 23)

    start, messages = own_time(0), []
    for n in range(40):
        messages += [("a", {"at": own_time(n), "v": n}), ("y", {"at": start + n + 0.5, "v": n})]
    options = {"target": "lab/y.v", "columns": "lab/a.v", "time": ["at"]}
    async with subscribed(broker.url, caplog, lambda: broker.send(*messages), **options) as own:
        found = await own[1](39)
    assert len(found) >= 39
    # A restart is believed only after some messages, so its moment is known to about as many.
    assert all(0 <= y - a <= (5 if fault == "restart" else 0) for a, y in found[25:])


async def test_overflow_loses_new_messages_and_is_a_break(broker, caplog, monkeypatch):
    monkeypatch.setattr(mqtt, "_MOST_HELD_BYTES", 600)
    with closing(mqtt.Subscription(broker.url)) as subscription:
        await until(lambda: ": subscribed" in caplog.text)
        broker.send(*[("a", n) for n in range(3)])
        await until(lambda: "new messages are lost" in caplog.text)
        messages, _, broken = subscription.take()
    assert ([message.payload for message in messages], broken) == ([b"0", b"1"], True)


async def test_tls_and_a_password_that_is_never_logged(processes, tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    key, certificate, users = (tmp_path / name for name in ("key.pem", "cert.pem", "users"))
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=broker"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "roof", "s3cret"], check=True)
    broker = Broker(
        processes, f"certfile {certificate}", f"keyfile {key}", f"password_file {users}"
    )
    url = broker.url.replace("mqtt:", "mqtts:")
    monkeypatch.setenv(USER, "roof")
    monkeypatch.setenv(PASSWORD, "wr0ng")
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    with pytest.raises(SourceError, match=r"not trusted.*SSL_CERT_FILE"):
        opened(url)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with pytest.raises(SourceError, match=f"refused.*{PASSWORD}") as refusal:
        opened(url)
    monkeypatch.setenv(PASSWORD, "s3cret")
    access = {"auth": {"username": "roof", "password": "s3cret"}, "tls": {"ca_certs": certificate}}
    first = partial(broker.send, ("a", 1), ("y", 2), **access)
    async with subscribed(url, caplog, first) as (_, samples):
        assert await samples(1) == [[1, 2]]
    assert not any(word in caplog.text + str(refusal.value) for word in ("s3cret", "wr0ng"))


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("mqtt://roof:s3cret@127.0.0.1/a", "takes no user or password"),
        ("mqtt://127.0.0.1", "HOST:PORT/FILTER"),
        ("mqtt://127.0.0.1/a/#/b", "for the last"),
    ],
)
def test_bad_address_is_refused_without_being_repeated(address, cause):
    with pytest.raises(SourceError, match=cause) as refusal:
        opened(address)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.slow
def test_three_rates_give_the_true_x_through_a_center_across_a_restart(processes, broker):
    random, values = np.random.default_rng(0), {}

    def run(steps):
        for step in steps:
            for topic, period in {"a": 1, "b": 5}.items():
                if step % period == 0:
                    values[topic] = random.normal()
                    yield topic, values[topic]
            if step % 2 == 0:
                yield "y", 2 * values["a"] - 3 * values["b"] + 1

    endpoint = processes.center().endpoint
    options = ("--target", "lab/y", "--columns", "lab/a,lab/b", "--center", endpoint)
    agent = processes.start("agent", broker.url, *options)
    agent.logged("subscribed")
    broker.send(*run(range(200)))
    processes.last_estimate(endpoint, 100)
    broker.kill()
    agent.logged("still trying")
    list(run(range(200, 211)))  # the devices go on, unheard
    broker.start()
    agent.logged("(?s)subscribed.*subscribed")
    broker.send(*run(range(211, 400)))
    # Steps 212 and 214 have no b that was heard since the restart.
    estimate = processes.last_estimate(endpoint, 192)
    assert estimate["samples"] == 192
    assert [*estimate["coef"], estimate["intercept"]] == pytest.approx([2, -3, 1], abs=1e-3)


@pytest.mark.slow
def test_fit_joins_topics_with_a_file_and_ends_at_ctrl_c(processes, broker, tmp_path):
    saved(tmp_path, "at,b\n2000-01-01T00:00Z,5\n", "file.csv")
    options = ("--join", "file.csv", "--time", "at", "--target", "lab/y", "--columns", "lab/a,b")
    fit = processes.start("fit", broker.url, *options, "--json", "--residuals", "out.csv")
    fit.logged("subscribed")
    broker.send(*[pair for n in range(30) for pair in (("a", n), ("y", 2 * n))])
    out = tmp_path / "out.csv"
    eventually(lambda: out.exists() and out.read_text().count("\n") == 31)
    fit.send_signal(signal.SIGINT)
    (estimate,) = fit.finish().estimates()
    assert estimate["coef"] == pytest.approx([2, 0], abs=1e-3)
