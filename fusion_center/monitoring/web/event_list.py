"""The route /api/events."""

import asyncio
import time
from functools import partial

from aiohttp import web

from fusion_center.monitoring import events
from fusion_center.monitoring.web.moments import read_moment
from fusion_center.monitoring.web.status import Status

_MOST = 1000


async def list_events(status: Status, request: web.Request) -> web.Response:
    """The latest events, or with `after` the next ones. docs/events.md has the query."""
    query = request.query
    try:
        since = read_moment(query["since"], time.time()) if "since" in query else None
        after, most = (
            _count(query.get("after", "0")),
            min(_count(query.get("limit", f"{_MOST}")), _MOST),
        )
    except ValueError as error:
        return web.json_response({"error": str(error)}, status=400)
    if query.get("run", status.center) != status.center:
        # The cursor is that of a state which has been lost.
        after = 0
    find = partial(
        status.history.events,
        after=after,
        since=since,
        model=query.get("model"),
        sensor=query.get("sensor"),
        limit=most,
        newest="after" not in query,
    )
    last = await asyncio.to_thread(status.history.events, limit=1, newest=True)
    found = await asyncio.to_thread(find)
    more = len(found) == most
    # A list that is whole has also passed the events that did not match.
    passed = found if more else found + last
    answer = {
        "events": [events.as_json(event) for _, event in found],
        "more": more,
        "after": max((id for id, _ in passed), default=after * more),
        "run": status.center,
        "since": events.iso(since),
    }
    return web.json_response(answer)


def _count(text: str) -> int:
    if not (text.isdecimal() and len(text) < 18):
        raise ValueError(f"after and limit take a whole number, not {text!r}")
    return int(text)
