"""`sparse-fusion status`"""

import json as _json
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

import typer

from protocol.errors import printable
from sparse_fusion.asking import AskOptions, HttpOption, ModelsOption, TokenOption
from sparse_fusion.lines import say, while_read

_MOST_LISTED = 100
_STATES = {"attention": "needs a look"}


def status(
    *,
    http: HttpOption = AskOptions.http,
    http_token: TokenOption = None,
    model_name: ModelsOption = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print a JSON object for each model.")
    ] = False,
) -> None:
    """Show a center's models and their sensors. Exit with 0 only if it is healthy."""
    pattern = "*" if model_name is None else model_name
    limit = None if json else _MOST_LISTED
    report = AskOptions(http, http_token).get("/api/status", model=pattern, limit=limit)
    if report.get("standby"):
        say(_json.dumps(report) if json else printable(f"standby: {report['reason']}"))
        raise typer.Exit(0 if report["healthy"] else 1)
    # A center of an earlier release has the unnamed model alone.
    models = report.get("models", [] if pattern.strip("*") else [report])
    if not models:
        raise ValueError(f"the center at {http} has no model that matches {pattern!r}")
    if json:
        lines = map(_json.dumps, models)
    else:
        lines = map(printable, _of_one(models[0]) if len(models) == 1 else _of_many(report))
    with while_read():
        say("\n".join(lines))
    if not report["healthy"]:
        raise typer.Exit(1)


def _health(report: dict[str, Any]) -> str:
    return "healthy" if report["healthy"] else "unhealthy (the journal cannot be written)"


def _of_many(report: dict[str, Any]) -> Iterator[str]:
    models, counts, total = report["models"], report["counts"], sum(report["counts"].values())
    census = ", ".join(f"{_STATES.get(state, state)} {n}" for state, n in counts.items() if n)
    yield f"{_health(report)}: {total} models ({census})"
    heads = ["model", "state", "samples", "sensors", "estimate of", ""]
    yield from _table([heads, *map(_model_cells, models)], "<<>><<")
    if rest := total - len(models):
        yield f"and {rest} more: pick some with --model-name, or list all with --json"


def _of_one(report: dict[str, Any]) -> Iterator[str]:
    name = f"model {report['model']!r}, " if report.get("model") else ""
    headline = (
        f"{_health(report)}: {name}t = {report['t']}, {report['samples']} samples, "
        f"{report.get('set_aside', 0)} set aside, {report.get('queued', 0)} queued"
    )
    if report.get("too_many_set_aside"):
        headline += f"; warning: {report['set_aside_share']:.1%} of recent samples are set aside"
    if report.get("waiting_for"):
        headline += f"; waiting for {', '.join(map(repr, report['waiting_for']))}"
    yield headline
    # What concerns a sensor is said in its row, with the time of its gravest concern.
    concerns = report.get("concerns", ())
    began = {concern["sensor"]: concern["time"] for concern in reversed(concerns)}
    if report["sensors"]:
        heads = [
            "sensor",
            "state",
            "samples",
            "set aside",
            "refusals",
            "residual",
            "offset",
            "bias",
        ]
        rows = [_sensor_cells(sensor, began.get(sensor["id"])) for sensor in report["sensors"]]
        if not any(row[7] for row in rows):
            heads, *rows = [row[:7] + row[8:] for row in (heads, *rows)]
        yield from _table([[*heads, ""], *rows], "<<" + ">" * (len(heads) - 2) + "<")
    else:
        yield "no sensor has joined yet"
    for concern in concerns:
        if concern["sensor"] is None and concern["kind"] != "many_set_aside":
            yield _concern(concern)


def _table(rows: list[list[str]], sides: str) -> Iterator[str]:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, sides, widths, strict=True)
        yield "  ".join(f"{cell:{side}{width or ''}}" for cell, side, width in cells).rstrip()


def _model_cells(model: dict[str, Any]) -> list[str]:
    concerns, state = model["concerns"], _STATES.get(model["state"], model["state"])
    why = _concern(concerns[0]) if concerns else ""
    more = f"; and {len(concerns) - 1} more" if len(concerns) > 1 else ""
    counts = map(str, (model["samples"], len(model["sensors"])))
    return [model["model"] or "(unnamed)", state, *counts, _moment(model["time"]), why + more]


def _sensor_cells(sensor: dict[str, Any], began: str | None) -> list[str]:
    state = next((word for word in ("awaited", "silent") if sensor.get(word)), sensor["state"])
    if sensor["flagged"]:
        flag = "left out" if sensor.get("left_out") else "flagged"
        state = f"gone, was {flag}" if state == "left" else f"{state}, {flag}"
    counts = sensor["samples"], sensor.get("set_aside", 0), sensor["refusals"]
    bias = "" if sensor.get("bias") is None else f"{sensor['bias']:+z.1%}"
    figures = _figure(sensor["residual"]), _figure(sensor.get("offset")), bias
    why = "; ".join(filter(None, (sensor.get("reason"), began and f"since {_moment(began)}")))
    return [sensor["id"], state, *map(str, counts), *figures, why]


def _concern(concern: dict[str, Any]) -> str:
    return f"since {_moment(concern['time'])}: {concern['text']}"


def _moment(time: str | None) -> str:
    return datetime.fromisoformat(time).isoformat(" ", "seconds") if time else ""


def _figure(value: float | list[float] | None) -> str:
    return "" if value is None else f"{complex(*value) if isinstance(value, list) else value:.3g}"
