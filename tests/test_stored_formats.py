"""States that a release stored must open in every later one. Never regenerate these fixtures.

Each folder was left by SIGKILL part of the way through samples.csv, with a snapshot and a log.
The estimators have seen its first 300 rows.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from online_lasso import OnlineLasso, Settings
from tests.peers import free_endpoints, line, write_network

FIXTURES = Path(__file__).parent / "fixtures"
ESTIMATORS = FIXTURES / "v1" / "estimators"
SAVED = sorted(
    path for path in FIXTURES.glob("*/estimators/*.*") if path.stem not in ("shown", "values")
)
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


@pytest.mark.parametrize(
    "folder", sorted(FIXTURES.glob("*/peers-*")), ids=lambda path: "-".join(path.parts[-2:])
)
def test_peers_go_on_from_a_stored_state(processes, tmp_path, folder):
    shutil.copytree(folder, tmp_path / "peer-state")
    network = write_network(tmp_path / "network.toml", line("ab"), free_endpoints("ab"))
    _, mode, *early = folder.name.split("-")
    options = (*SOURCE, "--network", network, "--mode", mode, "--json")
    for peer in [processes.start("peer", *options, "--id", id) for id in "ab"]:
        first, *_, last = peer.finish().estimates()
        assert (first["t"] == 1) if early else (first["t"] >= 256)
        assert "resuming from" in peer.log
        assert (last["t"], last["samples"]) == (400, 800)
        np.testing.assert_allclose(last["coef"], EXPECTED, atol=0.02)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_a_saved_estimator_shows_the_same_and_goes_on(path):
    with path.open("rb") as file:
        pickled = path.suffix == ".pickle"
        model = pickle.load(file) if pickled else OnlineLasso.from_state(np.load(file))
    expected = json.loads(path.with_name("shown.json").read_text())[path.stem]
    shown = [model.coef_.tolist(), model.intercept_, model.noise_, model.error_, model.gap_]
    assert (model.t, shown) == (300, list(expected.values()))
    model.update_many(TABLE[300:, :-1], TABLE[300:, -1])
    assert model.t == 400
    np.testing.assert_allclose(model.coef_, EXPECTED, atol=0.02)


def test_pickled_settings_traces_and_estimates_load():
    settings, trace, estimate = pickle.loads((ESTIMATORS / "values.pickle").read_bytes())
    assert settings == Settings(forgetting=0.99)
    assert trace.coef.shape == (2, 6)
    assert (estimate.as_json()["coef"], estimate.names) == ([0, 1.5], ("a", "b"))
