"""A user's own protocol.py, in the folder that Python searches first."""

import sys

import pytest


@pytest.mark.parametrize(
    "script", ["import sensor_agent", "import fusion_center", "import protocol, sensor_agent"]
)
def test_library_names_the_file_and_the_remedy(processes, tmp_path, script):
    (tmp_path / "protocol.py").write_text("BAUD = 9600")
    (tmp_path / "mine.py").write_text(script)
    last = processes.spawn(sys.executable, "mine.py").finish(1).log.splitlines()[-1]
    assert last.startswith(f"ImportError: {tmp_path / 'protocol.py'} hides")
    assert "rename it" in last


def test_command_says_it_in_one_line_and_does_not_run_the_file(processes, tmp_path):
    (tmp_path / "protocol.py").write_text("print('ran')")
    command = processes.start("watch")
    assert "protocol.py hides" in command.refusal()
    assert command.output == ""


def test_plain_folder_of_that_name_is_no_obstacle(processes, tmp_path):
    (tmp_path / "protocol").mkdir()
    processes.spawn(sys.executable, "-c", "import sensor_agent").finish()
