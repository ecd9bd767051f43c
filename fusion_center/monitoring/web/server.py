"""The HTTP server."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from fusion_center.config import CenterConfig, split_address
from fusion_center.monitoring.web.guard import Guard
from fusion_center.monitoring.web.routes import Routes
from fusion_center.monitoring.web.standby import StandbyRoutes
from fusion_store.errors import StorageError

log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@asynccontextmanager
async def serving(config: CenterConfig, routes: Routes | StandbyRoutes) -> AsyncIterator[str]:
    """Serve at `config.http` for the length of the block, which gets the page's URL."""
    assert config.http is not None
    host, port = split_address(config.http)
    with _bind(host, port) as listener:
        port, requests = listener.getsockname()[1], _Requests()
        app = web.Application(middlewares=[requests.track, Guard(config, host, port).check])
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
            await requests.end()
            await runner.cleanup()
            routes.close()


class _Requests:
    """Those in hand. aiohttp trips over one that ends just as its patience at shutdown does."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()
        self._ending = False

    @web.middleware
    async def track(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if self._ending:
            raise web.HTTPServiceUnavailable(text="the center is stopping\n")
        task = asyncio.current_task()
        assert task is not None
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        try:
            return await handler(request)
        except StorageError:
            # The cause names a path, and is in the log.
            return web.json_response({"error": "the center cannot read its history"}, status=503)

    async def end(self) -> None:
        self._ending = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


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
