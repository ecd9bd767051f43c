"""`peer --weight`, as real processes."""

from dataclasses import replace

import numpy as np
import pytest

from online_lasso import OnlineLasso, Settings
from protocol.errors import ProtocolError
from protocol.peer_messages import NATIVE
from sensor_agent.peer import member
from tests.peers import free_endpoints, line, tables, write_network
from tests.processes import eventually
from tests.sensor_agent.peer.world import World

OPTIONS = "--target=y", "--mode=paper", "--json"


@pytest.fixture
def expected(tmp_path):
    """Write two files, with their columns in different orders. Return a center's estimate."""
    random = np.random.default_rng(0)
    G, weights = random.standard_normal((400, 2, 2)), 10 ** random.uniform(-1, 1, (400, 2))
    y = G @ [2, -1] + random.standard_normal((400, 2)) / np.sqrt(weights)
    for peer, (name, order) in enumerate([("a", [0, 1, 2, 3]), ("b", [3, 2, 1, 0])]):
        table = np.c_[G[:, peer], weights[:, peer], y[:, peer]]
        table = np.insert(table, 7 * (peer + 1), [1, 1, 0, 50], axis=0)
        header = ",".join(np.array([*"uvwy"])[order])
        np.savetxt(
            tmp_path / f"{name}.csv", table[:, order], "%.17g", ",", header=header, comments=""
        )
    write_network(tmp_path / "network.toml", line("ab"), free_endpoints("ab"))
    center = OnlineLasso.paper(2)
    center.update_many(G, y, weight=weights)
    return center.coef_


@pytest.mark.slow
def test_weights_count_as_at_a_center_and_survive_a_kill(processes, expected):
    def start(peer, *more):
        place = f"--id={peer}", "--network=network.toml"
        return processes.start("peer", f"{peer}.csv", *OPTIONS, *place, *more)

    a, b = start("a", "--weight=w"), start("b", "--weight=w", "--rate=100")
    eventually(lambda: len(a.estimates()) > 20)
    a.kill()
    a.wait()
    assert "made with --weight" in start("a", "--columns=u,v").refusal()
    again, last = start("a", "--weight=w").finish(), b.finish().estimates()[-1]
    assert (again.estimates()[-1], last["samples"]) == (last, 800)
    np.testing.assert_allclose(last["coef"], expected, atol=1e-9)


def test_a_run_with_a_peer_of_an_earlier_release_takes_no_weights(monkeypatch):
    monkeypatch.setattr(member, "PORTABLE", NATIVE)
    world = World(0, line("ab"), tables(dict.fromkeys("ab", 5)), Settings(mode="paper"), None)
    world.hosts["a"].config = replace(world.hosts["a"].config, weights=True)
    with pytest.raises(ProtocolError, match="--weight needs this release"):
        world.run()


@pytest.mark.slow
def test_ranks_take_weights(mpi, expected):
    last = mpi(2, "a.csv", "b.csv", *OPTIONS, "--weight=w").finish().estimates()[-1]
    np.testing.assert_allclose(last["coef"], expected, atol=1e-9)
