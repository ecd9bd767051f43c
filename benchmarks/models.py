"""`Models.update` beside polars-online's grouped lasso: python -m benchmarks.models [GROUPS]

Both predict each row and then learn from it, on the same Polars frames and in turns. A ratio above
1 means that we are faster.
"""

import sys
import time
from collections.abc import Callable, Iterable

import numpy as np
import polars
import polars_online

from benchmarks.speed.turns import Stream, report
from sparse_fusion import Models

COLUMNS = 20
NAMES = [f"g{index}" for index in range(COLUMNS)]


def frame(stream: Stream, groups: int, rows: int) -> polars.DataFrame:
    """So many rows for each group, in turns."""
    G, y = stream.draw(rows * groups)
    names = np.tile([f"b{index}" for index in range(groups)], rows)
    return polars.from_numpy(G, NAMES).with_columns(y=y, group=names)


def learners() -> dict[str, Callable[[polars.DataFrame], object]]:
    spec = polars_online.spec.lasso(
        "lasso",
        targets=["y"],
        features=NAMES,
        group="group",
        penalties=[0.03],
        tol=1e-4,
        max_rows_between_solves=1,
        half_life=float("inf"),
    )
    return {
        "ours": Models("y", group="group").update,
        "theirs": polars_online.ModelBank([spec]).fit_predict,
    }


def compare(case: str, rivals: dict, frames: Iterable[polars.DataFrame]) -> None:
    seconds, rows = dict.fromkeys(rivals, 0.0), 0
    for own in frames:
        rows += len(own)
        for name, learn in rivals.items():
            start = time.perf_counter()
            learn(own)
            seconds[name] += time.perf_counter() - start
    ours, theirs = (seconds[name] / rows * 1e6 for name in ("ours", "theirs"))
    report(case, ours, "polars-online", theirs)


def main(groups: int = 300) -> None:
    stream = Stream(COLUMNS)
    for learn in learners().values():
        learn(frame(stream, 2, 2000))  # loads the kernels
    print(f"{groups} groups of {COLUMNS} columns, the time for a row")

    def frames(count: int, rows: int) -> Iterable[polars.DataFrame]:
        return (frame(stream, groups, rows) for _ in range(count))

    compare("new models, 10,000 rows each in 4 frames", learners(), frames(4, 2500))
    compare("new models, 2,000 rows each in a frame", rivals := learners(), frames(1, 2000))
    compare("then frames of 1,000 rows each", rivals, frames(3, 1000))
    compare("then frames of one row each", rivals, frames(200, 1))
    compare("new models, 200 frames of one row each", learners(), frames(200, 1))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
