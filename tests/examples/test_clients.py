"""The example sensors and subscribers, against a live center."""

import shutil
import sys

import numpy as np
import pytest

from tests.data import ROOT
from tests.processes import eventually, free_endpoint

EXAMPLES = ROOT / "examples"


def python(name):
    return sys.executable, EXAMPLES / f"{name}.py"


def node(name):
    if not (shutil.which("node") and (EXAMPLES / "node" / "node_modules").is_dir()):
        pytest.skip("no Node.js, or its packages are not installed: make test-all adds them")
    return "node", EXAMPLES / "node" / f"{name}.js"


@pytest.mark.parametrize("language", [python, node])
@pytest.mark.slow
def test_subscriber_prints_what_the_sensor_measured(processes, language):
    sensor, subscriber, endpoint = language("sensor"), language("subscriber"), free_endpoint()
    # Both start before the center, and wait for it.
    sending, printing = processes.spawn(*sensor, endpoint), processes.spawn(*subscriber, endpoint)
    processes.center(listen=endpoint)
    sending.finish()
    eventually(lambda: "\n1000 " in f"\n{printing.output}" and printing.output.endswith("\n"))
    lines = np.loadtxt(printing.output.splitlines(), ndmin=2)
    assert np.all(np.diff(lines[:, 0]) > 0)
    expected = processes.last_estimate(endpoint, 1000)["coef"]
    np.testing.assert_allclose(lines[-1, 1:], expected, rtol=0, atol=1e-4)
    np.testing.assert_allclose(expected, [0, 2, 0, 0, 0, -1, 0, 0], atol=0.02)


@pytest.mark.slow
def test_node_sensor_gives_the_estimate_of_the_python_one(processes):
    estimates = []
    for sensor in (node("sensor"), python("sensor")):
        center = processes.center("--state", "off")
        processes.spawn(*sensor, center.endpoint).finish()
        center.logged("-example' left")
        estimates.append(processes.last_estimate(center.endpoint, 1000))
    from_node, from_python = estimates
    assert from_node["samples"] == from_python["samples"] == 1000
    # The two languages' sines may differ in the last bit.
    np.testing.assert_allclose(from_node["coef"], from_python["coef"], rtol=0, atol=1e-12)


def test_node_sensor_reports_a_refusal(processes):
    sensor, center = node("sensor"), processes.center("--features", 3)
    assert "--features 3" in processes.spawn(*sensor, center.endpoint).refusal()
