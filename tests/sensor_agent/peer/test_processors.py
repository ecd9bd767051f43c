"""Peers and ranks whose kernels are compiled for different processors, or by other releases."""

import numpy as np
import pytest

from online_lasso import Settings
from protocol.peer_messages import NATIVE
from sensor_agent.peer import member
from tests.data import write_csv
from tests.peers import free_endpoints, line, tables, write_network
from tests.processes import eventually
from tests.sensor_agent.peer.world import World

# No vectors wider than two numbers, and on x86 no fused multiplication and addition.
GENERIC = {"NUMBA_CPU_NAME": "generic"}
X = np.zeros(20)
X[[1, 7, 13]] = 1, -2, 0.5


@pytest.fixture
def files(tmp_path):
    """Columns so correlated that a difference of one rounding soon changes the exchanges."""
    random = np.random.default_rng(0)
    for peer in "ab":
        G = random.standard_normal((500, len(X))) + 3 * random.standard_normal((500, 1))
        write_csv(tmp_path / f"{peer}.csv", G, G @ X + 0.1 * random.standard_normal(500))
    write_network(tmp_path / "network.toml", line("ab"), free_endpoints("ab"))


def start(processes, peer, *arguments, env=None):
    place = "--id", peer, "--network", "network.toml"
    return processes.start(
        "peer", f"{peer}.csv", "--target=y", *place, "--json", *arguments, env=env
    )


@pytest.mark.slow
@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("model", [["--mode=auto"], ["--mode=paper", "--mu-decay=0.9"]])
def test_peers_on_two_instruction_sets_print_the_same_lines(processes, model):
    a, b = start(processes, "a", *model), start(processes, "b", *model, env=GENERIC)
    assert a.finish().output == b.finish().output
    last = a.estimates()[-1]
    assert last["t"] == 500
    assert np.argsort(np.abs(last["coef"]))[-3:].tolist() == [13, 1, 7]


@pytest.mark.slow
@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("mode", ["auto", "paper"])
def test_peers_with_complex_samples_do_so_too(processes, mode):
    options = "--simulate", "--complex", "--features=20", "--samples=300", f"--mode={mode}"
    a, b = (
        processes.start("peer", *options, "--network=network.toml", "--json", f"--id={id}", env=env)
        for id, env in (("a", None), ("b", GENERIC))
    )
    assert b.finish().output == a.finish().output
    assert a.estimates()[-1]["t"] == 300


@pytest.mark.slow
@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("moved", "ab")
def test_a_peer_may_come_back_on_another_processor(processes, moved):
    peers = {peer: start(processes, peer, "--rate=200") for peer in "ab"}
    eventually(lambda: len(peers[moved].estimates()) > 100)
    killed = peers.pop(moved)
    killed.kill()
    killed.wait()
    again = start(processes, moved, env=GENERIC).finish().estimates()
    (stayed,) = (peer.finish().estimates() for peer in peers.values())
    assert again[0]["t"] < len(killed.estimates()) < len(stayed) == 500
    assert again == stayed[-len(again) :]


@pytest.mark.slow
@pytest.mark.usefixtures("files")
def test_ranks_on_two_instruction_sets_finish(mpi):
    generic_rank_1 = """
import os
if os.environ["PMI_RANK"] == "1":
    os.environ["NUMBA_CPU_NAME"] = "generic"
from sparse_fusion.__main__ import main
main()
"""
    arguments = "a.csv", "b.csv", "--target=y", "--json", "--mode=auto"
    last = mpi(2, *arguments, program=("-c", generic_rank_1)).finish().estimates()[-1]
    assert last["t"] == 500
    np.testing.assert_allclose(last["coef"], X, atol=0.05)


@pytest.mark.parametrize("earlier", "abc")
def test_one_peer_of_an_earlier_release_makes_the_whole_run_native(earlier, monkeypatch, caplog):
    encode = member.encode

    def without_arithmetic(agreement):
        # Such a peer omits the key, from its own offer and from those that it passes on.
        return encode(agreement.model_copy(update={"arithmetic": NATIVE}))

    def disturb(host):
        old = host.config.id == earlier
        monkeypatch.setattr(member, "encode", without_arithmetic if old else encode)

    world = World(0, line("abc"), tables(dict.fromkeys("abc", 20)), Settings(mode="paper"), None)
    world.run(disturb)
    assert {host.member.agreement.arithmetic for host in world.hosts.values()} == {NATIVE}
    assert caplog.text.count("one kind of processor") == 3
    assert world.hosts["a"].shown == world.hosts["c"].shown
