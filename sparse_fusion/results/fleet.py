"""A table of the sensors in a fit."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from rich.cells import cell_len

from protocol.errors import printable

if TYPE_CHECKING:
    from online_lasso.guard.labels import SensorReport

_MOST_SHOWN = 100


def sensor_lines(reports: Mapping[str, "SensorReport"]) -> Iterator[str]:
    """Those with the largest share set aside come first, and then the noisiest."""
    ranked = sorted(reports, key=lambda id: (-_share_aside(reports[id]), -reports[id].noise))
    rows = [["sensor", "samples", "noise", "weight", "offset", "set aside"]]
    rows += [_row(id, reports[id]) for id in ranked[:_MOST_SHOWN]]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    yield f"{len(reports)} sensor{'s' * (len(reports) != 1)}:"
    for id, *numbers, aside in rows:
        cells = [number.rjust(width) for number, width in zip(numbers, widths[1:], strict=False)]
        yield "  ".join(["", id + " " * (widths[0] - cell_len(id)), *cells, aside])
    if len(ranked) > _MOST_SHOWN:
        yield f"  and {len(ranked) - _MOST_SHOWN} more, which --json and --output FILE.json list"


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
