"""Keys, rights, and a sensor that ignores flow control."""

import stat
from contextlib import aclosing

import numpy as np
import pytest

from fusion_center import CenterConfig
from fusion_center.decisions.core import Core
from fusion_center.durability.run import Runs
from online_lasso import Settings
from protocol.codec import encode
from protocol.keys import Access, KeyPair
from protocol.limits import Limits
from protocol.messages import Hello
from protocol.samples import pack_samples
from sensor_agent import Credentials, ProtocolError, Sensor, subscribe
from sensor_agent.asking import remove_model
from tests.data import record
from tests.live import center, estimate_with
from tests.processes import Processes


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("security")
    north = "north --send * --subscribe --remove --model-name north/*"
    with Processes(folder) as processes:
        for words in ("center", "stranger", "roof --send roof-*", "viewer --subscribe", north):
            processes.run("keygen", *words.split())
    return folder / "keys"


def keyed_center(keys):
    return center(access=Access.load(keys / "center.key_secret", keys / "allow.toml"))


def credentials(keys, name, server="center"):
    return name and Credentials.load(keys / f"{name}.key_secret", keys / f"{server}.key")


async def send_one(endpoint, id, credentials, model=None):
    async with Sensor(endpoint, id, credentials=credentials, model=model) as sensor:
        await sensor.send([1.0], 1.0)


@pytest.mark.parametrize(
    ("name", "server", "id", "cause"),
    [
        (None, "center", "roof-1", "requires a key"),
        ("stranger", "center", "roof-1", "not on its allow-list"),
        ("viewer", "center", "roof-1", "may only subscribe"),
        ("roof", "center", "cellar", "may not send as 'cellar'"),
        ("roof", "stranger", "roof-1", "public key is not the one given"),
    ],
)
@pytest.mark.slow
async def test_client_without_the_right_cannot_send_and_is_told_why(keys, name, server, id, cause):
    async with keyed_center(keys) as c:
        with pytest.raises(ProtocolError, match=cause):
            await send_one(c.listen, id, credentials(keys, name, server))
        await send_one(c.listen, "roof-2", credentials(keys, "roof"))
    assert c.estimate().samples == 1


@pytest.mark.parametrize(
    ("name", "cause"), [(None, "requires a key"), ("stranger", "allow-list"), ("roof", "right")]
)
async def test_client_without_the_right_cannot_subscribe(keys, name, cause):
    async with keyed_center(keys) as c:
        await send_one(c.listen, "roof-1", credentials(keys, "roof"))
        with pytest.raises(ProtocolError, match=cause):
            await estimate_with(c.listen, 1, credentials=credentials(keys, name))


async def test_keyed_client_is_told_that_the_center_has_no_keys(keys):
    async with center() as c:
        with pytest.raises(ProtocolError, match="uses no keys"):
            await send_one(c.listen, "roof-1", credentials(keys, "roof"))


@pytest.mark.slow
def test_keyed_set_up_works_from_the_command_line(processes, keys):
    def client(name):
        return "--key", keys / f"{name}.key_secret", "--center-key", keys / "center.key"

    access = "--key", keys / "center.key_secret", "--allow", keys / "allow.toml"
    center = processes.center("--mode", "paper", *access)
    agent = "agent", "--simulate", "--samples", 5, "--id", "roof-1", "--center", center.endpoint
    assert "requires a key" in processes.start(*agent).refusal()
    processes.run(*agent, *client("roof"))
    assert processes.last_estimate(center.endpoint, 5, *client("viewer"))["samples"] == 5


def test_secret_keys_are_private_and_never_overwritten(processes, keys, tmp_path):
    secret = keys / "roof.key_secret"
    before = secret.read_bytes()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert "already" in processes.start("keygen", "roof", "--dir", keys).refusal()
    assert secret.read_bytes() == before
    exposed = tmp_path / "exposed.key_secret"
    exposed.write_bytes(before)
    exposed.chmod(0o644)
    with pytest.raises(ValueError, match="chmod 600"):
        KeyPair.load(exposed)


@pytest.mark.slow
async def test_rights_reach_only_the_models_that_they_name(keys):
    north, roof = credentials(keys, "north"), credentials(keys, "roof")
    async with keyed_center(keys) as c:
        for model in (None, "south/a"):
            await send_one(c.listen, "roof-1", roof, model)
            with pytest.raises(ProtocolError, match=r"may not send to .*, only to north/\*"):
                await send_one(c.listen, "s", north, model)
            with pytest.raises(ProtocolError, match="no right to the"):
                await estimate_with(c.listen, 0, credentials=north, model=model)
        async with aclosing(subscribe(c.listen, credentials=north, model="*")) as estimates:
            for model in ("north/a", "north/b"):
                await send_one(c.listen, "roof-1", roof, "south/a")
                await send_one(c.listen, "s", north, model)
                assert (await anext(estimates)).model == model
        for key, model in ((north, "south/a"), (roof, "north/a")):
            with pytest.raises(ProtocolError, match="no right to remove"):
                await remove_model(c.listen, model, key)
        await remove_model(c.listen, "north/a", north)
        assert c.estimate("north/a") is None


def test_sensor_that_ignores_flow_control_fills_only_its_own_window():
    runs = Runs("center", Settings())
    ledger = runs[""].ledger
    core = Core(CenterConfig(sensors=3, limits=Limits(max_queued=2**16)), runs, 0.0)
    rows = np.ones((10, 8))
    for id in ("flood", "polite"):
        core.handle(id.encode(), encode(Hello(id=id, session=id)), 0.0)
    for seq in range(0, 10_000, 10):
        core.handle(b"flood", encode(pack_samples(seq, record(rows))), 0.0)
    core.handle(b"polite", encode(pack_samples(0, record(rows))), 0.0)
    assert 0 < ledger.queued("flood") * rows[0].nbytes <= 2**15
    assert ledger.queued("polite") == 10
    assert core.take_replies()[0][1].code == "window"


def test_connection_is_good_only_for_the_key_that_said_hello(keys):
    access = Access.load(keys / "center.key_secret", keys / "allow.toml")
    roof, viewer = (credentials(keys, name).own.public.decode() for name in ("roof", "viewer"))
    core = Core(CenterConfig(access=access), Runs("center", Settings()), 0.0)
    core.handle(b"routing id", encode(Hello(id="roof-1", session="1")), 0.0, roof)
    core.handle(b"routing id", encode(pack_samples(0, record(np.ones((1, 2))))), 0.0, viewer)
    assert core.take_replies()[0][1].code == "no_hello"
    assert not core.runs[""].ledger.queues
