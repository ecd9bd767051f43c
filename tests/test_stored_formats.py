"""States that a release stored must open in every later one. Never regenerate these fixtures.

Each was left by SIGKILL part of the way through samples.csv, with a snapshot and a log.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.peers import free_endpoints, line, write_network

FIXTURES = Path(__file__).parent / "fixtures"
SOURCE = (FIXTURES / "samples.csv", "--target", "y")
# Least squares on the true columns, which the estimate of a whole run is close to.
TABLE = np.loadtxt(SOURCE[0], delimiter=",", skiprows=1)
EXPECTED = np.zeros(6)
EXPECTED[[1, 4]] = np.linalg.lstsq(TABLE[:, [1, 4]], TABLE[:, -1])[0]


@pytest.mark.parametrize("mode", ["paper", "auto"])
def test_center_goes_on_from_a_version_1_state(processes, tmp_path, mode):
    shutil.copytree(FIXTURES / "v1" / f"center-{mode}", tmp_path / "state")
    center = processes.center("--state", "state", "--mode", mode)
    recovered = processes.last_estimate(center.endpoint, 1)
    agent = processes.run("agent", *SOURCE, "--id", "roof", "--center", center.endpoint)
    last = processes.last_estimate(center.endpoint, 400)
    assert (recovered["t"], last["samples"], last["names"]) == (300, 400, list("abcdef"))
    assert "resuming after row 300" in agent.log
    np.testing.assert_allclose([recovered["coef"], last["coef"]], [EXPECTED] * 2, atol=0.02)


@pytest.mark.parametrize("mode", ["paper", "auto"])
def test_peers_go_on_from_a_version_1_state(processes, tmp_path, mode):
    shutil.copytree(FIXTURES / "v1" / f"peers-{mode}", tmp_path / "peer-state")
    network = write_network(tmp_path / "network.toml", line("ab"), free_endpoints("ab"))
    options = (*SOURCE, "--network", network, "--mode", mode, "--json")
    for peer in [processes.start("peer", *options, "--id", id) for id in "ab"]:
        first, *_, last = peer.finish().estimates()
        assert first["t"] >= 256
        assert (last["t"], last["samples"]) == (400, 800)
        np.testing.assert_allclose(last["coef"], EXPECTED, atol=0.02)
