"""A running center as the routes see it, and what the page is told."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from fusion_center.core import Core
from fusion_center.monitor import Moment, Monitor
from protocol.estimate import Estimate


class SensorRow(NamedTuple):
    id: str
    state: str
    samples: int
    refusals: int
    residual: float | None
    flagged: bool


@dataclass(frozen=True, kw_only=True)
class Status:
    listen: str
    core: Core
    monitor: Monitor
    estimate: Callable[[], Estimate | None]
    healthy: Callable[[], bool]  # whether samples can be stored

    def sensors(self) -> Iterator[SensorRow]:
        residual_of = self.monitor.residuals.of
        for sensor, row in self.core.stats.sensors.items():
            yield SensorRow(sensor, row.state, row.samples, row.refusals, *residual_of(sensor))

    def feed(self) -> dict[str, Any]:
        """All that the page shows. It is whole each time, so a page can miss any number."""
        config, estimate = self.core.config, self.estimate()
        return {
            "listen": self.listen,
            "keyed": config.access is not None,
            "features": len(estimate.coef) if estimate else config.features,
            "quorum": config.sensors,
            "healthy": self.healthy(),
            "estimate": estimate and estimate.as_json(),
            "sensors": {"fields": SensorRow._fields, "rows": list(self.sensors())},
            "history": {"fields": Moment._fields, "rows": list(self.monitor.history)},
        }
