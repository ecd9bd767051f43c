"""The engine behind `OnlineLasso(k, forgetting="auto")`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from inspect import unwrap
from typing import Any

import numpy as np

from fusion_arrays.outlook import Outlook
from fusion_arrays.spread import Spread
from online_lasso.auto.engine import AutoEngine
from online_lasso.auto.state import clear
from online_lasso.engine import Details, Record
from online_lasso.guard.state import Samples, known, new_notes
from online_lasso.kernels.jit import Array, bind
from online_lasso.settings import Settings
from online_lasso.state import check_ranges
from online_lasso.tracking.bank.filters import UNSAVED, capacities, parts_in_use, widest
from online_lasso.tracking.contest import HORIZONS, with_room, write_carries
from online_lasso.tracking.outputs import spread_of
from online_lasso.tracking.showing import is_still
from online_lasso.tracking.tracker import latest_samples, new_tracker
from online_lasso.tracking.update import run
from online_lasso.tracking.upgrade import SINCE_3, from_still_model, from_version_2

# The still model's own intervals stand while the measured ones are within this factor of them.
_AGREES = 1.6
# A still model that starts again because it has lagged is in no hurry, since the filters are shown
# meanwhile. Until it is shown itself, it is revised only once in this many samples.
_UNHURRIED = 32
# A column that has hardly moved can have any coefficient. So a forecast follows the model only up
# to this many times the guard's range for the column.
_EXTRAPOLATES = 3.0
# What the still model's totals say of the whole stream, and so outlast its restarts.
_LASTING = ("t", "error", "error_sum", "error_count")


class TrackingEngine(AutoEngine):
    """`model` is the still model: auto mode without forgetting, since the latest change of x."""

    _since_3 = (*AutoEngine._since_3, SINCE_3)

    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        super().__init__(k, dtype, replace(settings, forgetting=1.0))
        self._shape = k, dtype, settings
        self.tracker = new_tracker(*self._shape)
        self._scratch = np.zeros(1, dtype), new_notes(1, dtype)
        self._sized += (*self._in_use(),)

    @property
    def coef(self) -> Array:
        return self.tracker.estimate[1:]

    @property
    def intercept(self) -> complex:
        value: complex = self.tracker.estimate[0] + self.tracker.carried[0]
        return value

    @property
    def moves(self) -> bool:
        return False

    @property
    def jumps(self) -> int:
        return int(self.tracker.plan["jumps"][0])

    def quality(self) -> tuple[float, float, float]:
        noise, error, gap = super().quality()
        if self._is_still:
            return noise, error, gap
        variance = self.tracker.plan["variance"][0] * self.model.guard.totals["unweighted"][0]
        return math.sqrt(variance), error, 0.0

    def details(self) -> Details:
        details, tracker = super().details(), self.tracker
        if not self._is_still:
            details.stderr[0], details.effect[0] = tracker.stderr, tracker.effect
            details.spread[:], details.memory[:] = self.quality()[1], tracker.plan["memory"]
        return details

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
        carrying = self._settings.intercept and not tracker.plan["signal"][0]
        shares, carries = contest.blends.copy(), np.zeros_like(contest.blends)
        shares[: 1 if tracker.plan["blending"][0] else None] = contest.shares[0]
        for h, row in enumerate(carries):
            write_carries(contest, h, carrying, row)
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
            radii=_EXTRAPOLATES * guarded * np.sqrt(np.minimum(guard.reach, 1e300)),
        )

    def relearn(self, samples: Samples) -> None:
        # The guard's tables must stay where they are, since the review goes on to write them.
        self.tracker = new_tracker(*self._shape)
        self._fit_contest()
        super().relearn(samples)

    def change_settings(self, settings: Settings) -> None:
        super().change_settings(replace(settings, forgetting=1.0))

    def take_over(self, other: AutoEngine, settings: Settings) -> None:
        if isinstance(other, TrackingEngine):
            self.tracker = other.tracker
        super().take_over(other, settings)
        if not isinstance(other, TrackingEngine):
            from_still_model(self.tracker, self.model)

    def arrays(self) -> dict[str, Array]:
        arrays = super().arrays()
        for name, member in self.tracker.members().items():
            parts = {"": member} if isinstance(member, np.ndarray) else member.members()
            arrays |= {f"tracker.{name}.{part}".rstrip("."): parts[part] for part in parts}
        for name in UNSAVED:
            del arrays[f"tracker.filters.{name}"]
        return arrays | self._in_use()

    def check_indices(self) -> None:
        super().check_indices()
        filters, k = self.tracker.filters, self._shape[0]
        ends = {
            f"tracker.filters.status.size[{j}]": (filters.status["size"][j : j + 1], slots + 1)
            for j, slots in enumerate(capacities(k))
        }
        ends["tracker.filters.status.held"] = filters.status["held"], filters.held.shape[1]
        ends["tracker.filters.columns"] = filters.columns, k + 1
        ends["tracker.plan.kept"] = self.tracker.plan["kept"], 2**62
        ends["tracker.contest.clock"] = self.tracker.contest.clock, 2**60
        ends["tracker.kept.slot"] = self.tracker.kept["slot"], len(self.model.previous)
        check_ranges(ends)

    def _upgrade(self, state: Mapping[str, Any]) -> None:
        super()._upgrade(state)
        from_version_2(self.tracker, self.model, state)

    @property
    def _is_still(self) -> bool:
        return bool(unwrap(is_still)(self.tracker.evidence))

    def _variances(self) -> Array:
        """Of a typical prediction's error at each horizon. It never falls with the horizon."""
        intervals, own = self.tracker.contest.intervals, self.model.totals["spread"][0] ** 2
        found = intervals["mean"] * intervals["factor"] * self.model.guard.totals["unweighted"][0]
        if self._is_still and not self.tracker.plan["blending"][0]:
            found[(found < _AGREES * own) & (own < _AGREES * found)] = own
        if intervals["count"][0] < 16:
            found[0] = max(found[0], own)
        return np.maximum.accumulate(np.minimum(found, 1e300))

    def _after_review(self, shifts: Array, record: Record) -> None:
        self.tracker.contest.residuals[: len(shifts)] -= shifts[:, None, None]
        super()._after_review(shifts, record)

    def _make_room(self, sensors: int) -> None:
        super()._make_room(sensors)
        self._fit_contest()

    def _fit_contest(self) -> None:
        contest = with_room(self.tracker.contest, len(self.model.previous))
        self.tracker = replace(self.tracker, contest=contest)

    def _in_use(self) -> dict[str, Array]:
        """The arrays whose lengths follow from counts. A filter that sleeps has no covariance."""
        tracker, filters, sensors = self.tracker, self.tracker.filters, len(known(self.model.guard))
        kept = tracker.plan["kept"][0]
        arrays = {"tracker.kept": tracker.kept[:kept], "tracker.rows": tracker.rows[:kept]}
        for name in ("residuals", "stamps"):
            arrays[f"tracker.contest.{name}"] = getattr(tracker.contest, name)[:sensors]
        for j in range(len(filters.status)):
            names = f"tracker.covariance.{j}", f"tracker.held.{j}"
            arrays.update(zip(names, parts_in_use(filters, j), strict=True))
        return arrays

    def _apply(self, samples: tuple[Array, ...], judged: bool, record: Record) -> None:
        if len(samples[1]) > len(self._scratch[1]):
            self._scratch = np.zeros_like(samples[1]), np.zeros_like(samples[2])
        tracker, place = self.tracker, (0, 0)
        while True:
            # A review needs a still model of all its samples, so a restart waits for its end.
            if tracker.plan[0]["restart"] and not judged:
                self._restart()
            if place[0] == len(samples[-1]):
                return
            place = self._follow(
                self.model, tracker, *samples, judged, record, *self._scratch, *place
            )

    def _restart(self) -> None:
        """Let the still model forget all but the latest samples."""
        model, totals = self.model, self.model.totals.copy()
        kept = latest_samples(self.tracker, self.tracker.plan["restart"][0])
        clear(model)
        model.patience_floor[0] = _UNHURRIED * (self.tracker.plan[0]["restarts"] > 0)
        if len(kept.y):
            self._run(model, *kept, True, self._no_record)
        for name in _LASTING:
            model.totals[name] = totals[name]
        self.tracker.plan["restart"] = 0
        # In hindsight, every sample from before the change would look wild.
        self._early.stop()

    @cached_property
    def _follow(self) -> Any:
        values, sizes = self.model.lead, np.zeros(0, np.int64)
        samples = values[None], values, self._one, sizes
        rest = False, self._no_record, *self._scratch, 0, 0
        return bind(run, self.model, self.tracker, *samples, *rest)
