"""The HTTP server and its routes."""

import logging
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client import generate_latest
from pydantic import TypeAdapter

from fusion_center.config import split_address
from fusion_center.monitoring.web import metrics
from fusion_center.monitoring.web.guard import Guard
from fusion_center.monitoring.web.status import Status
from fusion_center.monitoring.web.throttle import Throttle

log = logging.getLogger(__name__)

_FEED_EVERY = 0.25
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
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


@asynccontextmanager
async def serving(address: str, status: Status) -> AsyncIterator[str]:
    """Serve at HOST:PORT for the length of the block, which gets the page's URL."""
    host, port = split_address(address)
    with _bind(host, port) as listener:
        port, routes = listener.getsockname()[1], _Routes(status)
        app = web.Application(middlewares=[Guard(status.config, host, port).check])
        app.add_routes(routes.table())
        app.on_response_prepare.append(_add_headers)
        log.addFilter(_is_our_fault)
        runner = web.AppRunner(
            app, logger=log, access_log=None, keepalive_timeout=30, shutdown_timeout=0.1
        )
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            reachable = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(host, host)
            yield f"http://{reachable}:{port}/"
        finally:
            await runner.cleanup()
            routes.close()


class _Routes:
    def __init__(self, status: Status) -> None:
        self._status, self._files = status, _files()
        self._feed = Throttle(lambda: _to_json(status.feed()), _FEED_EVERY)
        self._estimate = Throttle(self._estimate_json)
        self._summary = Throttle(lambda: _to_json(status.summary()) + b"\n")
        self._metrics = Throttle(partial(generate_latest, metrics.registry(status)))

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self.health),
            web.get("/metrics", self.metrics),
            web.get("/api/estimate", self.estimate),
            web.get("/api/status", self.summary),
            web.get("/page/feed", self.feed),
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

    async def estimate(self, _: web.Request) -> web.Response:
        if body := await self._estimate.answer():
            return web.Response(body=body, content_type=_JSON)
        error = {"error": "there is no estimate yet: start a sensor"}
        return web.json_response(error, status=503, headers={"Retry-After": "1"})

    async def summary(self, _: web.Request) -> web.Response:
        return web.Response(body=await self._summary.answer(), content_type=_JSON)

    async def feed(self, _: web.Request) -> web.Response:
        return web.Response(body=await self._feed.answer(), content_type=_JSON)

    async def samples(self, request: web.Request) -> web.Response:
        recent = self._status.monitor.recent.of(request.query.get("sensor", ""))
        return web.Response(body=_to_json(recent), content_type=_JSON)

    async def file(self, request: web.Request) -> web.Response:
        body, kind = self._files[request.path]
        return web.Response(body=body, content_type=kind, charset="utf-8")

    def _estimate_json(self) -> bytes:
        estimate = self._status.estimate()
        return _to_json(estimate.as_json()) + b"\n" if estimate else b""


def _files() -> dict[str, tuple[bytes, str]]:
    paths = {f"/page/{path.name}": path for path in Path(__file__).with_name("static").iterdir()}
    paths["/"] = paths.pop("/page/index.html")
    return {
        route: (path.read_bytes(), _TYPES[path.suffix])
        for route, path in paths.items()
        if path.suffix in _TYPES
    }


def _bind(host: str, port: int) -> socket.socket:
    try:
        # Resolved apart, since `create_server` garbles the error of an unknown name.
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return socket.create_server(place, family=family)
    except OSError as error:
        unknown = isinstance(error, socket.gaierror)
        cause = error.strerror if unknown else os.strerror(error.errno or 0)
        raise OSError(
            f"cannot serve the page on {host}:{port}: {cause}; "
            "choose another with --http HOST:PORT, or pass --http off"
        ) from None


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request gets its 400, and must not fill the log with tracebacks."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
