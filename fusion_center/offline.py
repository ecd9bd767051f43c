"""A lock-step run in one process, with no sockets."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from fusion_center.decisions.instances import next_closing
from fusion_center.durability.fusion import Fusion
from fusion_center.durability.ledger import Ledger
from fusion_center.monitoring.findings import Findings
from fusion_center.monitoring.score import Score
from fusion_center.update import Update
from online_lasso import Settings
from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import USED
from online_lasso.memory import check_memory
from protocol.arrays import Array, join_rows
from protocol.errors import ProtocolError
from protocol.estimate import Estimate
from protocol.shape import Shape

_BLOCK_BYTES = 2**22

Samples = Iterable[tuple[Array, Array]]


class OfflineRun:
    """Makes the instances that a center with `--wait inf` would, from each sensor's batches."""

    def __init__(self, sensors: Mapping[str, tuple[Shape, Samples]], settings: Settings) -> None:
        shapes = [sensors[sensor][0] for sensor in sorted(sensors)]
        shape = next((named for named in shapes if named.names), shapes[0])
        check_memory(shape.features, settings, shape.complex)
        self._feeds = {sensor: _rows(sensor, *sensors[sensor], shape) for sensor in sensors}
        self._most = 1 + _BLOCK_BYTES // (shape.row_bytes * len(sensors))
        self._ledger = Ledger("offline", shape, present=set(sensors))
        self._fusion = Fusion(self._ledger, settings)
        self._findings, self.score = Findings(), Score()

    def updates(self) -> Iterator[Update]:
        ledger = self._ledger
        while ledger.present or ledger.queues:
            for sensor in sorted(ledger.present - ledger.queues.keys()):
                if (rows := next(self._feeds[sensor], None)) is None:
                    ledger.present.remove(sensor)
                else:
                    ledger.enqueue(sensor, rows, 0.0)
            closed = next_closing(ledger, set(), -1.0, float("inf"), self._most)
            if closed and (block := ledger.apply(closed, 0.0)):
                update = self._fusion.apply([block])
                used = update.details.verdicts == USED if update.details else slice(None)
                self.score.add(block.rows[:, :, -1].ravel()[used], update.trace.residuals[used])
                self._findings.observe(update)
                self._findings.review()
                yield update

    def estimate(self) -> Estimate:
        estimate, model = self._fusion.estimate(), self._fusion.model
        assert estimate is not None
        assert model is not None
        return replace(estimate, covariance=model.spread())

    def reports(self) -> dict[str, SensorReport]:
        """What the guard made of each sensor."""
        model = self._fusion.model
        return model.sensor_reports(sorted(self._feeds)) if model else {}


def _rows(sensor: str, own: Shape, samples: Samples, shape: Shape) -> Iterator[Array]:
    try:
        order = shape.match(own.features, own.names, own.complex)
    except ProtocolError as error:
        raise ProtocolError(error.code, f"{sensor}: {error}") from None
    batches = (join_rows(g, y, shape.complex) for g, y in samples)
    return (rows if order is None else rows.take(order, axis=1) for rows in batches)
