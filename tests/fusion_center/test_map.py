"""A center on a site."""

import asyncio
from contextlib import AsyncExitStack

import numpy as np
import pytest

from fusion_arrays.samples import Samples
from fusion_center import CenterConfig
from fusion_center.durability.ledger import Ledger
from fusion_center.durability.run import Run
from fusion_center.monitoring.overview import Overview
from fusion_center.update import Block
from fusion_store.errors import StateError
from online_lasso import Settings
from power_map import PowerMap, Site
from power_map.simulation import Town
from power_map.site import POSITION
from protocol.errors import ProtocolError
from protocol.estimate import Estimate
from protocol.shape import Shape
from sensor_agent import Sensor
from tests.live import center, estimate_with
from tests.maps import EAST, WEST, metres_between, town_site


def map_center(forgetting=1.0, **options):
    return center(**{"site": town_site(), "model": Settings(forgetting=forgetting)} | options)


async def send(endpoint, snapshots):
    names, positions, power = map(np.array, zip(*snapshots, strict=True))
    async with AsyncExitStack() as stack:
        sensors = [await stack.enter_async_context(Sensor(endpoint, str(id))) for id in names[0]]
        await asyncio.gather(
            *(sensor.send_many(positions[:, i], power[:, i]) for i, sensor in enumerate(sensors))
        )


@pytest.mark.parametrize("truth", [[], [WEST, EAST]])
async def test_a_subscriber_gets_the_map_that_the_library_gives(truth):
    town, model = Town(), PowerMap(town_site())
    snapshots = [town.readings(truth) for _ in range(5)]
    for names, positions, power in snapshots:
        model.update(positions, power, names)
    async with map_center() as running:
        await send(running.listen, snapshots)
        estimate = await estimate_with(running.listen, 80)
    assert len(estimate.transmitters) == len(truth)
    assert estimate.transmitters == model.transmitters_
    assert np.array_equal(estimate.coef, model.coef_)
    assert Estimate.from_json(estimate.as_json()).transmitters == estimate.transmitters


def events_of(snapshots):
    events, overview = [], Overview()
    overview.tell = events.extend
    run = Run(Ledger("run", Shape(2)), Settings(forgetting=0.7), town_site(), overview=overview)
    for names, positions, power in snapshots:
        run.observe(run.apply([Block.of(tuple(names.tolist()), [Samples(positions, power)])]))
    return events


def test_readings_off_the_map_are_a_concern():
    names, positions, power = Town().readings([WEST])
    (event,) = events_of([(names, positions, power), *[(names, 0 * positions, power)] * 7])
    assert event.kind == "many_set_aside"
    assert "guard" not in event.text


def test_a_broken_receiver_that_is_switched_off_is_not_taken_back():
    town = Town()
    snapshots = [town.readings([WEST]) for _ in range(25)]
    for _, _, power in snapshots:
        power[0] = -30
    snapshots[10:] = [[column[1:] for column in snapshot] for snapshot in snapshots[10:]]
    own = [event.kind for event in events_of(snapshots) if event.sensor == snapshots[0][0][0]]
    assert own == ["left_out"]


async def test_a_restart_keeps_the_map_and_may_change_the_forgetting(tmp_path):
    town, options = Town(), {"state": tmp_path, "wait": float("inf"), "sensors": 16}
    async with map_center(**options) as running:
        await send(running.listen, [town.readings([WEST]) for _ in range(20)])
        before = await estimate_with(running.listen, 320)
    async with map_center(0.5, **options) as running:
        assert running.estimate().as_json() == before.as_json()
        await send(running.listen, [town.readings([EAST]) for _ in range(20)])
        (after,) = (await estimate_with(running.listen, 640)).transmitters
    assert metres_between(after, EAST) < 250


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [("town", "other", "another --site"), ("town", None, "a --site"), (None, "town", "without")],
)
async def test_a_state_is_bound_to_its_site(tmp_path, first, second, cause):
    sites = {"town": town_site(), "other": Site(grid=town_site().grid), None: None}
    async with map_center(state=tmp_path, site=sites[first]):
        pass
    with pytest.raises(StateError, match=cause):
        async with map_center(state=tmp_path, site=sites[second]):
            pass


@pytest.mark.parametrize(
    ("on_site", "names", "g", "cause"),
    [
        (True, None, [1, 2, 3], "give an agent --site"),
        (True, ["a", "b"], [1, 2], "give an agent --site"),
        (False, POSITION, WEST, "give the center --site"),
    ],
)
async def test_readings_and_other_samples_are_not_mixed_up(on_site, names, g, cause):
    async with map_center(site=town_site() if on_site else None) as running:
        with pytest.raises(ProtocolError, match=cause):
            async with Sensor(running.listen, "roof-1", names=names) as sensor:
                await sensor.send(g, -80)


async def test_a_broken_receiver_and_unusable_readings_are_logged(caplog):
    names, positions, power = Town().readings([WEST])
    power[3], positions[5], power[6] = -10, 0, 1e99
    async with map_center() as running:
        await send(running.listen, [(names, positions, power)])
        estimate = await estimate_with(running.listen, 16)
    assert (len(estimate.transmitters), estimate.set_aside) == (1, 2)
    assert "'roof-3' is flagged and left out" in caplog.text
    assert "'roof-5': 1 of its 1 samples set aside so far (1 off the map" in caplog.text


@pytest.mark.parametrize(
    "options",
    [{"model": Settings(mode="paper")}, {"model": Settings(guard=False)}, {"features": 2}],
)
def test_options_that_a_map_cannot_honour_are_refused(options):
    with pytest.raises(ValueError, match="does not go with --site"):
        CenterConfig(site=town_site(), **options)
