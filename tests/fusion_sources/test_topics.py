"""What messages may hold, and whose they are, with a real Mosquitto."""

import asyncio
import json
import logging
import struct

import pytest

from fusion_sources import SourceError
from fusion_sources.rows.joins import room
from fusion_sources.terms.recipe import Recipe
from tests.fusion_sources import test_mqtt
from tests.fusion_sources.reading import opened, said
from tests.fusion_sources.test_mqtt import subscribed
from tests.live import until

broker, pytestmark = test_mqtt.broker, test_mqtt.pytestmark


def listen(broker, caplog, messages, filter="#", **options):
    url = broker.url.replace("#", filter)
    return subscribed(url, caplog, lambda: broker.send(*messages), **options)


FLEETS = {
    "a key": (
        {"sensor": "id", "target": "lab/u.y", "columns": "lab/u.a"},
        lambda id, key, value: ("u", {"id": id, key: value}),
    ),
    "a level of the topic": (
        {"sensor": "+", "filter": "+/#", "target": "lab/+/y", "columns": "lab/+/a"},
        lambda id, key, value: (f"{id}/{key}", value),
    ),
    "a tag": (
        {"sensor": "id", "target": "lab/u.y", "columns": "lab/u.a"},
        lambda id, key, value: ("u", f"unit,id={id},hall={id * 2} {key}={value}"),
    ),
    "long": (
        {"sensor": "id", "long": "n,v", "target": "lab/u.y", "columns": "lab/u.a"},
        lambda id, key, value: ("u", {"id": id, "n": key, "v": value}),
    ),
}


@pytest.mark.parametrize("form", FLEETS)
async def test_devices_are_kept_apart(broker, caplog, form):
    options, message = FLEETS[form]
    values = [("p", "a", 1), ("q", "a", 2), ("q", "y", 20), ("p", "y", 10), ("r", "y", 30)]
    messages = [message(*own) for own in [*values, ("q", "y", 21)]]
    async with listen(broker, caplog, messages, **options) as (source, samples):
        assert await samples(3, named=True) == [["q", 2, 20], ["p", 1, 10], ["q", 2, 21]]
        assert "1 without a partner" in said(source)


async def test_message_without_a_sensor_serves_all_but_is_no_sample(broker, caplog):
    broker.send(("w", 5), retain=True)
    messages = [("u", {"id": 1, "y": 10}), ("u", {"y": 0}), ("w", 6), ("u", {"id": 2, "y": 20})]
    options = {"sensor": "id", "target": "lab/u.y", "columns": "lab/w"}
    async with listen(broker, caplog, messages, **options) as (source, samples):
        assert await samples(2, named=True) == [["1", 5, 10], ["2", 6, 20]]
        assert "1 without a sensor in lab/u.y" in said(source)


async def test_interval_of_a_silent_sensor_closes_by_the_clock(broker, caplog):
    messages = [("u", {"id": id, "a": a, "y": 2 * a}) for id, a in (("p", 1), ("q", 2))]
    async with listen(broker, caplog, messages, **FLEETS["a key"][0], every="200ms") as own:
        assert sorted(await own[1](2, named=True)) == [["p", 1, 2], ["q", 2, 4]]


async def test_sensors_stamp_by_their_own_clocks(broker, caplog):
    values = [("p", 9000, "a", 1), ("q", 5, "a", 2), ("p", 9001, "y", 10), ("q", 6, "y", 20)]
    messages = [("u", {"id": id, "up": up, key: value}) for id, up, key, value in values]
    async with listen(broker, caplog, messages, **FLEETS["a key"][0], time=["up"]) as own:
        assert sorted(await own[1](2, named=True)) == [["p", 1, 10], ["q", 2, 20]]


async def test_break_ends_the_values_of_every_sensor(broker, caplog):
    options, message = FLEETS["a key"]
    first = [message("q", "a", 2), message("p", "a", 1), message("p", "y", 10)]
    async with listen(broker, caplog, first, **options) as (_, samples):
        assert await samples(1) == [[1, 10]]
        broker.kill()
        broker.start()
        await until(lambda: caplog.text.count(": subscribed") == 2)
        broker.send(message("q", "y", 20), message("q", "a", 3), message("q", "y", 30))
        assert await samples(1) == [[3, 30]]


def test_wildcard_needs_a_filter_with_one(broker):
    with pytest.raises(SourceError, match=r"an MQTT filter that has a \+"):
        opened(broker.url, sensor="+")


@pytest.mark.parametrize("time", [[], ["time"]])
async def test_message_may_hold_several_points(broker, caplog, time):
    def points(n):
        forms = [f"air,room=a T={n}", f"meter y={10 * n}", f"air,room=b T={-n}"]
        return "t", "".join(f"{form} {1_700_000_000 + n}\n" for form in forms)

    options = {"target": "lab/t.y", "columns": "lab/t.air.a.T,lab/t.air.b.T", "time": time}
    async with listen(broker, caplog, [points(1), points(2)], **options) as (_, samples):
        assert await samples(2) == [[1, -1, 10], [2, -2, 20]]


async def test_list_of_named_values_is_a_long_table(broker, caplog):
    pack = json.dumps([{"n": "y", "v": 10, "u": "W"}, {"n": "a", "v": 1}, {"n": "", "v": 3}])
    options = {"target": "lab/d.y", "columns": "lab/d.a,lab/b", "long": "n,v"}
    async with listen(broker, caplog, [("b", 2), ("d", pack)], **options) as (source, samples):
        assert await samples(1) == [[1, 2, 10]]
        assert "1 without a name" in said(source)


@pytest.mark.parametrize(("filler", "columns"), [(1, "lab/box.g"), ("text", None)])
async def test_inventory_does_not_hide_other_names(broker, caplog, monkeypatch, filler, columns):
    monkeypatch.setattr(room, "MOST_NAMES", 5)
    messages = [("all", {f"k{k}": filler for k in range(9)}), ("box", {"g": [1, 2]}), ("y", 3)]
    async with listen(broker, caplog, messages, columns=columns) as (_, samples):
        assert await samples(1) == [[1, 2, 3]]


@pytest.mark.parametrize("payload", [struct.pack("<f", 21.5), b"\xa1aT\xf9M`", b"\x08\x96\x01"])
async def test_binary_payload_is_called_one(broker, caplog, payload):
    messages = [("camera", payload), ("a", "1 °C".encode()), ("y", payload), ("y", b"2\0")]
    async with listen(broker, caplog, messages) as (source, samples):
        assert await samples(1) == [[1, 2]]
        assert "1 with a binary payload in lab/y:" in said(source)
    told = [own.levelno for own in caplog.records if "has a binary payload" in own.message]
    assert told == [logging.INFO, logging.WARNING]


@pytest.mark.parametrize(
    ("recipe", "expected"),
    [
        (Recipe(columns=("a",), target="y"), [3, 6]),
        (Recipe(terms=('a*a, levels(mode, "eco")',), target="y"), [9, 1, 6]),
    ],
)
async def test_run_from_a_file_goes_on_with_topics(broker, caplog, recipe, expected):
    messages = [("other", 7), ("u", {"a": 3, "mode": "eco", "y": 6})]
    options = {"recipe": recipe, "target": "lab/u.y", "columns": None}
    async with listen(broker, caplog, messages, **options) as (source, samples):
        assert await samples(1) == [expected]
        assert source.names == tuple(own.name for own in recipe.features())


@pytest.mark.parametrize("every", [1, 4])
async def test_intervals_wait_for_a_late_target(broker, caplog, monkeypatch, every):
    monkeypatch.setattr("fusion_sources.rows.joins.topics._GRACE", 0.0)
    inputs = [("in", {"t": t, "a": t}) for t in range(40)]
    options = {"target": "lab/out.y", "columns": "lab/in.a", "time": ["t"], "every": f"{every}s"}
    first = [*inputs, ("out", {"t": 0, "y": 0})]
    async with listen(broker, caplog, first, **options) as (source, samples):
        reading = asyncio.ensure_future(samples(12 // max(2, every)))
        for t in range(2, 14, 2):
            await until(lambda: f": {40 + t // 2} values used" in said(source))  # noqa: B023
            broker.send(("out", {"t": t, "y": t}))
        expected = (
            [[t, t] for t in range(0, 12, 2)] if every == 1 else [[1.5, 1], [5.5, 5], [9.5, 9]]
        )
        assert (await reading)[: len(expected)] == expected
