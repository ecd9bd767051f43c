"""What each route answers."""

import asyncio
import math
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import web
from prometheus_client import generate_latest
from pydantic import TypeAdapter

from fusion_center.monitoring.web import feed, metrics
from fusion_center.monitoring.web.event_list import list_events
from fusion_center.monitoring.web.past import list_estimates
from fusion_center.monitoring.web.status import Status, census, figure
from fusion_center.monitoring.web.throttle import Throttle

_FEED_EVERY = 0.25
# A chart of the history has up to so many points, and fewer where they have many coefficients.
_POINTS, _FEWEST_POINTS, _VALUES = 400, 40, 400_000
# Not left to `mimetypes`, which some systems configure wrongly for scripts.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_JSON, _PROMETHEUS = "application/json", "text/plain; version=0.0.4; charset=utf-8"
# Many times faster than `json` on long lists of floats, and as exact.
_to_json = TypeAdapter[Any](Any).dump_json


class Routes:
    def __init__(self, status: Status) -> None:
        self._status, self._files = status, _files()
        self._feed = Throttle(lambda *asked: _to_json(feed.feed(status, *asked)), _FEED_EVERY)
        self._estimate = Throttle(self._estimate_json)
        self._summary = Throttle(self._summary_json)
        self._metrics = Throttle(partial(generate_latest, metrics.registry(status)))

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self.health),
            web.get("/metrics", self.metrics),
            web.get("/api/estimate", self.estimate),
            web.get("/api/status", self.summary),
            web.get("/api/events", partial(list_events, self._status)),
            web.get("/api/history", partial(list_estimates, self._status)),
            web.get("/page/feed", self.feed),
            web.get("/page/past", self.past),
            web.get("/page/samples", self.samples),
            *(web.get(path, self.file) for path in self._files),
        ]

    def close(self) -> None:
        for throttle in (self._feed, self._estimate, self._summary, self._metrics):
            throttle.close()

    async def health(self, _: web.Request) -> web.Response:
        if self._status.healthy():
            return web.Response(text="ok\n")
        # This route needs no token, so the cause, which names a path, stays in the log.
        return web.Response(status=503, text="the journal cannot be written: see the log\n")

    async def metrics(self, _: web.Request) -> web.Response:
        body = await self._metrics.answer()
        return web.Response(body=body, headers={"Content-Type": _PROMETHEUS})

    async def estimate(self, request: web.Request) -> web.Response:
        if (model := request.query.get("model", "")) not in self._status.runs:
            return web.json_response({"error": f"the center has no model {model!r}"}, status=404)
        if body := await self._estimate.answer(model):
            return web.Response(body=body, content_type=_JSON)
        error = {"error": "there is no estimate yet: start a sensor"}
        return web.json_response(error, status=503, headers={"Retry-After": "1"})

    async def summary(self, request: web.Request) -> web.Response:
        limit = request.query.get("limit", "")
        most = int(limit) if limit.isdecimal() and len(limit) < 10 else None
        body = await self._summary.answer(request.query.get("model"), most)
        return web.Response(body=body, content_type=_JSON)

    async def feed(self, request: web.Request) -> web.Response:
        body = await self._feed.answer(request.query.get("model"), request.query.get("find", ""))
        return web.Response(body=body, content_type=_JSON)

    async def past(self, request: web.Request) -> web.Response:
        """`span` is in seconds, back from the time of the model's estimate."""
        run = self._status.runs.get(request.query.get("model", ""))
        if not (run and (estimate := run.shown()) and (now := figure(run, "time")) is not None):
            return web.Response(body=_to_json(feed.past([])), content_type=_JSON)
        span = request.query.get("span", "")
        since = now - float(span) if span.isdecimal() else -math.inf
        most = max(_FEWEST_POINTS, min(_POINTS, _VALUES // len(estimate.coef)))

        def chart() -> bytes:
            stored = self._status.history.estimates(run.name, since, now, most)
            return _to_json(feed.past([*stored, estimate.as_json() | {"time": now}]))

        return web.Response(body=await asyncio.to_thread(chart), content_type=_JSON)

    async def samples(self, request: web.Request) -> web.Response:
        run = self._status.runs.get(request.query.get("model", ""))
        recent = run and run.monitor.samples_of(request.query.get("sensor", ""))
        return web.Response(body=_to_json(recent), content_type=_JSON)

    async def file(self, request: web.Request) -> web.Response:
        body, kind = self._files[request.path]
        return web.Response(body=body, content_type=kind, charset="utf-8")

    def _estimate_json(self, model: str) -> bytes:
        run = self._status.runs.get(model)
        estimate = run and run.shown()
        return _to_json(estimate.as_json()) + b"\n" if estimate else b""

    def _summary_json(self, pattern: str | None, most: int | None) -> bytes:
        """The unnamed model's object, which is all that earlier releases had, and the list."""
        status = self._status
        answer = status.summary(status.runs[""])
        if pattern is not None:
            ranks = status.ranks(pattern)
            answer["counts"] = census(ranks)
            answer["models"] = [status.summary(status.runs[rank.model]) for rank in ranks[:most]]
        return _to_json(answer) + b"\n"


def _files() -> dict[str, tuple[bytes, str]]:
    paths = {f"/page/{path.name}": path for path in Path(__file__).with_name("static").iterdir()}
    paths["/"] = paths.pop("/page/index.html")
    return {
        route: (path.read_bytes(), _TYPES[path.suffix])
        for route, path in paths.items()
        if path.suffix in _TYPES
    }
