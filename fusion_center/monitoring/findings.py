"""What the model has found out about the sensors and about x, for a center's log and for fit's."""

import logging
from collections.abc import Sequence, Set

import numpy as np

from fusion_center.monitoring.allowance import Allowance
from fusion_center.monitoring.share import SetAsideShare
from fusion_center.monitoring.standing import Standing
from fusion_center.update import Update
from online_lasso.guard.state import USED

log = logging.getLogger(__name__)

# A sensor's weight says little until it has had this many samples.
_ENOUGH_SAMPLES = 80


class Findings:
    """`observe` is quick, and takes every update. `review` goes through all the sensors."""

    def __init__(self) -> None:
        self.sensors: dict[str, Standing] = {}
        self.set_aside = SetAsideShare()
        self.moves = False
        self.jumps: int | None = None  # of the whole run; unknown before an update
        self._jump_lines = Allowance()

    def observe(self, update: Update) -> None:
        for sensor, report in update.reports.items():
            if standing := self.sensors.get(sensor):
                standing.report = report
            else:
                self.sensors[sensor] = Standing(sensor, report)
        if update.details is not None:
            self.set_aside.add(update.details.verdicts != USED, int(update.samples[-1]))
        if update.moves and not self.moves:
            log.warning("x moves, and the estimate lags behind it: --forgetting auto follows it")
        if self.jumps is None:
            # A run that was recovered has logged its earlier jumps.
            self.jumps = update.jumps if update.samples[-1] > len(update.residuals) else 0
        if update.jumps > self.jumps and self._jump_lines.take():
            place = _sharpest_fall(update)
            log.info("x has jumped, near sample %d (jumps so far: %d)", place, update.jumps)
        self.moves, self.jumps = update.moves, update.jumps

    def review(self) -> None:
        weights = sorted(each.report.weight for each in self.sensors.values() if _is_known(each))
        for standing in self.sensors.values():
            comparable = _is_known(standing) and len(weights) > 1
            own = standing.report.weight
            standing.compare(_median_of_others(weights, own) if comparable else None)
            standing.log_changes()

    def keep_only(self, sensors: Set[str]) -> None:
        for sensor in self.sensors.keys() - sensors:
            del self.sensors[sensor]


def _is_known(standing: Standing) -> bool:
    return standing.report.left_out is None and standing.report.samples >= _ENOUGH_SAMPLES


def _median_of_others(ordered: Sequence[float], own: float) -> float:
    """The median without `own`, and of two middle values the smaller."""
    middle = (len(ordered) - 2) // 2
    return ordered[middle + (own <= ordered[middle])]


def _sharpest_fall(update: Update) -> int:
    """The sample at which the memory shrank most, as it does at a jump."""
    assert update.details is not None
    lengths = np.log1p(update.details.memory)
    return int(update.samples[np.diff(lengths, prepend=lengths[0]).argmin()])
