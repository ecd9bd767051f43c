"""Going on without a peer that is gone for good."""

from contextlib import suppress

import numpy as np
import pytest

from fusion_store.errors import StateError
from online_lasso import OnlineLasso, Settings
from sensor_agent.peer import member
from sensor_agent.peer.network import Network
from tests.data import write_csv
from tests.peers import free_endpoints, line, lock_step, tables, write_network
from tests.processes import eventually
from tests.sensor_agent.peer.world import Killed, World

DATA = tables({"a": 90, "b": 90, "c": 20, "d": 90}, k=4)
OTHERS = {peer: table for peer, table in DATA.items() if peer != "b"}
LINKS = [*line("abcd"), ("a", "c")]


class PowerCut(Exception):
    pass


@pytest.fixture(autouse=True)
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr(member, "CHECKPOINT_EVERY", 8)


def run_until(world, t):
    """Stop all once the first has reached t, so that some may be a checkpoint behind."""

    def disturb(_):
        if any(host.shown and host.shown[-1]["t"] >= t for host in world.hosts.values()):
            raise PowerCut

    with suppress(PowerCut):
        world.run(disturb)
    for host in world.hosts.values():
        if host.node:
            host.stop()


@pytest.mark.parametrize("seed", range(8))
def test_the_others_agree_and_end_as_if_it_had_never_been_there(tmp_path, seed):
    model = Settings(mode=("paper", "auto")[seed % 2], forgetting=(1, 0.99)[seed // 2 % 2])
    run_until(World(seed, line("acdb"), DATA, model, tmp_path), (40, 45)[seed // 4])
    world, kills = World(seed, LINKS, DATA, model, tmp_path, lost="b"), []

    def disturb(host):
        if world.random.random() < 0.005 and len(kills) < 5:
            kills.append(host)
            raise Killed

    world.run(disturb)
    by_t = {}
    for estimate in (estimate for host in world.hosts.values() for estimate in host.shown):
        assert by_t.setdefault(estimate["t"], estimate) == estimate
    starts = {host.shown[0]["t"] for host in world.hosts.values()}
    assert starts == ({32, 40} if seed < 4 else {40})
    never = World(0, line("acd"), OTHERS, model, None)
    never.run()
    last, expected = by_t[90], never.hosts["a"].shown[-1]
    assert last["samples"] == expected["samples"] == 200
    assert last["noise"] == pytest.approx(expected["noise"], rel=0.02)
    np.testing.assert_allclose(last["coef"], expected["coef"], atol=0.01)


def test_a_state_that_went_on_without_a_peer_does_not_take_it_back(tmp_path):
    model = Settings(mode="paper")
    run_until(World(0, line("abcd"), DATA, model, tmp_path), 20)
    run_until(World(0, LINKS, DATA, model, tmp_path, lost="b"), 40)
    with pytest.raises(StateError, match="'b' listed as lost"):
        World(0, line("abcd"), DATA, model, tmp_path).hosts["a"].start()


@pytest.mark.parametrize(
    ("lost", "cause"), [("z", "unknown id 'z'"), ("b", "add a link"), ("abc", "every peer")]
)
def test_list_that_leaves_no_network_is_refused(lost, cause):
    with pytest.raises(ValueError, match=cause):
        Network.connect({peer: f"ipc://{peer}" for peer in "abc"}, line("abc"), lost)


@pytest.mark.slow
def test_operator_follows_the_logs_advice(processes, tmp_path):
    data = tables({"a": 700, "b": 700, "c": 700})
    network = write_network(tmp_path / "network.toml", line("abc"), free_endpoints("abc"))

    def start(peer, *options):
        file = write_csv(tmp_path / f"{peer}.csv", *data[peer])
        place = "--id", peer, "--network", network, "--timeout=2"
        return processes.start(
            "peer", file, "--target=y", "--mode=paper", "--json", *place, *options
        )

    a, b, c = start("a"), start("b"), start("c", "--rate=100")
    eventually(lambda: len(a.estimates()) > 260)
    c.kill()
    b.logged(r"(?s)waiting for peer 'c'.*put lost = ")
    for peer in (a, b):
        peer.terminate()
        peer.finish()
    network.write_text('lost = ["c"]\n' + network.read_text())
    assert "lists 'c' as lost" in start("c").refusal()
    a, b = start("a"), start("b")
    assert a.finish().output == b.finish().output
    G, y, sizes = lock_step({peer: data[peer] for peer in "ab"})
    expected = OnlineLasso.paper(G.shape[1]).trace(G, y, sizes).coef[-1]
    first, *_, last = a.estimates()
    assert (first["t"] >= 256, last["samples"]) == (True, 1400)
    np.testing.assert_allclose(last["coef"], expected, atol=1e-4)
