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
from fusion_center.monitoring.web.status import SensorRow, Status

_BY_ID = ["sensor"]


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
        rows = list(self._status.sensors())
        yield from _sensors(rows)
        yield from _guard(rows)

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
        # No counter: the guard judges the first samples again, and may take some back.
        yield Gauge("sparse_fusion_set_aside_samples", "Samples set aside.", estimate.set_aside)
        if estimate.memory is not None:
            memory = estimate.memory
            yield Gauge("sparse_fusion_memory_instances", "What the estimate rests on.", memory)
        findings = self._status.monitor.findings
        share = findings.set_aside.share
        yield Gauge("sparse_fusion_set_aside_share", "Of the last 500 samples.", share)
        yield Gauge("sparse_fusion_moves", "1 once the estimate lags a moving x.", findings.moves)
        if findings.jumps is not None:
            yield Counter("sparse_fusion_jumps", "Jumps of x that were found.", findings.jumps)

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


def _sensors(rows: list[SensorRow]) -> Iterator[Metric]:
    states = Gauge("sparse_fusion_sensors", "Sensors in each state.", labels=["state"])
    for state in get_args(State):
        states.add_metric([state], sum(row.state == state for row in rows))
    up = Gauge("sparse_fusion_sensor_up", "1 while it is live.", labels=_BY_ID)
    samples = Counter("sparse_fusion_sensor_samples", "Samples accepted.", labels=_BY_ID)
    refusals = Counter("sparse_fusion_sensor_refusals", "Messages refused.", labels=_BY_ID)
    residual = Gauge("sparse_fusion_sensor_residual", "Running RMS residual.", labels=_BY_ID)
    for row in rows:
        up.add_metric([row.id], row.state == "live")
        samples.add_metric([row.id], row.samples)
        refusals.add_metric([row.id], row.refusals)
        if row.residual is not None:
            residual.add_metric([row.id], row.residual)
    yield from (states, up, samples, refusals, residual)


def _guard(rows: list[SensorRow]) -> Iterator[Metric]:
    flagged = Gauge("sparse_fusion_sensor_flagged", "1 while left out or noisy.", labels=_BY_ID)
    left_out = Gauge("sparse_fusion_sensor_left_out", "1 while it is left out.", labels=_BY_ID)
    weight = Gauge("sparse_fusion_sensor_weight", "1 for the usual noise.", labels=_BY_ID)
    set_aside = Gauge(
        "sparse_fusion_sensor_set_aside_samples", "Samples set aside.", labels=[*_BY_ID, "cause"]
    )
    for row in rows:
        flagged.add_metric([row.id], row.flagged)
        left_out.add_metric([row.id], row.left_out)
        weight.add_metric([row.id], row.weight)
        for cause, count in (row.causes or {}).items():
            set_aside.add_metric([row.id, cause], count)
    yield from (flagged, left_out, weight, set_aside)
