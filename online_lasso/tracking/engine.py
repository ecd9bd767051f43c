"""The engine behind `OnlineLasso(k, forgetting="auto")`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fusion_arrays.outlook import Outlook
from fusion_arrays.spread import Spread
from online_lasso.auto.engine import AutoEngine
from online_lasso.engine import Record
from online_lasso.guard.state import known
from online_lasso.kernels.jit import Array
from online_lasso.limits import HUGE
from online_lasso.state import check_ranges
from online_lasso.tracking.bank.filters import widest
from online_lasso.tracking.changes import LONGEST, UNSAVED
from online_lasso.tracking.contest import HORIZONS, with_room, write_carries
from online_lasso.tracking.following import FollowingEngine
from online_lasso.tracking.outputs import spread_of
from online_lasso.tracking.tracker import Tracker, new_tracker
from online_lasso.tracking.update import run
from online_lasso.tracking.upgrade import SINCE_3, from_version_2

# The still model's own intervals stand while the measured ones are within this factor of them.
_AGREES = 1.6
# A column that has hardly moved can have any coefficient. So a forecast follows the model only up
# to this many times the guard's range for the column.
_EXTRAPOLATES = 3.0


class TrackingEngine(FollowingEngine[Tracker]):
    _since_3 = (*AutoEngine._since_3, SINCE_3)
    _new_follower, _kernel = staticmethod(new_tracker), staticmethod(run)
    _unsaved = (*FollowingEngine._unsaved, *(f"change.{name}" for name in UNSAVED))

    @property
    def intercept(self) -> complex:
        value: complex = self.tracker.estimate[0] + self.tracker.carried[0]
        return value

    @property
    def stated_variance(self) -> float:
        totals = self.model.guard.totals[0]
        return float(self._variances()[0]) * float(totals["prior"] * totals["unit"])

    def spread(self) -> Spread:
        """It has the shape of one model's, and the size that the next sample's errors have had."""
        filters, j = self.tracker.filters, widest(self.tracker.filters)
        if self._is_still or not filters.status["size"][j]:
            spread, typical = super().spread(), self.model.totals["spread"][0] ** 2
        else:
            spread = spread_of(filters, j)
            typical = max(1 + self.tracker.levels["doubt"][0], spread.floor)
        ratio = self._variances()[0] / typical if typical else 1.0
        return spread._replace(floor=float(spread.floor * ratio), root=spread.root * ratio**0.5)

    def outlook(self) -> Outlook:
        tracker, contest, base = self.tracker, self.tracker.contest, super().outlook()
        shares, carries = contest.blends.copy(), np.zeros_like(contest.blends)
        shares[: 1 if tracker.plan["blending"][0] else None] = contest.shares[0]
        for h, row in enumerate(carries):
            write_carries(contest, h, self._settings.intercept, row)
        changes = shares @ contest.estimates[0] - shares[0] @ contest.estimates[0]
        carried = (shares * carries) @ contest.residuals[: len(base.keys), 0].T
        if tracker.evidence["challenged"][0]:
            changes[:], carried[:] = 0, 0
        variances, guard = self._variances(), self.model.guard
        guarded = self.model.options["guard"][0]
        if len(base.keys) == 1:
            changes[:, 0] += carried[:, 0] - carried[0, 0]
            carried[:] = 0
        return base._replace(
            horizons=np.array(HORIZONS, float),
            changes=changes,
            variances=variances - variances[0],
            offsets=base.offsets + carried,
            centre=guard.centre.copy(),
            radii=_EXTRAPOLATES * guarded * np.sqrt(np.minimum(guard.reach, HUGE)),
        )

    def check_indices(self) -> None:
        super().check_indices()
        ends = {"tracker.contest.clock": (self.tracker.contest.clock, 2**60)}
        ends["tracker.change.window.count"] = self.tracker.change.window["count"], LONGEST + 1
        check_ranges(ends)

    def _from_still_model(self) -> None:
        super()._from_still_model()
        self.tracker.contest.estimates[0] = self.tracker.estimate

    def _upgrade(self, state: Mapping[str, Any]) -> None:
        super()._upgrade(state)
        self._from_still_model()
        from_version_2(self.tracker, state)

    def _variances(self) -> Array:
        """Of a typical prediction's error at each horizon. It never falls with the horizon."""
        intervals, own = self.tracker.contest.intervals, self.model.totals["spread"][0] ** 2
        found = intervals["mean"] * intervals["factor"] * self.model.guard.totals["unweighted"][0]
        if self._is_still and not self.tracker.plan["blending"][0]:
            found[(found < _AGREES * own) & (own < _AGREES * found)] = own
        if intervals["count"][0] < 16:
            found[0] = max(found[0], own)
        return np.maximum.accumulate(np.minimum(found, HUGE))

    def _after_review(self, shifts: Array, record: Record) -> None:
        self.tracker.contest.residuals[: len(shifts)] -= shifts[:, None, None]
        super()._after_review(shifts, record)

    def _fit_sensors(self) -> None:
        contest = with_room(self.tracker.contest, len(self.model.previous))
        self.tracker = replace(self.tracker, contest=contest)

    def _in_use(self) -> dict[str, Array]:
        contest, change, arrays = self.tracker.contest, self.tracker.change, super()._in_use()
        for name in ("residuals", "stamps"):
            arrays[f"tracker.contest.{name}"] = getattr(contest, name)[
                : len(known(self.model.guard))
            ]
        for name in ("samples", "rows"):
            arrays[f"tracker.change.{name}"] = getattr(change, name)[: change.window["count"][0]]
        return arrays
