"""The README's first `fit`, with nothing compiled and once compiled."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.speed.turns import report

_FIT = "fit", "roof.csv", "--target", "power", "--output", "roof.json"


def fit() -> None:
    """The README's `fit` with a cold cache. The rival is the same once compiled."""
    with tempfile.TemporaryDirectory() as scratch:
        _seconds(scratch, "example")
        _seconds(scratch, "compile")
        for options in (), ("--forgetting", "auto"):
            turns = [
                [_seconds(scratch, *_FIT, *options, cold=cold) for cold in (True, False)]
                for _ in range(3)
            ]
            first, later = (1000 * median(times) for times in zip(*turns, strict=True))
            report(" ".join(["a first fit", *options]), first, "compiled", later, "ms")


def _seconds(folder: str, *arguments: str, cold: bool = False) -> float:
    # An installation has bytecode.
    own = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    if cold:
        own |= dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(Path(folder, "empty")))
    command, began = [sys.executable, "-m", "sparse_fusion", *arguments], time.monotonic()
    subprocess.run(command, cwd=folder, env=own, check=True, capture_output=True)
    return time.monotonic() - began
