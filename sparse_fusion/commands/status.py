"""`sparse-fusion status`"""

import json as _json
from typing import Annotated, Any

import typer

from protocol.errors import printable
from sparse_fusion.asking import AskOptions, HttpOption, TokenOption
from sparse_fusion.lines import say


def status(
    *,
    http: HttpOption = AskOptions.http,
    http_token: TokenOption = None,
    json: Annotated[bool, typer.Option("--json", help="Print it as one JSON object.")] = False,
) -> None:
    """Show a center's state and its sensors. Exit with 0 only if it is healthy."""
    report = AskOptions(http, http_token).get("/api/status")
    say(_json.dumps(report) if json else "\n".join(_lines(report)))
    if not report["healthy"]:
        raise typer.Exit(1)


def _lines(report: dict[str, Any]) -> list[str]:
    health = "healthy" if report["healthy"] else "unhealthy (the journal cannot be written)"
    headline = (
        f"{health}: t = {report['t']}, {report['samples']} samples, "
        f"{report.get('set_aside', 0)} set aside, {report.get('queued', 0)} queued"
    )
    if report.get("too_many_set_aside"):
        headline += f"; warning: {report['set_aside_share']:.1%} of recent samples are set aside"
    if not report["sensors"]:
        return [headline, "no sensor has joined since the center started"]
    rows = [["sensor", "state", "samples", "set aside", "refusals", "residual", "offset", ""]]
    rows += map(_cells, report["sensors"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "  ".join(
        f"{{:{side}{width or ''}}}" for side, width in zip("<<>>>>><", widths, strict=True)
    )
    return [headline, *(layout.format(*row).rstrip() for row in rows)]


def _figure(value: float | list[float] | None) -> str:
    return "" if value is None else f"{complex(*value) if isinstance(value, list) else value:.3g}"


def _cells(sensor: dict[str, Any]) -> list[str]:
    verdict = ", left out" if sensor.get("left_out") else ", flagged" if sensor["flagged"] else ""
    state = sensor["state"] + verdict
    counts = sensor["samples"], sensor.get("set_aside", 0), sensor["refusals"]
    figures = map(_figure, (sensor["residual"], sensor.get("offset")))
    cells = sensor["id"], state, *counts, *figures, sensor.get("reason") or ""
    return [printable(str(cell)) for cell in cells]
