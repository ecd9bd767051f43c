"""A first and a later `fit`, against an earlier commit's."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.speed.turns import report

_EARLIER = "a25f58b"
_ROOT = Path(__file__).parents[2]
_FIT = "-m", "sparse_fusion", "fit", _ROOT / "tests/fixtures/samples.csv", "--target", "y"


def fit() -> None:
    """`fit` on 400 rows: with nothing compiled, and again. The rival is an earlier commit."""
    archive = subprocess.run(
        ["git", "archive", _EARLIER], cwd=_ROOT, check=True, capture_output=True
    )
    with tempfile.TemporaryDirectory() as scratch:
        earlier = Path(scratch, "earlier")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(earlier, filter="data")
        first, later = [], []
        for turn in range(2):
            cache = Path(scratch, f"cache-{turn}")
            first.append([_seconds(tree, cache) for tree in (_ROOT, earlier)])
            later += ([_seconds(tree, cache) for tree in (_ROOT, earlier)] for _ in range(5))
    for case, turns in ("a first fit", first), ("a later fit", later):
        ours, theirs = (1000 * median(times) for times in zip(*turns, strict=True))
        report(case, ours, _EARLIER, theirs, "ms")


def _seconds(tree: Path, cache: Path) -> float:
    folders = {"PYTHONPATH": tree, "NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}
    # An installation has bytecode.
    own = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment, began = own | {name: str(path) for name, path in folders.items()}, time.monotonic()
    subprocess.run(
        [sys.executable, *_FIT], cwd=tree, env=environment, check=True, capture_output=True
    )
    return time.monotonic() - began
