"""A lock-step run in one process, with no sockets."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import takewhile
from typing import Any

from fusion_arrays.samples import Samples
from fusion_center.config import check_suits_map
from fusion_center.durability.ledger import Ledger
from fusion_center.durability.run import Run
from fusion_center.lockstep import lockstep
from fusion_center.monitoring.events import EventLog
from fusion_center.monitoring.findings import Findings, Standing
from fusion_center.monitoring.score import Score
from fusion_center.monitoring.tallies import Tallies
from fusion_center.update import Update
from online_lasso import Settings
from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import USED
from online_lasso.memory import check_memory
from power_map import Site
from power_map.locating import Map
from protocol.arrays import Array
from protocol.errors import ProtocolError
from protocol.estimate import Estimate
from protocol.samples import checked, in_order
from protocol.shape import Shape
from protocol.times import from_nanoseconds

_BLOCK_BYTES = 2**22

# Each batch is a record of samples, or a pair (g, y) with the other fields as attributes, if any.
# None says that there is none yet.
Batches = Iterable[tuple[Any, ...] | None]


class OfflineRun:
    """Makes the instances that a center with `--wait inf` would, from each sensor's batches.

    A sample that names its own sensor is judged and reported under that name. Consecutive samples
    of different sensors then share an instance.
    """

    def __init__(
        self,
        sensors: Mapping[str, tuple[Shape, Batches]],
        settings: Settings,
        site: Site | None = None,
        *,
        name: str = "",
        tolerance: float | None = None,
    ) -> None:
        if site is not None:
            check_suits_map(settings, tolerance)
        shapes = [sensors[sensor][0] for sensor in sorted(sensors)]
        shape = next((named for named in shapes if named.names), shapes[0])
        shape = replace(shape, recipe=next((own.recipe for own in shapes if own.recipe), None))
        check_memory(shape.features, settings, shape.complex)
        feeds = {sensor: _samples(sensor, *sensors[sensor], shape) for sensor in sensors}
        self._blocks = lockstep(feeds, 1 + _BLOCK_BYTES // (shape.row_bytes * len(sensors)))
        self._run = Run(Ledger("offline", shape), settings, site)
        self.tolerance, self._findings = tolerance, Findings(name, tolerance)
        self._log, self._tallies = EventLog(), Tallies(name)
        # Of the samples that the guard let in, and of all.
        self.score, self.score_of_all = Score(), Score()

    def updates(self) -> Iterator[Update]:
        """Go on to the end, or until a sensor has no batch yet."""
        for blocks in takewhile(bool, self._blocks):
            update = self._run.apply(blocks)
            used = update.details.verdicts == USED if update.details else slice(None)
            self.score.add(update.applied.y[used], update.residuals[used])
            self.score_of_all.add(update.applied.y, update.residuals)
            self._log.write(self._findings.observe(update))
            self._tallies.log_set_aside(update.reports)
            yield update

    def estimate(self) -> Estimate:
        """The result. The log then says what it has held back."""
        self._log.catch_up(ending=True)
        estimate, (covariance, outlook) = (
            self._run.estimate(),
            self._run.model.for_predicting(),
        )
        assert estimate is not None
        return replace(estimate, covariance=covariance, outlook=outlook)

    def export_state(self) -> dict[str, Array]:
        return self._run.model.export_state()

    def map(self) -> Map | None:
        return self._run.model.map

    def reports(self) -> dict[str, SensorReport]:
        """What the guard made of each sensor."""
        return self._run.model.reports(sorted(self._findings.slots))

    def standing(self, sensor: str) -> Standing:
        return self._findings.standing(sensor)


def _samples(sensor: str, own: Shape, batches: Batches, shape: Shape) -> Iterator[Samples | None]:
    try:
        order = shape.match(own.features, own.names, own.complex, own.recipe)
    except ProtocolError as error:
        raise ProtocolError(error.code, f"{sensor}: {error}") from None
    return (
        in_order(checked(_record(own), shape.complex), order) if own else None for own in batches
    )


def _record(batch: tuple[Any, ...]) -> Samples:
    weight, sensor, time = (getattr(batch, name, None) for name in ("weight", "sensor", "time"))
    return Samples(
        batch[0], batch[1], weight, sensor, None if time is None else from_nanoseconds(time)
    )
