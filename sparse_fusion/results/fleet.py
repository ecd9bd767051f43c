"""Tables of the sensors and of the models in a fit."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from rich.cells import cell_len

from protocol.errors import printable
from sparse_fusion import digits
from sparse_fusion.results.result import Result

if TYPE_CHECKING:
    from online_lasso.guard.labels import SensorReport

_MOST_SHOWN = 100


def sensor_lines(result: Result) -> Iterator[str]:
    """Those past the tolerance come first, then those with most set aside, then the noisiest."""
    reports, run = result.reports, result.run
    ranked = sorted(reports, key=lambda id: (-_share_aside(reports[id]), -reports[id].noise))
    if run and run.tolerance:
        ranked.sort(key=lambda id: not run.standing(id).reads)
    rows = [["sensor", "samples", "noise", "weight", "offset", "set aside"]]
    rows += [_row(id, reports[id]) for id in ranked[:_MOST_SHOWN]]
    if run and run.tolerance:
        rows[0].insert(-1, "bias")
        for row, own in zip(rows[1:], map(run.standing, ranked), strict=False):
            row.insert(-1, "" if own.bias is None else f"{own.bias:+z.1%}")
            row[-1] += f"; it reads {own.reads}" if own.reads else ""
    yield f"{len(reports)} sensor{'s' * (len(reports) != 1)}:"
    yield from _table(rows, len(ranked))


def model_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """Those that predicted the least of y's variance come first."""
    fits = {name: result.score.r2 for name, result in results.items()}
    ranked = sorted(fits, key=lambda name: (fits[name] is None, fits[name]))
    rows = [["model", "samples", "R²", "RMS error", "nonzero", "set aside"]]
    rows += [_model_row(name, results[name]) for name in ranked[:_MOST_SHOWN]]
    yield f"{len(fits)} model{'s' * (len(fits) != 1)}, the worst one-step-ahead fit first:"
    yield from _table(rows, len(ranked))


def joint_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """A row for each model, with its coefficients on the columns that any has kept."""
    estimates = {name: result.estimate for name, result in results.items()}
    first = next(iter(estimates.values()))
    kept = np.flatnonzero(np.any([own.coef for own in estimates.values()], axis=0)).tolist()
    rows = [["model", "samples", *(printable(first.names[k], 80) for k in kept), "(intercept)"]]
    rows[0].append("noise")
    for name, own in islice(estimates.items(), _MOST_SHOWN):
        numbers = [digits.coefficient(own, k)[0] if own.coef[k] else "0" for k in kept]
        rest = digits.intercept(own), f"{own.noise:.3g}"
        rows.append([printable(name, 80), str(own.samples), *numbers, *rest])
    yield f"{len(kept)} of {len(first.coef)} columns are in the support:"
    yield from _table(rows, len(estimates))


def _table(rows: list[list[str]], count: int) -> Iterator[str]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for name, *numbers, last in rows:
        cells = [number.rjust(width) for number, width in zip(numbers, widths[1:], strict=False)]
        yield "  ".join(["", name + " " * (widths[0] - cell_len(name)), *cells, last])
    if count > _MOST_SHOWN:
        yield f"  and {count - _MOST_SHOWN} more, which --json and --output FILE.json list"


def _model_row(name: str, result: Result) -> list[str]:
    estimate, r2 = result.estimate, result.score.r2
    return [
        printable(name, 80),
        str(estimate.samples),
        "" if r2 is None else f"{r2:.{'4f' if r2 > -1e4 else '4g'}}",
        f"{result.score.rms:.4g}" if result.score.samples else "",
        f"{(estimate.coef != 0).sum()} of {len(estimate.coef)}",
        str(estimate.set_aside),
    ]


def causes(report: "SensorReport") -> str:
    """Why samples were set aside."""
    why = ", ".join(f"{count} {cause}" for cause, count in report.set_aside.items() if count)
    return f"({why}){'; it is still left out' if report.left_out else ''}"


def _share_aside(report: "SensorReport") -> float:
    return sum(report.set_aside.values()) / max(1, report.samples)


def _row(id: str, report: "SensorReport") -> list[str]:
    count = sum(report.set_aside.values())
    numbers = (
        str(report.samples),
        f"{report.noise:.3g}",
        f"{report.weight:.2f}",
        f"{report.offset + 0:.3g}",
    )
    return [printable(id, 80), *numbers, f"{count} {causes(report)}" if count else "0"]
