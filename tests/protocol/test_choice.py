"""Clients that are given several centers."""

import pytest

from protocol import endpoints
from sensor_agent import Sensor
from tests.data import sparse_samples
from tests.live import center, estimate_with
from tests.processes import free_endpoint

G, Y, _ = sparse_samples(0, (20, 3))


def test_commas_part_endpoints_but_not_a_path():
    assert endpoints.several("tcp://a:1, tcp://b:1,ipc://x,y") == [
        "tcp://a:1",
        "tcp://b:1",
        "ipc://x,y",
    ]
    assert endpoints.publishing("tcp://a:1,tcp://b:7") == "tcp://a:2,tcp://b:8"
    with pytest.raises(ValueError, match="is not an endpoint"):
        Sensor("tcp://a:1,b:1")


@pytest.mark.parametrize("model", [None, "b7"])
@pytest.mark.parametrize("order", ["{0},{1}", "{1},{0}"])
async def test_clients_find_the_center_that_answers(order, model):
    async with center() as c:
        both = order.format(c.listen, free_endpoint())
        async with Sensor(both, model=model) as sensor:
            await sensor.send_many(G, Y)
        assert (await estimate_with(both, len(Y), model=model)).samples == len(Y)
