"""Bad input gets an error at its sender, and costs nobody else anything."""

import msgpack
import numpy as np
import pytest

from online_lasso import Settings
from protocol.limits import Limits
from sensor_agent import ProtocolError, Sensor
from tests.data import sparse_samples
from tests.live import Raw, center, estimate_with
from tests.oracle import Oracle

G, Y, _ = sparse_samples(0, (20, 3))


def batch(g=(1, 2, 3), y=(1,), **fields):
    arrays = {"g": np.array(g, "<f8").tobytes(), "y": np.array(y, "<f8").tobytes()}
    return [msgpack.packb({"v": 1, "type": "samples", "seq": 0} | arrays | fields)]


@pytest.mark.parametrize(
    ("frames", "code", "cause"),
    [
        (batch(g=[1, 2]), "length", "2 values a sample, expected K = 3"),
        (batch(y=[]), "length", "y has 0 bytes"),
        (batch(g=[1, 2, 3, 4, np.nan, 6], y=[1, 2]), "value", "g[1] of sample 1"),
        (batch(y=[-np.inf]), "value", "infinity"),
        (batch(y=[2e100]), "value", "beyond 1e+100"),
        (batch(g=range(6), y=[1, 2], complex=True), "mismatch", "complex"),
        (batch(v=2), "version", "version 2"),
        (batch(seq=-1), "invalid", "seq"),
        (batch(seq=5), "gap", "from number 0"),
        (batch(type="estimate"), "invalid", "estimate"),
        (batch(g=np.ones(3 * 20_000), y=np.ones(20_000)), "window", "flow-control"),
        (batch(g=np.ones(3 * 40_000), y=np.ones(40_000)), "limit", "--max-message-mib"),
        ([b"\xc1 not msgpack"], "unreadable", "unreadable"),
        ([b""], "unreadable", "unreadable"),
        (batch() * 2, "unreadable", "single frame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_bad_message_is_refused_with_its_cause(frames, code, cause):
    limits = Limits(max_message=2**20)
    async with center(wait=0, limits=limits) as c, Sensor(c.listen, "good") as good:
        await good.send_many(G[:10], Y[:10])
        await good.flush()
        with Raw(c.listen) as bad:
            await bad.hello("bad")
            await bad.socket.send_multipart(frames)
            error = await bad.receive("error")
            await bad.samples(0, G[10:11], Y[10:11])
            await estimate_with(c.listen, 11)
        await good.send_many(G[11:], Y[11:])
        last = await estimate_with(c.listen, 20)
    assert error["code"] == code
    assert cause in error["message"]
    np.testing.assert_allclose(last.coef, Oracle(3).trajectory(G, Y)[-1], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("g", "y", "cause"),
    [
        ([1, 2], 1, "wrong length"),
        ([1, np.nan, 3], 1, "NaN"),
        ([1, 2, 3], 1e101, "beyond"),
        ([1, 2, 3j], 1, "complex"),
        (["1", "2", "3"], 1, "numbers"),
        ([[1, 2, 3]], [1], "shape"),
    ],
)
async def test_sensor_raises_on_a_bad_sample_and_goes_on(g, y, cause):
    async with center() as c:
        async with Sensor(c.listen) as sensor:
            await sensor.send(G[0], Y[0])
            with pytest.raises(ValueError, match=cause):
                await sensor.send(g, y)
            await sensor.send(G[1], Y[1])
        assert (await estimate_with(c.listen, 2)).t == 2


@pytest.mark.parametrize(
    ("options", "g", "cause"),
    [
        ({}, np.ones(20_001), "past the limit of 20000"),
        ({"limits": Limits(max_features=10**6)}, np.ones(10**6), "GiB of memory"),
        ({"features": 4}, np.ones(3), "K = 4"),
        ({"model": Settings(mode="paper", nonnegative=True)}, np.ones(4) * 1j, "nonnegative"),
    ],
)
async def test_first_sensor_that_does_not_fit_fixes_nothing(options, g, cause):
    async with center(**options) as c:
        with pytest.raises(ProtocolError, match=cause):
            async with Sensor(c.listen) as sensor:
                await sensor.send(g, 1.0)
        async with Sensor(c.listen) as sensor:
            await sensor.send(np.ones(4), 1.0)
        assert len((await estimate_with(c.listen, 1)).coef) == 4


async def test_sensor_past_the_limit_is_refused_until_one_leaves():
    async with center(limits=Limits(max_sensors=1)) as c:
        async with Sensor(c.listen, "a"):
            with Raw(c.listen) as raw:
                assert "--max-sensors" in (await raw.hello("b"))["message"]
        with Raw(c.listen) as raw:
            assert (await raw.hello("b"))["type"] == "welcome"
