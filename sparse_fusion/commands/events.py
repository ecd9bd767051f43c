"""`sparse-fusion events`"""

import json as _json
import logging
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

import typer

from protocol.errors import printable
from sparse_fusion.asking import AskOptions, ModelsOption
from sparse_fusion.lines import say, while_read

log = logging.getLogger(__name__)

_POLL = 0.5


def events(
    *,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="From this time on, or for a span such as 6h or 14d."),
    ] = None,
    sensor: Annotated[str | None, typer.Option(metavar="ID", help="Of this sensor only.")] = None,
    model_name: ModelsOption = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Go on with each new one, also across a restart.")
    ] = False,
    json: Annotated[bool, typer.Option("--json", help="Print each as a line of JSON.")] = False,
    center: AskOptions,
) -> None:
    """Show what has happened at a center: sensors that failed or came back, jumps, and more."""
    query = {"since": since, "sensor": sensor, "model": model_name}
    with while_read():
        for event in _events(center, query, follow):
            say(_json.dumps(event) if json else _line(event))


def _events(center: AskOptions, query: dict[str, Any], follow: bool) -> Iterator[dict[str, Any]]:
    page = center.get("/api/events", after=0, **query)
    while True:
        yield from page["events"]
        if not (page["more"] or follow):
            return
        time.sleep(0 if page["more"] else _POLL)
        # A span has become a time. It does not hide new events, which may come from old samples.
        query |= {"since": page["since"] if page["more"] else None}
        query |= {key: page[key] for key in ("after", "run")}
        page = _patiently(center, query) if follow else center.get("/api/events", **query)


def _patiently(center: AskOptions, query: dict[str, Any]) -> Any:
    warned = False
    while True:
        try:
            return center.get("/api/events", **query)
        except (OSError, ValueError) as error:
            if not warned:
                log.warning("%s; trying on", error)
            warned = True
            time.sleep(_POLL)


def _line(event: dict[str, Any]) -> str:
    when = datetime.fromisoformat(event["time"]).isoformat(" ", "seconds")
    model = f"{event['model']}: " if event["model"] else ""
    return printable(f"{when}  {event['kind']:<14}  {model}{event['text']}")
