"""Dense and sparse subscribers side by side, over real sockets."""

import asyncio
from contextlib import aclosing, closing

import msgpack
import numpy as np
import pytest
import zmq
import zmq.asyncio

from protocol.broadcast import publisher as publishing
from protocol.broadcast.frames import ASK_SPARSE, Encoder
from protocol.broadcast.publisher import Publisher
from protocol.codec import decode
from protocol.errors import ProtocolError
from protocol.estimate import Estimate, read_estimate
from protocol.shape import Shape
from sensor_agent import inbox, subscribe
from tests.live import Raw


def estimate(t, k=100, unit=1.0):
    """It has t mod 4 nonzeros."""
    coef = np.zeros(k, type(unit))
    coef[7 : 7 + 10 * (t % 4) : 10] = t * unit
    return Estimate(t, 2 * t, coef, unit, names(k), 1.0, 2.0, 3.0)


def names(k):
    return tuple(f"column {index}" for index in range(k))


@pytest.fixture
async def publisher():
    with closing(Publisher("tcp://127.0.0.1:0")) as publisher:
        yield publisher


@pytest.mark.parametrize(("k", "unit"), [(100, 1.0), (100, 1j), (3000, 1.0)])
async def test_both_kinds_of_subscriber_get_the_same_estimates(publisher, k, unit):
    encoder = Encoder("c", Shape(k, names(k), isinstance(unit, complex)))
    sent = [estimate(t, k, unit) for t in range(1, 10)]
    publisher.publish(encoder.frames(sent[0]))
    async with (
        aclosing(subscribe(publish=publisher.endpoint)) as dense,
        aclosing(subscribe(publish=publisher.endpoint, sparse=True)) as sparse,
    ):
        for one in sent:
            publisher.publish(encoder.frames(one))
            for estimates in (dense, sparse):
                assert (await anext(estimates)).as_json() == one.as_json()


async def test_a_sparse_link_costs_by_the_nonzeros_and_a_plain_one_gets_no_sparse_frame(publisher):
    encoder = Encoder("c", Shape(3000, names(3000)))
    publisher.publish(encoder.frames(estimate(1, 3000)))
    with Raw(publisher.endpoint, zmq.SUB) as plain, Raw(publisher.endpoint, zmq.SUB) as sparse:
        sparse.socket.subscribe(ASK_SPARSE)
        await plain.receive("estimate")
        assert (await sparse.receive("sparse_estimate"))["names"] == list(names(3000))
        for t in range(2, 8):
            publisher.publish(encoder.frames(estimate(t, 3000)))
        for t in range(2, 8):
            while (message := await sparse.receive())["t"] < t:
                pass
            assert len(msgpack.packb(message)) < 300 + 30 * (t % 4)
        while (message := await plain.receive())["t"] < 7:
            assert (message["type"], len(message["coef"])) == ("estimate", 8 * 3000)


async def test_names_that_come_later_reach_a_sparse_subscriber(publisher):
    publisher.publish(Encoder("c", Shape(100)).frames(estimate(1)))
    async with aclosing(subscribe(publish=publisher.endpoint, sparse=True)) as estimates:
        assert (await anext(estimates)).names[0] == "x0"
        encoder = Encoder("c", Shape(100, names(100)))
        for t in (2, 3):
            publisher.publish(encoder.frames(estimate(t)))
            assert (await anext(estimates)).names[0] == "column 0"


async def test_subscribers_that_come_and_go_do_not_disturb_one_that_stays(publisher):
    encoder = Encoder("c", Shape(100, names(100)))
    publisher.publish(encoder.frames(estimate(1)))
    async with aclosing(subscribe(publish=publisher.endpoint, sparse=True)) as estimates:
        await anext(estimates)
        for t in range(2, 60):
            async with aclosing(subscribe(publish=publisher.endpoint, sparse=t % 2)) as visitor:
                assert (await anext(visitor)).t == t - 1
            publisher.publish(encoder.frames(estimate(t)))
            assert (await anext(estimates)).t == t


@pytest.fixture
async def plain_publisher():
    """It matches prefixes as ZeroMQ does, like a center of the first release."""
    with zmq.asyncio.Context.instance().socket(zmq.XPUB) as socket:
        socket.linger, socket.xpub_verbose = 0, True
        socket.bind("tcp://127.0.0.1:0")
        yield socket


async def test_asking_a_center_that_has_no_sparse_frames_gets_dense_ones(plain_publisher):
    endpoint = plain_publisher.last_endpoint.decode()
    async with aclosing(subscribe(publish=endpoint, sparse=True)) as estimates:
        first = asyncio.ensure_future(anext(estimates))
        await plain_publisher.recv()
        await plain_publisher.send(*Encoder("c", Shape(100)).frames(estimate(1)))
        assert (await first).coef[7] == 1


async def test_a_subscriber_that_missed_the_names_asks_again(plain_publisher):
    endpoint = plain_publisher.last_endpoint.decode()
    frames = Encoder("c", Shape(100, names(100))).frames(estimate(1))
    async with aclosing(subscribe(publish=endpoint, sparse=True)) as estimates:
        first = asyncio.ensure_future(anext(estimates))
        for with_names in (False, True):
            while await plain_publisher.recv() != b"\x01" + ASK_SPARSE:
                pass
            await plain_publisher.send(*frames.sparse(with_names=with_names))
        assert (await first).names[0] == "column 0"


@pytest.mark.parametrize("model", ["b*", None])
async def test_a_center_without_feeds_is_an_error_only_if_a_model_is_named(
    plain_publisher, monkeypatch, model
):
    monkeypatch.setattr(inbox, "_ANSWER", 0.05)
    endpoint = plain_publisher.last_endpoint.decode()
    async with aclosing(subscribe(publish=endpoint, model=model, latest=True)) as estimates:
        first = asyncio.ensure_future(anext(estimates))
        while not (await asyncio.wait([first], timeout=0.05))[0]:
            await plain_publisher.send(*Encoder("c", Shape(100)).frames(estimate(1)))
    if model:
        with pytest.raises(ProtocolError, match="too old to hold named models"):
            first.result()
    else:
        assert first.result().t == 1


async def test_a_feed_that_has_lost_frames_gets_the_latest_of_every_model(monkeypatch):
    monkeypatch.setattr(publishing, "_BACKLOG_FRAMES", 400)
    encoders = [Encoder("c", Shape(1000), f"m{n}") for n in range(50)]
    with closing(Publisher("tcp://127.0.0.1:0")) as publisher:
        async with aclosing(subscribe(publish=publisher.endpoint, model="m*")) as estimates:
            publisher.publish(encoders[0].frames(estimate(1, 1000)))
            await anext(estimates)
            for encoder in encoders:
                for t in range(2, 101):
                    publisher.publish(encoder.frames(estimate(t, 1000)))
            seen = []
            while sum(t == 100 for t in seen) < len(encoders):
                seen.append((await anext(estimates)).t)
    assert len(seen) < 99 * len(encoders)


@pytest.mark.parametrize("damage", [{"features": 7}, {"support": b""}, {"names": ["a"]}])
def test_a_sparse_frame_whose_parts_do_not_fit_is_refused(damage):
    (frame,) = Encoder("c", Shape(100)).frames(estimate(1)).sparse(with_names=True)
    with pytest.raises(ProtocolError, match="do not fit"):
        read_estimate(decode(msgpack.packb(msgpack.unpackb(frame) | damage)))
