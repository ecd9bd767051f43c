"""The route /api/history. docs/history.md has its query."""

import asyncio
import math
from collections.abc import Mapping
from typing import Any

from aiohttp import web
from pydantic_core import to_json

from fusion_center.history import History
from fusion_center.monitoring.web.moments import read_moment
from fusion_center.monitoring.web.status import Status
from protocol.estimate import Estimate
from protocol.times import as_datetime

# Of all models together.
_MOST_ESTIMATES = 20_000
_MOST_COEFFICIENTS = 5_000_000


async def list_estimates(status: Status, request: web.Request) -> web.Response:
    runs, found = status.models(request.query.get("model", "*")), []
    try:
        # Also when there is no model to try it on.
        _check(request.query)
    except ValueError as error:
        return web.json_response({"error": str(error)}, status=400)
    for run in sorted(runs, key=lambda run: run.name):
        if (latest := run.shown()) is not None:
            found += await asyncio.to_thread(
                _answer, status.history, latest, request.query, len(runs)
            )
    body = b'{"estimates":[' + b",".join(found) + b"]}\n"
    return web.Response(body=body, content_type="application/json")


def _check(query: Mapping[str, str]) -> None:
    if "at" in query and query.keys() & {"since", "until", "limit"}:
        raise ValueError("at asks for one estimate, so it does not go with since, until or limit")
    limit = query.get("limit", "1")
    if not (limit.isdecimal() and len(limit) < 18 and int(limit) > 0):
        raise ValueError(f"limit takes a whole number from 1, not {limit!r}")
    for name in query.keys() & {"at", "since", "until"}:
        read_moment(query[name], 0.0)


def _answer(
    history: History, latest: Estimate, query: Mapping[str, str], models: int
) -> list[bytes]:
    """One model's estimates, as JSON. The tables lack the latest."""
    if latest.time is None:
        return []
    now, present = latest.time.timestamp(), latest.as_json()
    since, until = -math.inf, math.inf
    if "since" in query:
        since = read_moment(query["since"], now)
    if (end := query.get("at", query.get("until"))) is not None:
        until = read_moment(end, now)
    share = min(_MOST_ESTIMATES, _MOST_COEFFICIENTS // len(latest.coef)) // models
    most = 1 if "at" in query else max(1, min(share, int(query.get("limit", share))))
    # A time in JSON is rounded to microseconds, and must find its own estimate.
    since, until = since - 1e-6, until + 1e-6
    current = [present | {"time": now}] * (since <= now <= until)
    stored = history.estimates(latest.model, since, until, max(1, most - len(current)))
    rows = {row["t"]: row for row in (*stored, *current)}.values()
    if "at" in query and latest.recipe is not None:
        present["recipe"] = latest.recipe
    rows_in_order = sorted(rows, key=lambda row: (row["time"], row["t"]))
    return [to_json(_like(present, row)) for row in rows_in_order[-most:]]


def _like(present: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    """A stored row with the keys of the present estimate."""
    time = as_datetime(row["time"])
    assert time is not None
    own = {key: row[key] for key in present.keys() & row.keys()}
    return present | own | {"time": time.isoformat(), "set_aside": row["set_aside"] or 0}
