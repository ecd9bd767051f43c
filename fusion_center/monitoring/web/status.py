"""A running center as the routes see it, and what the page is told."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from fusion_center.config import CenterConfig
from fusion_center.monitoring.monitor import Moment, Monitor
from fusion_center.monitoring.stats import Stats
from fusion_center.monitoring.trail import Course
from fusion_center.monitoring.web.map_view import map_view
from power_map.locating import Map
from protocol import json_form
from protocol.estimate import Estimate

# As many as the page has colours.
_CHARTED = 8


class SensorRow(NamedTuple):
    id: str
    state: str
    samples: int
    refusals: int
    residual: float | None
    # What the guard makes of it, over the whole run.
    flagged: bool = False  # left out, or weighed far below the others
    left_out: bool = False
    weight: float = 1.0
    set_aside: int = 0
    causes: dict[str, int] | None = None
    reason: str | None = None
    offset: float | list[float] | None = None


@dataclass(frozen=True, kw_only=True)
class Status:
    listen: str
    config: CenterConfig
    stats: Stats
    monitor: Monitor
    estimate: Callable[[], Estimate | None]
    map: Callable[[], Map | None]  # of a center on a site
    queued: Callable[[], int]  # samples that wait for an instance
    healthy: Callable[[], bool]  # whether samples can be stored

    def sensors(self) -> Iterator[SensorRow]:
        residual_of, standings = self.monitor.residuals.of, self.monitor.findings.sensors
        for sensor, counts in self.stats.sensors.items():
            plain = sensor, counts.state, counts.samples, counts.refusals, residual_of(sensor)
            if (standing := standings.get(sensor)) is None:
                yield SensorRow(*plain)
                continue
            yield SensorRow(
                *plain,
                flagged=standing.flagged,
                left_out=standing.report.left_out is not None,
                weight=standing.report.weight,
                set_aside=standing.set_aside,
                causes=standing.report.set_aside,
                reason=standing.reason,
                offset=json_form.one(standing.report.offset),
            )

    def summary(self) -> dict[str, Any]:
        """The object of /api/status. Its size does not grow with K."""
        estimate = self.estimate()
        return {
            "healthy": self.healthy(),
            "t": estimate.t if estimate else 0,
            "samples": estimate.samples if estimate else 0,
            "set_aside": estimate.set_aside if estimate else 0,
            "set_aside_share": self.monitor.findings.set_aside.share,
            "too_many_set_aside": self.monitor.findings.set_aside.too_large,
            "queued": self.queued(),
            "memory": estimate.memory if estimate else None,
            "moves": self.monitor.findings.moves,
            "jumps": self.monitor.findings.jumps,
            "sensors": [row._asdict() for row in self.sensors()],
        }

    def feed(self) -> dict[str, Any]:
        """All that the page shows. It is whole each time, so a page can miss any number."""
        config, estimate, trail = self.config, self.estimate(), self.monitor.trail
        set_aside, found = self.monitor.findings.set_aside, self.map()
        return {
            "listen": self.listen,
            "keyed": config.access is not None,
            "features": len(estimate.coef) if estimate else config.features,
            "quorum": config.sensors,
            "healthy": self.healthy(),
            "guarded": config.model.guard,
            "moves": self.monitor.findings.moves,
            "too_many_set_aside": set_aside.share if set_aside.too_large else None,
            "estimate": estimate and estimate.as_json(),
            "map": config.site and found and map_view(config.site, found, estimate),
            "sensors": {"fields": SensorRow._fields, "rows": list(self.sensors())},
            "history": {"fields": Moment._fields, "rows": list(self.monitor.history)},
            "largest": {"fields": Course._fields, "rows": trail.largest(_CHARTED)},
            "effects": {"fields": Course._fields, "rows": trail.largest(_CHARTED, effects=True)},
        }
