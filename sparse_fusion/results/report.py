"""A fit's progress and result, for a person to read."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from fusion_sources.terms.cycles import cycles
from protocol.errors import printable
from protocol.estimate import Estimate
from sparse_fusion import digits
from sparse_fusion.results.fleet import causes, sensor_lines
from sparse_fusion.results.result import Result
from sparse_fusion.views import ranked

log = logging.getLogger(__name__)

# Seconds before a bar appears, and between the lines of a log.
_BAR_AFTER, _LINE_EVERY = 0.5, 2.0


def summary(result: Result, *, each_sensor: bool = False) -> str:
    if result.map:
        return result.map.summary(result.estimate)
    estimate = result.estimate
    # Without error bars there is no effect to rank by, and the columns keep their order.
    shown = np.flatnonzero(estimate.coef).tolist() if estimate.effect is None else ranked(estimate)
    rows = [[printable(estimate.names[k], 80), *digits.coefficient(estimate, k), ""] for k in shown]
    if estimate.effect is not None and shown:
        for row, k in zip(rows, shown, strict=True):
            row[-1] = f"effect on y {float(f'{estimate.effect[k]:.2g}'):g}"
    rows.append(["(intercept)", digits.intercept(estimate), "", ""])
    listing = each_sensor and result.reports
    return "\n".join(
        [
            f"{len(shown)} of {len(estimate.coef)} coefficients are nonzero "
            f"after {estimate.samples} samples",
            *_aligned(rows),
            *_cycle_lines(result),
            *(sensor_lines(result) if listing else _guard_lines(result)),
            *_memory_lines(estimate),
            *_error_lines(result),
        ]
    )


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    left = max(cell_len(name) + len(value) for name, value, *_ in rows) + 2
    middle = max(len(stderr) for _, _, stderr, _ in rows)
    for name, value, stderr, effect in rows:
        yield f"  {name}{value:>{left - cell_len(name)}} {stderr:<{middle}}   {effect}".rstrip()


def _cycle_lines(result: Result) -> Iterator[str]:
    coefficients = dict(zip(result.estimate.names, result.estimate.coef.tolist(), strict=True))
    features = result.recipe.features() if result.recipe.has_cycles() else []
    for cycle in cycles(features, coefficients):
        yield cycle.describe(result.recipe.clock)


def _guard_lines(result: Result) -> Iterator[str]:
    for sensor, report in result.reports.items():
        if count := sum(report.set_aside.values()):
            yield (
                f"{printable(sensor)}: {count} of {report.samples} samples "
                f"set aside {causes(report)}"
            )


def _memory_lines(estimate: Estimate) -> Iterator[str]:
    if estimate.memory is not None and estimate.memory < 0.9 * (estimate.t - estimate.set_aside):
        yield f"the estimate rests on about the last {estimate.memory:.0f} instances"


def _error_lines(result: Result) -> Iterator[str]:
    kept, whole = result.score, result.score_of_all or result.score
    scores = [(kept, "", ", without")]
    if kept.samples < whole.samples:
        aside = ", without those set aside"
        scores = [
            (whole, ", of all samples", ", of all samples but"),
            (kept, aside, f"{aside} and"),
        ]
    # If all extreme errors were set aside, the two plain figures say so.
    distorted = kept.trimmed() is not None
    for score, which, except_for in scores:
        start = f"one-step-ahead error from sample {score.first} on"
        if distorted and (rest := score.trimmed()):
            worst, them = (
                (f"{rest.left_out} worst", "them") if rest.left_out > 1 else ("worst", "it")
            )
            yield (
                f"{start}{except_for} the {worst}: {_figures(rest.rms, rest.r2)} "
                f"(RMS {score.rms:.4g} with {them})"
            )
        else:
            yield f"{start}{which}: {_figures(score.rms, score.r2)}"


def _figures(rms: float, r2: float | None) -> str:
    return f"RMS {rms:.4g}" + ("" if r2 is None else f", R² {r2:.{'4f' if r2 > -1e4 else '4g'}}")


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
