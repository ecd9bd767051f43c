"""A fit's progress and result, for a person to read."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from fusion_center.monitoring.score import Score
from protocol.errors import printable
from protocol.estimate import Estimate
from sparse_fusion.views import number

log = logging.getLogger(__name__)

# Seconds before a bar appears, and between the lines of a log.
_BAR_AFTER, _LINE_EVERY = 0.5, 2.0


def summary(estimate: Estimate, score: Score) -> str:
    nonzero = np.flatnonzero(estimate.coef).tolist()
    rows = [(printable(estimate.names[k], 80), number(estimate.coef[k])) for k in nonzero]
    rows.append(("(intercept)", number(estimate.intercept)))
    width = max(cell_len(name) + len(value) for name, value in rows) + 2
    r2 = "" if score.r2 is None else f", R² {score.r2:.4f}"
    return "\n".join(
        [
            f"{len(nonzero)} of {len(estimate.coef)} coefficients are nonzero "
            f"after {estimate.samples} samples",
            *(f"  {name}{value:>{width - cell_len(name)}}" for name, value in rows),
            f"one-step-ahead error from sample {score.first} on: RMS {score.rms:.4g}{r2}",
        ]
    )


@contextmanager
def progress() -> Iterator[Callable[[int, float | None], None]]:
    """Yield a function of the samples so far and the share done. A short run shows nothing."""
    console, last = Console(stderr=True), time.monotonic()
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=None)

    def show(samples: int, done: float | None) -> None:
        nonlocal last
        text, waited = f"{samples} samples", time.monotonic() - last
        if console.is_terminal and waited > _BAR_AFTER:
            bar.update(task, description=text, completed=done, total=None if done is None else 1)
            bar.start()
        elif waited > _LINE_EVERY:
            log.info("%s%s", text, "" if done is None else f", {done:.0%} read")
            last = time.monotonic()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
