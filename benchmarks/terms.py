"""The time to read a file and build terms, against reading a file that has as many columns.

python -m benchmarks.terms

Each figure is the median CPU time of five passes over 50,000 rows, taken in turns.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from sparse_fusion.options.files import FileOptions

ROWS, ROUNDS = 50_000, 5
NAMES = "abcdefgh"
# The first ones make one column of g from each column of the file, which is the hardest case.
CASES = {
    "products": ", ".join(f"{a}*{b}" for a, b in zip(NAMES, NAMES[1:] + "a", strict=True)),
    "logarithms": ", ".join(f"log({name})" for name in NAMES),
    "lags": ", ".join(f"lags({name}, 3, 3)" for name in NAMES),
    "smooth": ", ".join(f"smooth({name}, 100)" for name in NAMES),
    "levels": "levels(mode, 8, 9, 10, 11, 12, 13, 14, 15)",
    "levels, found": "levels(mode)",
    "cycle": "cycle(1d, 4)",
    "hinges": "hinges(a, 1.2, 1.4, 1.6), hinges(b, 1.2, 1.4, 1.6)",
    "poly": f"poly({', '.join(NAMES)}, degree=2)",
    "memory_poly": "memory_poly(a, depth=10, order=5)",
}


def write_table(path: Path, names: list[str]) -> str:
    table = np.random.default_rng(0).uniform(1, 2, (ROWS, len(names)))
    formats = ["%d" if name in ("time", "mode") else "%.6f" for name in names]
    table[:, np.equal(names, "time")] = 60 * np.arange(ROWS)[:, np.newaxis]
    table[:, np.equal(names, "mode")] *= 8
    np.savetxt(path, table, formats, ",", header=",".join(names), comments="")
    return str(path)


def seconds(options: FileOptions, path: str) -> float:
    start = time.process_time()
    for _ in options.open(path).batches():
        pass
    return time.process_time() - start


def main() -> None:
    print(f"{'':14}{'K':>4}{'with terms':>12}{'K columns':>12}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        for label, terms in CASES.items():
            times = ["time"] * (label == "cycle")
            inputs = ["mode", *NAMES[1:]] if "mode" in terms else [*NAMES]
            built = FileOptions(target="y", terms=[terms], time=times or None)
            raw = write_table(Path(folder, "raw.csv"), [*times, *inputs, "y"])
            k = built.open(raw).features
            ready = write_table(Path(folder, "g.csv"), [*times, *(f"g{i}" for i in range(k)), "y"])
            plain = FileOptions(target="y", time=times or None)
            pairs = [(seconds(built, raw), seconds(plain, ready)) for _ in range(ROUNDS)]
            own, other = map(statistics.median, zip(*pairs, strict=True))
            print(f"{label:14}{k:4}{own:10.2f} s{other:10.2f} s{own / other:7.2f}")


if __name__ == "__main__":
    main()
