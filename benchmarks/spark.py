"""`spark.fit` on one and two executors, beside `Models`: python -m benchmarks.spark [GROUPS ROWS]

Each starts from the same Parquet file of shuffled rows, and ends with the table of models.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas

from benchmarks.speed.turns import Stream
from sparse_fusion import Models, spark
from tests.sparse_fusion.spark.cluster import session

COLUMNS = 20


def models() -> Models:
    return Models("y", group="group", time="time")


def write(path: Path, groups: int, rows: int) -> None:
    G, y = Stream(COLUMNS).draw(groups * rows)
    hour, group = np.divmod(np.random.default_rng(0).permutation(len(y)), groups)
    frame = pandas.DataFrame(G).add_prefix("g").assign(y=y, group=group)
    frame.assign(time=hour.astype("datetime64[h]").astype("datetime64[us]")).to_parquet(
        path, row_group_size=50_000
    )


def alone(path: Path) -> int:
    (own := models()).update(pandas.read_parquet(path))
    return int(own.table().samples.sum())


def measure(case: str, fit: Callable[[Path], int], folder: Path) -> None:
    fit(folder / "few.parquet")  # starts the workers, and loads the kernels
    start = time.perf_counter()
    rows = fit(folder / "all.parquet")
    print(f"  {case:<24} {rows / (time.perf_counter() - start):10,.0f} rows a second", flush=True)


def main(groups: int = 200, rows: int = 5000) -> None:
    print(f"{groups} groups of {COLUMNS} columns, with {rows} rows each")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder / "few.parquet", 16, 100)
        write(folder / "all.parquet", groups, rows)
        measure("Models alone", alone, folder)
        for executors in 1, 2:
            with session(executors, folder) as cluster:

                def on_spark(path: Path) -> int:
                    table = spark.fit(cluster.read.parquet(str(path)), models())
                    return int(table.toArrow()["samples"].to_numpy().sum())

                measure(f"Spark, executors: {executors}", on_spark, folder)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
