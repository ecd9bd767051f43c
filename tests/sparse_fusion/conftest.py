import signal

import pytest

from sparse_fusion.cli import app


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in this process and an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def run(line):
        app(line.split(), standalone_mode=False)
        return capsys.readouterr().out

    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)
