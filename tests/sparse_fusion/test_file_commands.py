"""`fit` and `agent` on files, pipes and sound, as real processes."""

import csv
import json
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from tests.data import shared, sparse_samples, write_csv
from tests.oracle import Oracle
from tests.processes import free_endpoint

AIR = "PT08.S1(CO),PT08.S2(NMHC),PT08.S3(NOx),PT08.S4(NO2),PT08.S5(O3),T,RH,AH"


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.slow
def test_air_quality_is_read_untouched(processes, suffix):
    file = shared("air_quality") / f"AirQualityUCI.{suffix}"
    fit = processes.run("fit", file, "--target", "CO(GT)", "--columns", AIR, "--missing", -200)
    assert "7344 rows used" in fit.log
    assert "after 7344 samples" in fit.output
    assert float(re.search(r"R² (\S+)", fit.output)[1]) == pytest.approx(0.88, abs=0.005)


@pytest.mark.slow
def test_echo_path_is_found_from_two_wav_files_through_a_live_center(processes, tmp_path):
    folder = shared("echo")
    speech = np.concatenate([soundfile.read(path)[0] for path in sorted(folder.glob("*.wav"))])
    with (folder / "g168_echo_paths.csv").open() as file:
        taps = [row for row in csv.DictReader(file) if row["model"] == "D.2"]
    path = np.zeros(512)
    path[200 : 200 + len(taps)] = [float(tap["coefficient"]) * float(tap["gain"]) for tap in taps]
    echo = np.convolve(speech, path)[:16_000]
    noise = np.random.default_rng(0).standard_normal(len(echo)) * echo.std() * 10 ** (-30 / 20)
    soundfile.write(tmp_path / "played.wav", speech[:16_000], 8000)
    soundfile.write(tmp_path / "mic.wav", echo + noise, 8000, "FLOAT")
    center = processes.center()
    processes.run("agent", "played.wav", "mic.wav", "--taps", 512, "--center", center.endpoint)
    estimate = processes.last_estimate(center.endpoint, 16_000 - 511)
    assert "'mic.wav'" in center.log
    assert estimate["names"][200] == "played[n-200]"
    # Plain RLS reaches -22 dB.
    assert 10 * np.log10(np.sum((estimate["coef"] - path) ** 2) / np.sum(path**2)) < -22


def test_results_agree_with_the_oracle_and_names_stay_text(processes, tmp_path):
    G, y, _ = sparse_samples(1, (500, 4))
    names = ["=1+1", "$\\frac$", "\x1b[31m[bold]", "温度"]
    file = write_csv(tmp_path / "a.csv", G, y, names)
    outputs = ("--output", "x.csv", "--output", "x.json", "--plot", "x.svg")
    fit = processes.run(
        "fit", file, "--target", "y", "--mode", "paper", "--mu-scale", 0.01, *outputs
    )
    path = Oracle(4, mu_scale=0.01).trajectory(G, y)
    errors = y[200:] - np.sum(G[200:] * path[199:-1], axis=1)
    written = json.loads((tmp_path / "x.json").read_text())
    np.testing.assert_allclose(written["coef"], path[-1], atol=1e-9)
    rms, r2 = np.mean(errors**2) ** 0.5, 1 - np.mean(errors**2) / y[200:].var()
    assert written["one_step"] == pytest.approx({"first": 201, "rms": rms, "r2": r2})
    assert f"RMS {rms:.4g}" in fit.output
    with (tmp_path / "x.csv").open(encoding="utf-8-sig") as table:
        _, *lines = csv.reader(table)
    shown = ["$\\frac$", "\\x1b[31m[bold]", "温度"]
    assert [name for name, _ in lines] == ["'=1+1", *shown, "(intercept)"]
    assert [float(value) for _, value in lines] == [*written["coef"], 0]
    for text in (fit.output, (tmp_path / "x.svg").read_text()):
        assert all(name in text for name in shown)
    assert "\x1b" not in fit.output + fit.log
    assert "Warning" not in fit.log


@pytest.mark.slow
def test_json_is_all_that_is_printed_and_a_pipe_equals_its_file(processes, tmp_path):
    file = write_csv(tmp_path / "a.csv", *sparse_samples(2, (3000, 50))[:2])
    options = ("--target", "y", "--mode", "paper", "--json")
    piped = processes.start("fit", "-", *options, "--plot", "x.png", stdin=subprocess.PIPE)
    piped.communicate(file.read_bytes())
    (estimate,) = processes.run("fit", file, *options).estimates()
    assert piped.finish().estimates() == [estimate]
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit a.csv --target y --output a.csv", "is an input"),
        ("fit a.csv --target y --output x.txt", ".csv or .json"),
        ("fit a.csv --target y --plot nowhere/x.png", "make the folder"),
        ("agent a.csv a.csv --target y", "one source"),
    ],
)
def test_mistake_is_refused_before_the_run(processes, tmp_path, arguments, cause):
    (tmp_path / "a.csv").write_text("a,y\n1,2\n")
    assert cause in processes.start(*arguments.split()).refusal()
    assert (tmp_path / "a.csv").read_text() == "a,y\n1,2\n"


def test_plot_without_the_extra_says_how_to_install_it(processes):
    script = "import sys; sys.modules['matplotlib'] = None; import sparse_fusion.cli as c; c.main()"
    fit = processes.spawn(sys.executable, "-c", script, "fit", "a.csv", "--plot", "x.png")
    assert "pip install 'sparse-fusion[plot]'" in fit.refusal()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_agent_that_still_waits_for_its_first_line_stops_cleanly(processes, number):
    options = ("--target", "y", "--center", free_endpoint())
    agent = processes.start("agent", "-", *options, stdin=subprocess.PIPE)
    agent.logged("waiting for the first sample")
    agent.send_signal(number)
    assert agent.finish().log.endswith("stopped\n")
