"""What brokers refuse, and how they break: a real Mosquitto, and a stand-in for older ones."""

import logging
import os
import resource
import socket
import socketserver
import threading
from contextlib import ExitStack, closing, contextmanager

import pytest

from fusion_sources import SourceError
from fusion_sources.transport import broker as connection
from fusion_sources.transport.login import CLIENT_ID
from fusion_sources.transport.mqtt import Subscription
from fusion_sources.transport.publishing import Publisher
from tests.fusion_sources.reading import saved
from tests.fusion_sources.test_mqtt import MOSQUITTO, Broker, subscribed
from tests.processes import eventually

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
ANYONE = "allow_anonymous true"


@pytest.fixture(autouse=True)
def _log_all(caplog):
    caplog.set_level(logging.INFO)


def publish(url, count):
    with closing(Publisher(url)) as publisher:
        for number in range(count):
            publisher.publish(str(number))
        publisher.finish()


@contextmanager
def old_broker(answer=0, versions=(4,), hang_up=lambda heard: False, polite=True):
    """Speaks MQTT 3.1.1. Yields its address, the versions that were tried, and the payloads."""
    tried, heard = [], []

    class Session(socketserver.StreamRequestHandler):
        def handle(self):
            while len(head := self.rfile.read(2)) == 2:
                kind, body = head[0] >> 4, self.rfile.read(head[1])
                if kind == 1:
                    tried.append(body[6])
                    code = answer if body[6] in versions else 1
                    if polite or code != 1:
                        self.wfile.write(bytes([0x20, 2, 0, code]))
                    if code:
                        return
                elif kind == 3:
                    heard.append(body[5:].decode())
                    if hang_up(heard):
                        return self.request.shutdown(socket.SHUT_RDWR)
                    self.wfile.write(b"\x40\x02" + body[3:5])

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Session) as server:
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"mqtt://127.0.0.1:{server.server_address[1]}/y", tried, heard
        finally:
            server.shutdown()


@pytest.mark.parametrize("polite", [True, False], ids=["refuses", "hangs up"])
def test_broker_without_version_5_is_spoken_to_in_its_own(polite, caplog):
    with old_broker(polite=polite) as (url, tried, heard):
        publish(url, 3)
    assert (tried, heard) == ([5, 4], ["0", "1", "2"])
    assert "still trying" not in caplog.text


def test_broker_that_accepts_any_version_is_spoken_to_in_that_of_its_answer():
    with old_broker(versions=(4, 5)) as (url, tried, heard):
        publish(url, 3)
    assert (tried, heard) == ([5], ["0", "1", "2"])


@pytest.mark.parametrize(
    ("broker", "cause"),
    [
        ({"versions": (3,)}, "neither MQTT 5 nor 3.1.1"),
        ({"answer": 2}, f"refused the client id 'sparsefusion.*{CLIENT_ID}"),
        ({"hang_up": bool}, "hangs up at each message"),
    ],
)
def test_refusal_names_its_cause(broker, cause):
    with old_broker(**broker) as (url, _, _), pytest.raises(SourceError, match=cause):
        publish(url, 3)


def test_messages_keep_their_order_across_breaks_which_are_redialled_ever_later(monkeypatch):
    waits = []
    monkeypatch.setattr(connection, "_LONGEST_RETRY", 100)
    broker = old_broker(hang_up=lambda heard: len(heard) in (30, 60, 90))
    with broker as (url, _, heard), closing(Publisher(url)) as publisher:
        monkeypatch.setattr(publisher.closed, "wait", waits.append)
        for number in range(200):
            publisher.publish(str(number))
        publisher.finish()
    assert [*dict.fromkeys(heard)] == [*map(str, range(200))]
    assert waits == [0.1, 0.2, 0.4]


@needs_mosquitto
def test_message_that_the_brokers_rules_forbid_is_an_error(processes, tmp_path):
    rules = saved(tmp_path, "topic write allowed/#\n", "rules")
    address = f"mqtt://127.0.0.1:{Broker(processes, ANYONE, f'acl_file {rules}').port}"
    publish(f"{address}/allowed/y", 50)
    with pytest.raises(SourceError, match=r"refused a message \(Not authorized\)"):
        publish(f"{address}/other/y", 50)


@needs_mosquitto
@pytest.mark.parametrize("limit", ["max_qos 0", "max_inflight_messages 1"])
def test_brokers_limits_are_kept_and_one_id_serves_two_connections(
    processes, caplog, monkeypatch, limit
):
    monkeypatch.setenv(CLIENT_ID, "roof")
    broker, heard = Broker(processes, ANYONE, limit), []
    with closing(Subscription(broker.url)) as subscription:
        eventually(lambda: ": subscribed" in caplog.text)
        publish(broker.url.replace("#", "y"), 50)
        eventually(lambda: heard.extend(subscription.take().messages) or len(heard) == 50)
    assert [int(message.payload) for message in heard] == [*range(50)]
    assert ("only QoS 0" in caplog.text) == (limit == "max_qos 0")
    broker._process.logged(r"(?s) as roof \(.* as roof-2 \(")


@needs_mosquitto
async def test_shared_subscription_names_devices_as_a_plain_one_does(processes, caplog):
    broker = Broker(processes)
    url = broker.url.replace("lab/#", "$share/team/lab/+/state")
    options = {"sensor": "+", "target": "lab/+/state.y", "columns": "lab/+/state.a"}
    messages = [(f"p{n}/state", {"a": n, "y": 2 * n}) for n in (1, 2)]
    async with subscribed(url, caplog, lambda: broker.send(*messages), **options) as (_, samples):
        assert await samples(2, named=True) == [["p1", 1, 2], ["p2", 2, 4]]


@needs_mosquitto
def test_descriptor_may_be_above_1023(processes):
    broker, limits = Broker(processes), resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1030):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        publish(broker.url.replace("#", "y"), 3)
    broker._process.logged("disconnected")
