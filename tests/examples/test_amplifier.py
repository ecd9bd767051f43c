import re
import sys

import pytest

from tests.data import ROOT, shared

EXAMPLE = ROOT / "examples" / "amplifier.py"


@pytest.mark.slow
def test_the_amplifier_is_identified_through_a_live_center(processes):
    output = processes.spawn(sys.executable, EXAMPLE, shared("amplifier")).finish().output
    assert float(re.search(r"test pair: (\S+) dB", output)[1]) <= -31


def test_a_folder_without_the_data_is_refused(processes, tmp_path):
    assert "train_input.csv" in processes.spawn(sys.executable, EXAMPLE, tmp_path).refusal()
