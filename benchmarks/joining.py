"""How joining by time scales from 100,000 rows a file to a million.

python -m benchmarks.joining

A table of four columns with a row a second is joined with a long table that has as many rows,
grouped by its two names. Each figure is the median of three fresh processes.
"""

import statistics
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.reading import ROUNDS, SIZES, measure

_JOIN = """
import sys
from sparse_fusion.options.files import FileOptions
every, wide = sys.argv[1:]
options = {"time": ["time"], "join": [wide + ".long"], "long": "name,value", "every": every or None}
for _ in FileOptions(target="y", **options).open(wide).batches():
    pass
"""
WAYS = {"latest value": "", "--every 1min": "1min"}


def write_tables(path: Path, rows: int) -> None:
    """In parts, since a child's peak memory is no less than its parent's."""
    random = np.random.default_rng(0)
    with path.open("w") as wide, Path(f"{path}.long").open("w") as long:
        wide.write("time,a,b,c,d\n")
        long.write("time,name,value\n")
        for first in range(0, rows, 1000):
            for time in np.datetime64("2024-01-01T00:00:00") + np.arange(first, first + 1000):
                wide.write("{}Z,{:.4f},{:.4f},{:.4f},{:.4f}\n".format(time, *random.random(4)))
        for name in ("e", "y"):
            for second in range(0, rows, 2):
                long.write(f"{1_704_067_200 + second},{name},{random.random():.4f}\n")


def main() -> None:
    print("CPU time is net of start-up, which is the time for 1,000 rows.")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{rows}.csv") for rows in SIZES]
        for rows, path in zip(SIZES, paths, strict=True):
            write_tables(path, rows)
        for way, every in WAYS.items():
            runs = [[measure(["-c", _JOIN, every], path) for path in paths] for _ in range(ROUNDS)]
            (start, _), (short, small), (long, large) = (
                map(statistics.median, zip(*size, strict=True)) for size in zip(*runs, strict=True)
            )
            short, long = short - start, long - start
            print(
                f"{way:14}{short:6.2f} s{small:5.0f} MB{long:8.2f} s{large:5.0f} MB"
                f"{long / short:7.1f}×{large / small:7.2f}×"
            )


if __name__ == "__main__":
    main()
