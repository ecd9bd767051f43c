"""How reading and `fit` scale from 100,000 rows of CSV to a million.

python -m benchmarks.reading

Each figure is the median of three fresh processes, taken in turns. The peer is NumPy's `loadtxt`,
which needs a clean file and holds all of it in memory.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SIZES = (1_000, 100_000, 1_000_000)
FEATURES = 10
ROUNDS = 3
_READ = """
import sys
from sparse_fusion.options.files import FileOptions
for _ in FileOptions(target="y").open(sys.argv[1]).batches():
    pass
"""
_LOADTXT = "import sys, numpy; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1)"
PROGRAMS = {
    "reader": ["-c", _READ],
    "fit": ["-m", "sparse_fusion", "fit", "--target", "y"],
    "numpy.loadtxt": ["-c", _LOADTXT],
}


def write_table(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        print(*(f"g{k}" for k in range(FEATURES)), "y", sep=",", file=file)
        for _ in range(rows // 1000):
            g = random.standard_normal((1000, FEATURES))
            y = g[:, 0] - 2 * g[:, 3] + 0.1 * random.standard_normal(1000)
            np.savetxt(file, np.column_stack([g, y]), "%.6f", ",")


def measure(arguments: list[str], path: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes of one process."""
    command = [sys.executable, *arguments, str(path)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"this failed: {' '.join(command)}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


def main() -> None:
    runs: dict[tuple[str, int], list[tuple[float, float]]] = {}
    with tempfile.TemporaryDirectory() as folder:
        paths = {rows: Path(folder, f"{rows}.csv") for rows in SIZES}
        for rows, path in paths.items():
            write_table(path, rows)
        measure(PROGRAMS["fit"], paths[SIZES[0]])  # compiles the kernels
        for _ in range(ROUNDS):
            for name, arguments in PROGRAMS.items():
                for rows, path in paths.items():
                    runs.setdefault((name, rows), []).append(measure(arguments, path))
    print("CPU time is net of start-up, which is the time for 1,000 rows.")
    print(
        f"{'':14}{'start-up':>10}{'100,000 rows':>20}{'1,000,000 rows':>20}{'time':>8}{'memory':>8}"
    )
    for name in PROGRAMS:
        (start, _), (short, small), (long, large) = (
            map(statistics.median, zip(*runs[name, rows], strict=True)) for rows in SIZES
        )
        short, long = short - start, long - start
        print(
            f"{name:14}{start:8.2f} s{short:10.2f} s{small:5.0f} MB{long:10.2f} s{large:5.0f} MB"
            f"{long / short:7.1f}×{large / small:7.2f}×"
        )


if __name__ == "__main__":
    main()
