import re
import sys

import pytest

from tests.data import ROOT, shared

EXAMPLE = ROOT / "examples" / "amplifier.py"


@pytest.mark.slow
def test_two_commands_reach_least_squares_on_the_files_as_they_are(processes):
    train, test = (
        [shared("amplifier") / f"{part}_{side}.csv" for side in ("input", "output")]
        for part in ("train", "test")
    )
    terms = "memory_poly(played, depth=10, order=5)"
    printed = processes.run("fit", *train, "--terms", terms, "--output", "m.json").output
    assert min(map(float, re.findall(r"R² (\S+)", printed))) > 0.999
    log = processes.run("predict", *test, "--model", "m.json").log
    assert float(re.search(r"(\S+) dB", log)[1]) <= -31.4


@pytest.mark.slow
def test_the_library_reaches_it_too(processes):
    output = processes.spawn(sys.executable, EXAMPLE, shared("amplifier")).finish().output
    assert float(re.search(r"test pair: (\S+) dB", output)[1]) <= -31.4


def test_a_folder_without_the_data_is_refused(processes, tmp_path):
    assert "train_input.csv" in processes.spawn(sys.executable, EXAMPLE, tmp_path).refusal()
