"""The commands of the live service, as real processes."""

import shlex
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
import yaml

from fusion_sources.simulation import Simulation
from tests.data import ROOT, shared, sparse_samples, write_csv
from tests.oracle import Oracle
from tests.processes import eventually, free_endpoint, free_port

LOCK_STEP = ("--mode", "paper", "--wait", "inf", "--sensors")


@pytest.mark.slow
def test_four_beijing_stations_equal_fit(processes):
    files = sorted(shared("beijing").glob("*.csv"))
    task = ("--target", "PM2.5", "--columns", "PM10,SO2,NO2,CO,O3,TEMP,PRES,DEWP,RAIN,WSPM")
    center = processes.center(*LOCK_STEP, 4)
    agents = [processes.start("agent", file, *task, "--center", center.endpoint) for file in files]
    (fitted,) = processes.run("fit", *files, *task, "--mode", "paper", "--json").estimates()
    for agent in agents:
        agent.finish()
    live = processes.last_estimate(center.endpoint, fitted["t"])
    assert live["samples"] == 125_868
    # The agents send no times, so the center's is that of arrival, which fit cannot know.
    assert live | {"time": None} == fitted


def test_simulated_agents_follow_the_oracle_and_watch_sees_every_t(processes):
    endpoint = free_endpoint()
    watch = processes.start("watch", "--center", endpoint, "--json", "--until", 500)
    processes.center(*LOCK_STEP, 4, listen=endpoint)
    eventually(lambda: any(c.status == "ESTABLISHED" for c in connections(watch)))
    for id in "abcd":
        options = ("--id", id, "--seed", 7, "--samples", 500, "--center", endpoint)
        processes.start("agent", "--simulate", *options)
    seen = watch.finish().estimates()
    draws = [next(Simulation(sensor=id, seed=7, samples=500).batches()) for id in "abcd"]
    G, y = (np.stack(parts, axis=1) for parts in zip(*draws, strict=True))
    assert not np.array_equal(G[:, 0], G[:, 1])
    assert [estimate["t"] for estimate in seen] == list(range(1, 501))
    expected = Oracle(100).trajectory(G, y)
    np.testing.assert_allclose([e["coef"] for e in seen], expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(expected[-1], Simulation(seed=7).truth(), atol=0.05)


def connections(process):
    return psutil.Process(process.pid).net_connections()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_stops_each_command_cleanly(processes, number):
    center = processes.center("--mode", "paper")
    piped = ("-", "--target", "y", "--center", center.endpoint)
    agent = processes.start("agent", *piped, stdin=subprocess.PIPE)
    agent.stdin.write(b"a\x1b[31m,y\n1,20\n")
    agent.stdin.flush()
    watch = processes.start("watch", "--center", center.endpoint)
    eventually(lambda: "t = 1 " in watch.output)
    for process in (watch, agent, center):
        process.send_signal(number)
        assert "Traceback" not in process.finish().log
    assert "left" in center.log
    assert "a\\x1b[31m" in watch.output


def test_options_come_from_variables(processes, tmp_path):
    G, y, _ = sparse_samples(0, (50, 5))
    file = write_csv(tmp_path / "a.csv", G, y)
    variables = {"TARGET": "y", "MODE": "paper", "MU_SCALE": "0.5", "JSON": "1"}
    env = {f"SPARSE_FUSION_{name}": value for name, value in variables.items()}
    (estimate,) = processes.run("fit", file, env=env).estimates()
    expected = Oracle(5, mu_scale=0.5).trajectory(G, y)[-1]
    np.testing.assert_allclose(estimate["coef"], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("agent", "give one source"),
        ("agent --simulate --target y", "--target is for files"),
        ("agent --simulate --center localhost:5555", "write it as tcp://"),
        ("agent --simulate --rate 0", "--rate"),
        ("agent nowhere.csv --target y", "nowhere.csv"),
        ("center --wait soon", "--wait"),
        ("center --mu-scale 2", "needs --mode paper"),
        ("center --forgetting 1.5", "forgetting"),
        ("center --listen tcp://0.0.0.0:0", "--insecure"),
        ("center --http 0.0.0.0:0", "set --http-token, or pass --insecure"),
        ("watch --key only.key_secret", "--center-key"),
    ],
)
def test_mistake_gets_one_line(processes, arguments, cause):
    assert cause in processes.start(*arguments.split()).refusal()


def test_port_in_use_is_named(processes):
    first = processes.center("--state", "off")
    second = processes.start("center", "--state", "off", "--listen", first.endpoint)
    assert f"cannot listen on {first.endpoint}" in second.refusal()


def test_page_port_in_use_is_named(processes):
    first = processes.center("--state", "off", "--http", "127.0.0.1:0")
    address = first.logged(r"page at http://(\S+)/\n.* listening on")[1]
    options = ("--state", "off", "--listen", "tcp://127.0.0.1:0", "--http", address)
    line = processes.start("center", *options).refusal()
    assert f"cannot serve the page on {address}: Address already in use" in line


@pytest.mark.slow
def test_compose_commands_work_together(processes, tmp_path):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    port = free_port(3)
    local = {"0.0.0.0:5555": f"127.0.0.1:{port}", "center:5555": f"127.0.0.1:{port}"}
    local |= {"0.0.0.0:8080": f"127.0.0.1:{port + 2}", "=/state": f"={tmp_path}/state"}

    def start(service):
        command = " ".join(services[service]["command"])
        for in_container, here in local.items():
            command = command.replace(in_container, here)
        return processes.start(*command.split())

    center, watch = start("center"), start("watch")
    replicas = services["sensor"]["deploy"]["replicas"]
    for _ in range(replicas):
        start("sensor")
    eventually(lambda: center.log.count("joined") == replicas and "nonzero" in watch.output)
    assert "refused" not in center.log
    kind, program, *check = services["center"]["healthcheck"]["test"]
    assert (kind, program) == ("CMD", "sparse-fusion")
    page = {"SPARSE_FUSION_HTTP": f"127.0.0.1:{port + 2}"}
    assert processes.run(*check, env=page).output.startswith("healthy")
    center.kill()
    center.wait()
    processes.start(*check, env=page).finish(1)
    assert all(published.startswith("127.0.0.1:") for published in services["center"]["ports"])


@pytest.mark.parametrize("view", ["--json", ""])
@pytest.mark.slow
def test_watch_ends_quietly_when_its_reader_does(processes, view):
    center = processes.center("--mode", "paper")
    processes.start("agent", "--simulate", "--center", center.endpoint)
    watch = (
        f"{shlex.quote(sys.executable)} -m sparse_fusion watch --center {center.endpoint} {view}"
    )
    pipeline = processes.spawn("bash", "-o", "pipefail", "-c", f"{watch} | head -n 1").finish()
    assert pipeline.output.count("\n") == 1
    assert "Traceback" not in pipeline.log


def test_file_at_an_ipc_path_is_left_alone(processes, tmp_path):
    (tmp_path / "keep.txt").write_text("mine")
    assert "a file is there" in processes.start("center", "--listen", "ipc://keep.txt").refusal()
    assert (tmp_path / "keep.txt").read_text() == "mine"
