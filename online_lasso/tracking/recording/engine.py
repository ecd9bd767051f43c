"""The engine behind `OnlineLasso(k, forgetting="auto", signal=True)`."""

from collections.abc import Mapping
from typing import Any

from fusion_arrays.spread import Spread
from online_lasso.auto.engine import AutoEngine
from online_lasso.tracking.bank.filters import DENSE
from online_lasso.tracking.following import FollowingEngine
from online_lasso.tracking.outputs import spread_of
from online_lasso.tracking.recording.canceller import Canceller, new_canceller
from online_lasso.tracking.recording.update import run
from online_lasso.tracking.upgrade import RECORDING_SINCE_3, canceller_from_tracker


class RecordingEngine(FollowingEngine[Canceller]):
    _since_3 = (*AutoEngine._since_3, RECORDING_SINCE_3)
    _new_follower, _kernel = staticmethod(new_canceller), staticmethod(run)

    def spread(self) -> Spread:
        filters, plan = self.tracker.filters, self.tracker.plan[0]
        if self._is_still or not filters.status["size"][DENSE]:
            return super().spread()
        spread, unweighted = spread_of(filters, DENSE), self.model.guard.totals["unweighted"][0]
        unit = filters.status["noise"][DENSE] * unweighted
        floor = plan["noise"] * unweighted + unit * (spread.floor - 1)
        return spread._replace(floor=float(floor), root=spread.root * unit**0.5)

    def _from_version_3(self, state: Mapping[str, Any]) -> None:
        super()._from_version_3(state)
        canceller_from_tracker(self.tracker, state)
