"""The center's figures for Prometheus. docs/monitoring.md lists them."""

import heapq
import math
from collections.abc import Iterator
from itertools import accumulate, islice
from typing import Any

import numpy as np
from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector

from fusion_center.monitoring.overview import LATENCY_BOUNDS, Watched
from fusion_center.monitoring.web.status import SensorRow, Status, census, figure, sensors

_PREFIX = "sparse_fusion_"
# Series are exported for so many models that need a look, and for so many of the first by name.
_MOST_MODELS = 100
# Of each named model. The unnamed one has all its sensors exported.
_MOST_SENSORS = 50
_MOST_COEFFICIENTS = 20
# A name that ends in _total is a counter's. Counts of samples set aside are not: they can fall.
_HELP = {
    "healthy": "1 while samples can be stored.",
    "standby": "1 while the center waits for its state.",
    "refusals_total": "Messages refused.",
    "models": "Models in each state.",
    "failed": "1 once the model takes no more samples.",
    "concerns": "How many things are wrong with the model or its sensors.",
    "instances_total": "Instances applied.",
    "samples_total": "Samples applied.",
    "queued_samples": "Samples that wait for an instance.",
    "features": "The number of coefficients.",
    "nonzeros": "Coefficients that are not zero.",
    "coefficient": "One of those with the largest effect on y.",
    "intercept": "The constant term.",
    "error": "Running RMS one-step-ahead error.",
    "noise": "Estimated noise standard deviation.",
    "gap": "Distance from optimality.",
    "set_aside_samples": "Samples set aside.",
    "set_aside_share": "Of the last 500 samples.",
    "memory_instances": "What the estimate rests on.",
    "moves": "1 once the estimate lags a moving x.",
    "jumps_total": "Jumps of x that were found.",
    "sensors": "Sensors in each state.",
    "sensor_up": "1 while it is live.",
    "sensor_lost": "1 while it is lost, or awaited after a restart.",
    "sensor_silent": "1 while it is connected, but its samples are overdue.",
    "sensor_last_sample_age_seconds": "Since its last sample arrived.",
    "sensor_samples_total": "Samples accepted.",
    "sensor_refusals_total": "Messages refused.",
    "sensor_residual": "Running RMS residual.",
    "sensor_flagged": "1 while it is left out, noisy, or reads low or high.",
    "sensor_left_out": "1 while it is left out.",
    "sensor_out_of_tolerance": "1 while it reads low or high.",
    "sensor_weight": "1 for the usual noise.",
    "sensor_offset": "How much higher it reads than the others, in the units of y.",
    "sensor_bias": "How much higher it has lately read than the others, as a share.",
    "sensor_set_aside_samples": "Samples set aside.",
}
# A name, labels, and a value, which is left out if it is None.
_Figure = tuple[str, dict[str, str], Any]


def registry(status: Status) -> CollectorRegistry:
    collectors = CollectorRegistry()
    collectors.register(_CenterCollector(status))
    ProcessCollector(registry=collectors)
    return collectors


class _CenterCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, labels, value in _of_center(self._status):
            if value is None:
                continue
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(_PREFIX + name.removesuffix("_total"), _HELP[name], kind)
            families[name].add_sample(_PREFIX + name, labels, float(value))
        yield from families.values()
        overview, bounds = self._status.overview, [f"{bound:g}" for bound in LATENCY_BOUNDS]
        yield HistogramMetricFamily(
            f"{_PREFIX}latency_seconds",
            "From the arrival of an update's oldest sample to its broadcast.",
            list(zip([*bounds, "+Inf"], accumulate(overview.latency_counts), strict=True)),
            overview.latency_sum,
        )


def _of_center(status: Status) -> Iterator[_Figure]:
    yield "healthy", {}, status.healthy()
    yield "standby", {}, False
    for code, count in status.overview.refusals.by_code.items():
        yield "refusals_total", {"code": code}, count
    ranks = status.ranks()
    counts, names = census(ranks), [rank.model for rank in ranks]
    for state, count in counts.items():
        yield "models", {"state": state}, count
    troubled = names[: min(_MOST_MODELS, counts["failed"] + counts["attention"])]
    for name in sorted({*troubled, *heapq.nsmallest(_MOST_MODELS, names)}):
        # To Prometheus, a label that is empty and one that is missing are the same.
        model = {"model": name} if name else {}
        for metric, labels, value in _of_run(status.runs[name]):
            yield metric, model | labels, value


def _of_run(run: Watched) -> Iterator[_Figure]:
    findings, rows = run.monitor.findings, list(sensors(run))
    yield "failed", {}, run.failure is not None
    yield "concerns", {}, len(run.monitor.concerns)
    yield "instances_total", {}, figure(run, "t") or 0
    yield "samples_total", {}, figure(run, "samples") or 0
    yield "queued_samples", {}, sum(run.queued().values())
    for state in "live", "lost", "left":
        yield "sensors", {"state": state}, sum(row.state == state for row in rows)
    rows.sort(key=lambda row: not (row.flagged or row.silent or row.state == "lost"))
    for row in islice(rows, _MOST_SENSORS if run.name else None):
        yield from _of_sensor(row)
    if (estimate := run.shown()) is None:
        return
    for name in "error", "noise", "gap":
        yield name, {}, getattr(estimate, name)
    yield "features", {}, len(estimate.coef)
    yield "nonzeros", {}, (nonzeros := np.count_nonzero(estimate.coef))
    yield "set_aside_samples", {}, estimate.set_aside
    yield "memory_instances", {}, estimate.memory
    yield "set_aside_share", {}, findings.shares()[0]
    yield "moves", {}, findings.moves
    yield "jumps_total", {}, findings.jumps
    if estimate.transmitters is None:
        yield "intercept", {}, _real(estimate.intercept)
        sizes = np.abs(estimate.coef) if estimate.effect is None else estimate.effect
        largest = np.lexsort((-sizes, estimate.coef == 0))[: min(nonzeros, _MOST_COEFFICIENTS)]
        for k in largest:
            yield "coefficient", {"name": estimate.names[k]}, _real(estimate.coef[k])


def _of_sensor(row: SensorRow) -> Iterator[_Figure]:
    figures = {
        "up": row.state == "live",
        "lost": row.state == "lost",
        "silent": row.silent,
        "last_sample_age_seconds": row.age,
        "samples_total": row.samples,
        "refusals_total": row.refusals,
        "residual": row.residual,
        "flagged": row.flagged,
        "left_out": row.left_out,
        "out_of_tolerance": row.reads is not None,
        "weight": row.weight,
        "offset": math.hypot(*row.offset) if isinstance(row.offset, list) else row.offset,
        "bias": row.bias,
    }
    for name, value in figures.items():
        yield f"sensor_{name}", {"sensor": row.id}, value
    for cause, count in (row.causes or {}).items():
        yield "sensor_set_aside_samples", {"sensor": row.id, "cause": cause}, count


def _real(value: complex) -> float:
    """Of a complex value, its magnitude."""
    return abs(value) if isinstance(value, complex) else value
