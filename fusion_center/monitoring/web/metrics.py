"""The center's figures for Prometheus. docs/monitoring.md lists them."""

from collections.abc import Iterator
from typing import get_args

import numpy as np
from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily as Histogram
from prometheus_client.registry import Collector

from fusion_center.monitoring.monitor import LATENCY_BOUNDS
from fusion_center.monitoring.stats import State
from fusion_center.monitoring.web.status import Status


def registry(status: Status) -> CollectorRegistry:
    collectors = CollectorRegistry()
    collectors.register(_CenterCollector(status))
    ProcessCollector(registry=collectors)
    return collectors


class _CenterCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        yield from self._estimate()
        yield from self._service()
        yield from self._sensors()

    def _estimate(self) -> Iterator[Metric]:
        estimate = self._status.estimate()
        t, samples = (estimate.t, estimate.samples) if estimate else (0, 0)
        yield Counter("sparse_fusion_instances", "Instances applied.", t)
        yield Counter("sparse_fusion_samples", "Samples applied.", samples)
        if estimate is None:
            return
        nonzeros = int(np.count_nonzero(estimate.coef))
        yield Gauge("sparse_fusion_features", "The number of coefficients.", len(estimate.coef))
        yield Gauge("sparse_fusion_nonzeros", "Coefficients that are not zero.", nonzeros)
        yield Gauge("sparse_fusion_error", "Running RMS one-step-ahead error.", estimate.error)
        yield Gauge("sparse_fusion_noise", "Estimated noise standard deviation.", estimate.noise)
        yield Gauge("sparse_fusion_gap", "Distance from optimality.", estimate.gap)

    def _service(self) -> Iterator[Metric]:
        status, monitor = self._status, self._status.monitor
        queued = status.queued()
        yield Gauge("sparse_fusion_healthy", "1 while samples can be stored.", status.healthy())
        yield Gauge("sparse_fusion_queued_samples", "Samples that wait for an instance.", queued)
        bounds = [*(f"{bound:g}" for bound in LATENCY_BOUNDS), "+Inf"]
        yield Histogram(
            "sparse_fusion_latency_seconds",
            "From the arrival of an update's oldest sample to its broadcast.",
            list(zip(bounds, monitor.latency_counts.cumsum().tolist(), strict=True)),
            monitor.latency_sum,
        )
        refusals = Counter("sparse_fusion_refusals", "Messages refused.", labels=["code"])
        for code, count in status.stats.refusals.items():
            refusals.add_metric([code], count)
        yield refusals

    def _sensors(self) -> Iterator[Metric]:
        rows, by_id = list(self._status.sensors()), ["sensor"]
        states = Gauge("sparse_fusion_sensors", "Sensors in each state.", labels=["state"])
        for state in get_args(State):
            states.add_metric([state], sum(row.state == state for row in rows))
        up = Gauge("sparse_fusion_sensor_up", "1 while it is live.", labels=by_id)
        samples = Counter("sparse_fusion_sensor_samples", "Samples accepted.", labels=by_id)
        refusals = Counter("sparse_fusion_sensor_refusals", "Messages refused.", labels=by_id)
        residual = Gauge("sparse_fusion_sensor_residual", "Running RMS residual.", labels=by_id)
        flagged = Gauge("sparse_fusion_sensor_flagged", "1 while it seems faulty.", labels=by_id)
        for row in rows:
            up.add_metric([row.id], row.state == "live")
            samples.add_metric([row.id], row.samples)
            refusals.add_metric([row.id], row.refusals)
            flagged.add_metric([row.id], row.flagged)
            if row.residual is not None:
                residual.add_metric([row.id], row.residual)
        yield from (states, up, samples, refusals, residual, flagged)
