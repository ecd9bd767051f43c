"""`sparse-fusion status`"""

import json as _json
from typing import Annotated, Any

import typer

from protocol import endpoints
from protocol.errors import printable
from sparse_fusion.lines import say
from sparse_fusion.options.page import PageOptions

# A busy center holds an answer back for up to 3 seconds.
_PATIENCE = 6.0
# A center that listens on every address is asked at loopback.
_LOOPBACK = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


def status(
    *,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The center's page.")
    ] = PageOptions.http,
    http_token: Annotated[
        str | None, typer.Option(metavar="TOKEN", help="The center's --http-token.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print it as one JSON object.")] = False,
) -> None:
    """Show a center's state and its sensors. Exit with 0 only if it is healthy."""
    report = _ask(http, http_token)
    say(_json.dumps(report) if json else "\n".join(_lines(report)))
    if not report["healthy"]:
        raise typer.Exit(1)


def _ask(address: str, token: str | None) -> dict[str, Any]:
    # Not urllib, which would send the token through a proxy, or after a redirect.
    from contextlib import closing
    from http.client import HTTPConnection, HTTPException

    try:
        host, port = endpoints.split(f"tcp://{address.removeprefix('http://').rstrip('/')}")
    except ValueError:
        raise ValueError(
            f"--http takes the page's HOST:PORT, such as {PageOptions.http}, not {address!r}"
        ) from None
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        place = f"{_LOOPBACK.get(host, host)}:{port}"
        with closing(HTTPConnection(place, timeout=_PATIENCE)) as connection:
            connection.request("GET", "/api/status", headers=headers)
            response = connection.getresponse()
            body = response.read().decode(errors="replace")
    except (OSError, HTTPException) as error:
        cause = getattr(error, "strerror", None) or error
        raise OSError(f"no center answers at {address} ({cause}): see its --http") from None
    if response.status == 401:
        raise ValueError(f"the center at {address} asks for its token: give it with --http-token")
    try:
        report = _json.loads(body)
    except ValueError:
        report = None
    if not (isinstance(report, dict) and {"healthy", "t", "samples", "sensors"} <= report.keys()):
        said = printable(body.strip(), 100)
        raise ValueError(f"{address} gave no center's status, but {response.status}: {said}")
    return report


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
