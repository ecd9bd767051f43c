"""The routes of a center that waits for its state."""

from collections.abc import Callable

from aiohttp import web

from fusion_store.errors import UnavailableError, UnreachableError

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta http-equiv="refresh" content="2">
<title>sparse-fusion: standby</title><h1>Standby</h1><p>This center {}.</p></html>
"""
_METRICS = """# HELP sparse_fusion_standby 1 while the center waits for its state.
# TYPE sparse_fusion_standby gauge
sparse_fusion_standby 1
# HELP sparse_fusion_healthy 1 while samples can be stored.
# TYPE sparse_fusion_healthy gauge
sparse_fusion_healthy {:d}
"""


class StandbyRoutes:
    def __init__(self, cause: Callable[[], UnavailableError | None]) -> None:
        self._cause = cause

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", self.page),
            web.get("/healthz", self.health),
            web.get("/metrics", self.metrics),
            web.get("/api/status", self.summary),
            web.get("/{rest:(api|page)/.*}", self.refusal),
        ]

    def close(self) -> None:
        pass

    @property
    def _healthy(self) -> bool:
        return not isinstance(self._cause(), UnreachableError)

    @property
    def _doing(self) -> str:
        if self._healthy:
            return "is the standby, and takes over when the active one is gone"
        return "cannot reach its database: see the log"

    async def page(self, _: web.Request) -> web.Response:
        return web.Response(text=_PAGE.format(self._doing), content_type="text/html")

    async def health(self, _: web.Request) -> web.Response:
        if self._healthy:
            return web.Response(text="standby\n")
        return web.Response(status=503, text=f"the center {self._doing}\n")

    async def metrics(self, _: web.Request) -> web.Response:
        return web.Response(text=_METRICS.format(self._healthy))

    async def summary(self, _: web.Request) -> web.Response:
        state = {"healthy": self._healthy, "standby": True, "reason": f"the center {self._doing}"}
        return web.json_response(state | {"t": 0, "samples": 0, "sensors": []})

    async def refusal(self, _: web.Request) -> web.Response:
        error = {"error": f"this center {self._doing}"}
        return web.json_response(error, status=503, headers={"Retry-After": "1"})
