"""A sample's weight reaches the estimator, or its sender is told."""

import asyncio
import math
import shutil

import msgpack
import numpy as np
import pytest
import zmq
import zmq.asyncio

from fusion_center.offline import OfflineRun
from fusion_sources import Batch
from online_lasso import OnlineLasso, Settings
from protocol import ProtocolError
from protocol.messages import Hello, Welcome
from protocol.shape import Shape
from sensor_agent import Sensor, blocking
from sensor_agent.sender import Sender
from tests.data import record, sparse_samples
from tests.live import Raw, center, estimate_with
from tests.processes import eventually

G, Y, _ = sparse_samples(0, (120, 2, 6))
WEIGHT = np.random.default_rng(1).uniform(0.1, 10, Y.shape)
# Sensor "b" gives none, and "a" none at first.
WEIGHT[:, 1] = WEIGHT[:20, 0] = 1
MODELS = Settings(mode="paper"), Settings(), Settings(forgetting="auto")
# All that the welcome of a center from before weights has.
OLD_WELCOME = {"center": "c", "acked": 0, "limit": 256, "checksum": 0, "max_message": 2**20}
OLD_WELCOME |= {"timeout": 10.0, "lockstep": False, "features": None, "complex": None}


def expected(settings, weight=WEIGHT):
    model = OnlineLasso.from_settings(6, settings)
    model.update_many(G, Y, ["a", "b"], weight=weight)
    return model.coef_.tolist()


@pytest.mark.parametrize("model", MODELS, ids=["paper", "auto", "tracking"])
@pytest.mark.parametrize("end", ["stopped", "killed"])
async def test_weights_survive_in_the_queue_and_in_the_log(tmp_path, model, end):
    options = {"model": model, "sensors": 2, "wait": math.inf}
    async with center(state=tmp_path / "stopped", **options) as c:
        async with Sensor(c.listen, "a") as sensor:
            await sensor.send_many(G[:20, 0], Y[:20, 0])
            await sensor.send(G[20, 0], Y[20, 0], weight=WEIGHT[20, 0])
            await sensor.send_many(G[21:, 0], Y[21:, 0], weight=WEIGHT[21:, 0])
        shutil.copytree(tmp_path / "stopped", tmp_path / "killed")
    async with center(state=tmp_path / end, **options) as c:
        async with Sensor(c.listen, "b") as sensor:
            await sensor.send_many(G[:, 1], Y[:, 1])
        last = await estimate_with(c.listen, Y.size)
    assert last.coef.tolist() == expected(model) != expected(model, None)


@pytest.mark.parametrize("model", MODELS, ids=["paper", "auto", "tracking"])
def test_offline_run_weighs_as_a_center_does(model):
    a = [Batch(G[:20, 0], Y[:20, 0]), Batch(G[20:, 0], Y[20:, 0], WEIGHT[20:, 0])]
    run = OfflineRun({"a": (Shape(6), a), "b": (Shape(6), [(G[:, 1], Y[:, 1])])}, model)
    list(run.updates())
    assert run.estimate().coef.tolist() == expected(model)


def test_offline_run_reports_on_the_sensors_that_samples_name():
    labelled = Batch(G[:, 0], Y[:, 0], sensor=np.array(["x", "y", "y"] * 40))
    sensors = {"a": (Shape(6), [labelled]), "b": (Shape(6), [Batch(G[:, 1], Y[:, 1])])}
    run = OfflineRun(sensors, Settings())
    list(run.updates())
    assert {id: r.samples for id, r in run.reports().items()} == {"b": 120, "x": 40, "y": 80}


def test_blocking_sensor_sends_weights(processes):
    endpoint = processes.center("--mode=paper").endpoint
    with blocking.Sensor(endpoint) as sensor:
        sensor.send(G[0, 0], Y[0, 0], weight=3)
        sensor.send_many(G[1:, 0], Y[1:, 0], weight=0.5)
    model = OnlineLasso.paper(6)
    model.update_many(G[:, 0], Y[:, 0], weight=[3] + [0.5] * 119)
    with blocking.subscribe(endpoint) as estimates:
        last = eventually(lambda: (e := next(estimates)).t == 120 and e)
    assert last.coef.tolist() == model.coef_.tolist()


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, 1e41, 1j, "1", [1, 2]])
async def test_bad_weight_raises_and_sends_nothing(weight):
    async with center() as c, Sensor(c.listen) as sensor:
        with pytest.raises(ValueError, match="weight"):
            await sensor.send_many(G[:3, 0], Y[:3, 0], weight=weight)
        await sensor.send(G[0, 0], Y[0, 0], weight=2)
        assert (await estimate_with(c.listen, 1)).samples == 1


@pytest.mark.parametrize(("weight", "code"), [([1, 1], "length"), ([], "length"), ([-1], "value")])
async def test_center_refuses_bad_weights(weight, code):
    async with center() as c:
        with Raw(c.listen) as raw:
            assert (await raw.hello("a"))["weights"] is True
            g, y = G[0, 0].tobytes(), Y[0, :1].tobytes()
            await raw.send("samples", seq=0, g=g, y=y, weight=np.array(weight, float).tobytes())
            assert (await raw.receive("error", "ack"))["code"] == code


async def test_weight_is_refused_where_an_older_center_would_ignore_it():
    received = []

    async def serve(socket):
        while True:
            connection, frame = await socket.recv_multipart()
            message = msgpack.unpackb(frame)
            received.extend([message] * (message["type"] == "samples"))
            answer = {
                "hello": {"type": "welcome"} | OLD_WELCOME,
                "goodbye": {"type": "goodbye", "sent": len(received)},
            }.get(message["type"], {"type": "ack", "acked": len(received), "limit": 256})
            await socket.send_multipart([connection, msgpack.packb({"v": 1} | answer)])

    with zmq.asyncio.Context.instance().socket(zmq.ROUTER) as socket:
        socket.linger = 0
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        server = asyncio.create_task(serve(socket))
        async with Sensor(f"tcp://127.0.0.1:{port}") as sensor:
            await sensor.send(G[0, 0], Y[0, 0])
            await sensor.flush()
            with pytest.raises(ProtocolError, match="too old to take a sample's weight"):
                await sensor.send(G[1, 0], Y[1, 0], weight=2)
        server.cancel()
    assert [message["weight"] for message in received] == [None]


def test_weight_that_waited_for_a_center_is_not_sent_to_an_older_one():
    sender = Sender(Hello(id="a", session="s"), 0.0)
    sender.put(record(np.ones((1, 3)))._replace(weight=np.full(1, 2.0)))
    sender.handle(Welcome(**OLD_WELCOME), 0.0)
    with pytest.raises(ProtocolError, match="too old"):
        sender.outgoing(0.0)
