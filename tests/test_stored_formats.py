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
from power_map import Site
from tests.peers import free_endpoints, line, write_network

FIXTURES = Path(__file__).parent / "fixtures"
ESTIMATORS, V3 = FIXTURES / "v1" / "estimators", FIXTURES / "v3"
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


def test_a_tracker_that_was_learning_a_delay_line_goes_on():
    with np.load(V3 / "recording.npz") as state:
        model = OnlineLasso.from_state(state)
    random = np.random.default_rng(0)
    G = np.lib.stride_tricks.sliding_window_view(random.standard_normal(1015), 16)[600:, ::-1]
    x = np.zeros(16)
    x[[3, 9]] = 1, -0.5
    np.testing.assert_allclose(model.coef_, x, atol=0.005)
    model.update_many(G, G @ x + 0.01 * random.standard_normal(400))
    assert model.t == 1000
    np.testing.assert_allclose(model.coef_, x, atol=0.005)


def test_version_3_took_idle_rows_for_a_recording_and_that_guess_is_dropped():
    with np.load(V3 / "recording.npz") as state:
        idle = {**state, "tracker.filters.head": 0 * state["tracker.filters.head"]}
    assert '"signal": false' in OnlineLasso.from_state(idle).export_state()["header"].item()


@pytest.mark.parametrize("name", ["auto", "tracking", "terms"])
def test_a_saved_fit_predicts_the_same(processes, name):
    shown = json.loads((V3 / "fits-shown.json").read_text())[name]
    done = processes.run("predict", SOURCE[0], "--model", V3 / "fits" / f"{name}.json", "--json")
    assert {key: done.estimates()[-1][key] for key in shown} == pytest.approx(shown, rel=1e-12)


def test_center_goes_on_from_a_stored_map_and_site(processes, tmp_path):
    shutil.copytree(V3 / "center-map", tmp_path / "state")
    center = processes.center("--state=state", "--site", V3 / "site.json", "--forgetting=0.9")
    found = processes.last_estimate(center.endpoint, 1)
    shown = json.loads((V3 / "map-shown.json").read_text())
    assert len(Site.load(V3 / "site.json").receivers) == 16
    assert (found["t"], found["samples"]) == (shown["t"], shown["samples"])
    places = [[(own["lat"], own["lon"]) for own in e["transmitters"]] for e in (found, shown)]
    np.testing.assert_allclose(*places, atol=2e-4)


def test_agent_goes_on_with_its_stored_lags(processes, tmp_path):
    shutil.copytree(V3 / "agent-state", tmp_path / "agent-state")
    header, *rows = SOURCE[0].read_text().splitlines(keepends=True)
    (tmp_path / "rest.csv").write_text("".join([header, *rows[300:]]))
    processes.center("--state=off", "--mode=paper", listen="ipc://center")
    options = "--id=roof", "--target=y", "--terms=b, e, lags(a, 2, 2), smooth(c, 5)"
    with (tmp_path / "rest.csv").open() as rest:
        agent = processes.run("agent", "-", *options, "--center=ipc://center", stdin=rest)
    # Only an agent that has read its history knows that there was a last run.
    assert "missed since the last run" in agent.log
