"""Peers on real sockets, in one event loop."""

import asyncio
import shutil
from contextlib import aclosing
from dataclasses import dataclass, replace

import pytest
import zmq

from fusion_sources import Batch
from fusion_sources.simulation import Simulation
from online_lasso import Settings
from protocol import endpoints
from protocol.channel import Client
from protocol.codec import decode
from protocol.keys import Access, Credentials, KeyPair, Rights
from protocol.limits import Limits
from protocol.peer_messages import SUM_HEADER
from sensor_agent import subscribe
from sensor_agent.peer.config import PeerConfig
from sensor_agent.peer.network import Network
from sensor_agent.peer.service import run_peer
from tests.peers import assert_equals_center, free_endpoints, line, tables
from tests.processes import free_endpoint

PAPER = Settings(mode="paper")
NAMES = tuple("uvwxyz")
DATA = tables({"a": 30, "b": 20, "c": 25})


@dataclass
class Table:
    G: object
    y: object
    names: tuple | None = None
    replayable = True
    features = property(lambda self: self.G.shape[1])
    complex = property(lambda self: self.G.dtype.kind == "c")

    def batches(self):
        yield Batch(self.G, self.y)

    def report(self):
        return []


class Peers:
    """Peers on a line. Of three, b is the root."""

    def __init__(self, data, folder):
        self.data, self.folder, self.shown, self.tasks = data, folder, {}, []
        self.network = Network.connect(free_endpoints(data), line([*data]))

    def start(self, peer, source=None, **options):
        options = {"network": self.network, "model": PAPER, "state": self.folder / peer} | options
        config, shown = PeerConfig(id=peer, timeout=2, **options), []
        self.shown[peer] = shown
        source = source or Table(*self.data[peer], NAMES)
        work = run_peer(config, source, lambda estimate: shown.append(estimate.as_json()))
        self.tasks.append(asyncio.create_task(work))
        return self.tasks[-1]

    async def run(self, **options):
        """Run every peer, each with its own options. Return what each returned or raised."""
        tasks = [self.start(peer, **options.get(peer, {})) for peer in self.data]
        return await asyncio.gather(*tasks, return_exceptions=True)

    async def reach(self, peer, t):
        while len(self.shown[peer]) < t:
            await asyncio.sleep(0.01)

    async def stop(self, *tasks):
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@pytest.fixture
async def peers(tmp_path):
    group = Peers(DATA, tmp_path)
    yield group
    await group.stop(*group.tasks)


async def test_a_link_carries_2k_plus_2_numbers_each_way_an_instance(tmp_path):
    k, instances, counts = 40, 300, {"up": 0, "down": 0}
    peers = Peers(tables({"a": instances, "b": instances}, k), tmp_path)
    host, port = endpoints.split(peers.network.endpoints["a"])

    async def copy(reader, writer, way):
        try:
            while data := await reader.read(2**16):
                counts[way] += len(data)
                writer.write(data)
        finally:
            writer.close()

    async def relay(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(host, port)
        copies = copy(reader, far_writer, "up"), copy(far_reader, writer, "down")
        await asyncio.gather(*copies, return_exceptions=True)

    async with await asyncio.start_server(relay, host, 0) as tap:
        tapped = {"a": f"tcp://{host}:{tap.sockets[0].getsockname()[1]}"}
        network = replace(peers.network, endpoints=peers.network.endpoints | tapped)
        a, b = ({"source": Table(*peers.data[peer])} for peer in "ab")
        assert await peers.run(a=a, b=b | {"network": network}) == [instances] * 2
    # Two frames an instance. ZeroMQ puts 9 bytes before the long one, and 2 before the short.
    exact = instances * (8 * (2 * k + 2) + 2 * SUM_HEADER.size + 11)
    for count in counts.values():
        # Greetings, the closing round and signs of life come to less than one more number.
        assert 0 < count - exact < 8 * instances


async def test_columns_are_matched_by_name_and_take_the_first_ids_order(peers):
    (Gb, yb), (Gc, yc) = DATA["b"], DATA["c"]
    b, c = Table(Gb, yb), Table(Gc[:, ::-1], yc, NAMES[::-1])
    assert await peers.run(b={"source": b}, c={"source": c}) == [30] * 3
    assert peers.shown["a"] == peers.shown["b"] == peers.shown["c"]
    assert peers.shown["c"][0]["names"] == [*NAMES]
    assert_equals_center(peers.shown["c"], DATA, PAPER)


async def test_complex_peers_follow_the_center(tmp_path):
    peers = Peers(tables({"a": 30, "b": 20}, dtype=complex), tmp_path)
    await peers.run()
    assert_equals_center(peers.shown["b"], peers.data, PAPER)


async def test_a_network_of_one_peer_runs(tmp_path):
    peers = Peers(tables({"a": 30}), tmp_path)
    await peers.run()
    assert_equals_center(peers.shown["a"], peers.data, PAPER)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": replace(PAPER, forgetting=0.9)}, "forgetting 1.0 and 0.9"),
        ({"model": Settings()}, "(mode paper and auto)"),
        ({"source": Table(*DATA["c"], tuple("uvwxyq"))}, "missing 'z', unexpected 'q'"),
        ({"source": Simulation(features=7)}, "7 features"),
        ({"source": Simulation(features=6, complex=True)}, "complex"),
    ],
)
async def test_peers_that_differ_all_fail_before_a_step_and_can_try_again(peers, options, cause):
    errors = await peers.run(c=options)
    assert all(isinstance(error, ValueError) and cause in str(error) for error in errors), errors
    assert not any(peers.shown.values())
    assert await peers.run() == [30] * 3


async def test_names_that_differ_are_found_across_a_peer_without_names(peers):
    b, c = Table(*DATA["b"]), Table(*DATA["c"], tuple("uvwxyq"))
    errors = await peers.run(b={"source": b}, c={"source": c})
    assert all("'c' does not fit 'a'" in str(error) for error in errors)


async def test_peers_with_different_links_are_refused(peers):
    other = Network.connect(peers.network.endpoints | {"d": free_endpoint()}, line("abcd"))
    errors = await peers.run(a={"network": other})
    assert all("networks of peers 'a' and 'b' differ" in str(error) for error in errors)


@pytest.mark.parametrize("lost", ["a", "b"])
async def test_a_peer_without_its_state_is_refused_and_the_run_waits(peers, tmp_path, lost):
    tasks = {peer: peers.start(peer, rate=10 if peer == lost else None) for peer in DATA}
    await peers.reach(lost, 3)
    await peers.stop(tasks.pop(lost))
    with pytest.raises(ValueError, match=f"peer '{lost}' came without its state"):
        await peers.start(lost, state=None)
    with pytest.raises(ValueError, match=r"options of peers .* differ"):
        await peers.start(lost, state=None, model=Settings())
    assert await asyncio.gather(peers.start(lost), *tasks.values()) == [30] * 3
    assert_equals_center(peers.shown["c"], DATA, PAPER)


async def test_a_state_is_refused_for_other_options_data_or_ids(peers, tmp_path):
    await peers.run()
    G, y = DATA["a"]
    shutil.copytree(tmp_path / "b", tmp_path / "copy")
    for options, cause in [
        ({"model": replace(PAPER, mu_decay=0.5)}, r"other model options \(mu_decay 1.0\)"),
        ({"source": Table(G, y + 1, NAMES)}, "does not begin with the 30 samples"),
        ({"source": Table(G, y, NAMES[::-1])}, "other columns"),
        ({"state": tmp_path / "copy"}, "belongs to peer 'b'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            await peers.start("a", **options)


async def test_a_finished_run_shows_its_last_estimate_again(peers):
    await peers.run()
    last = peers.shown["a"][-1]
    assert await peers.run() == [30] * 3
    assert all(shown == [last] for shown in peers.shown.values())


@pytest.mark.parametrize(
    ("limits", "flag"),
    [
        (Limits(max_features=5), "--max-features"),
        (Limits(max_sensors=2), "--max-sensors"),
        (Limits(max_message=100), "--max-message-mib"),
    ],
)
async def test_limits_hold(peers, limits, flag):
    with pytest.raises(ValueError, match=flag):
        await peers.start("a", limits=limits)


async def test_stray_bytes_are_answered_and_disturb_nobody(peers):
    root = peers.start("b")
    stranger = Client(zmq.DEALER, peers.network.endpoints["b"], None)
    stranger.socket.send_multipart([b"two", b"frames"])
    stranger.send(b"\xc1")
    while not stranger.readable():
        await stranger.wait(1)
    assert decode(stranger.receive()).code == "unreadable"
    stranger.close()
    assert await asyncio.gather(root, peers.start("a"), peers.start("c")) == [30] * 3


async def test_an_endpoint_beyond_loopback_needs_keys_or_consent(peers):
    with pytest.raises(ValueError, match="--insecure"):
        PeerConfig(id="a", network=peers.network, listen="tcp://0.0.0.0:1")


def keys_for(*names):
    pairs = {name: KeyPair(*zmq.curve_keypair()) for name in names}
    entries = [
        Rights(key=pair.public.decode(), send=[name], subscribe=name == "viewer")
        for name, pair in pairs.items()
    ]
    rights = {entry.key: entry for entry in entries}
    return {name: Access(pair, rights) for name, pair in pairs.items()}


async def test_peers_with_keys_sum_and_publish(peers):
    keys, publish = keys_for(*DATA, "viewer"), free_endpoint()
    tasks = [peers.start(peer, access=keys[peer], rate=50) for peer in "bc"]
    tasks.append(peers.start("a", access=keys["a"], publish=publish, rate=20))
    credentials = Credentials(keys["viewer"].own, keys["a"].own.public)
    async with aclosing(subscribe(publish=publish, credentials=credentials)) as estimates:
        seen = await anext(estimates)
    assert await asyncio.gather(*tasks) == [30] * 3
    assert seen.as_json() == peers.shown["c"][seen.t - 1]


async def test_a_key_serves_only_for_its_own_id(peers):
    keys = keys_for(*DATA)
    root = peers.start("b", access=keys["b"])
    with pytest.raises(ValueError, match="does not let this key send as 'a'"):
        await peers.start("a", access=keys["c"])
    assert not root.done()


async def test_a_peer_without_a_key_is_told_so(peers):
    root = peers.start("b", access=keys_for(*DATA)["b"])
    with pytest.raises(ValueError, match=r"refuses the connection.*--key"):
        await peers.start("a")
    assert not root.done()
