"""A line leaves in one write, so that no signal, thread or other rank gets into the middle."""

import os
import socket
import subprocess
import sys

import pytest

from tests.data import ROOT, sparse_samples, write_csv
from tests.processes import PATIENCE


def writes_of(folder, *arguments):
    """What an unbuffered command, as in the image, hands to the system: a packet for a write."""
    ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
    command = sys.executable, "-u", "-m", "sparse_fusion", *arguments
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with ours, theirs:
        subprocess.run(
            command, cwd=folder, env=environment, stdout=theirs, stderr=theirs, timeout=PATIENCE
        )
        theirs.send(b"the end")
        return [packet.decode() for packet in iter(lambda: ours.recv(2**16), b"the end") if packet]


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("keygen a --subscribe", ["public key"]),
        ("keygen ..", ["error: "]),
        ("fit a.csv --target=y --mode=paper --json", ["using columns", '"coef"']),
    ],
)
def test_every_write_ends_its_line(tmp_path, command, expected):
    write_csv(tmp_path / "a.csv", *sparse_samples(0, (20, 3))[:2])
    writes = writes_of(tmp_path, *command.split())
    assert all(text in "".join(writes) for text in expected), writes
    assert all(write.endswith("\n") for write in writes), writes
