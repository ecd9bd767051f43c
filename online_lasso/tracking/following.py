"""What the engines of `forgetting="auto"` share: a still model that restarts, and a follower."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from inspect import unwrap
from typing import Any, Generic, TypeVar

import numpy as np

from online_lasso.auto.engine import AutoEngine
from online_lasso.auto.state import clear
from online_lasso.engine import Details, Record
from online_lasso.guard.state import Samples
from online_lasso.kernels.jit import Array, bind
from online_lasso.settings import Settings
from online_lasso.state import check_ranges
from online_lasso.tracking.bank.filters import UNSAVED, capacities, parts_in_use
from online_lasso.tracking.follower import KEPT, SCRATCH, Follower, latest_samples
from online_lasso.tracking.showing import is_still
from online_lasso.tracking.upgrade import from_still_model

F = TypeVar("F", bound=Follower)

# A still model that starts again because it has lagged is in no hurry, since the filters are shown
# meanwhile. Until it is shown itself, it is revised only once in this many samples.
_UNHURRIED = 32
# What the still model's totals say of the whole stream, and so outlast its restarts.
_LASTING = ("t", "error", "error_sum", "error_count")


class FollowingEngine(AutoEngine, Generic[F]):
    """`model` is the still model, and `tracker` the follower."""

    _new_follower: Callable[[int, np.dtype[Any], Settings], F]
    _kernel: Callable[..., tuple[int, int]]
    _unsaved: tuple[str, ...] = (*SCRATCH, *(f"filters.{name}" for name in UNSAVED))

    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        super().__init__(k, dtype, replace(settings, forgetting=1.0))
        self._shape = k, dtype, settings
        self.tracker = self._new_follower(*self._shape)
        self._sized += (*self._in_use(),)

    @property
    def coef(self) -> Array:
        return self.tracker.estimate[1:]

    @property
    def intercept(self) -> complex:
        value: complex = self.tracker.estimate[0]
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

    def relearn(self, samples: Samples) -> None:
        # The guard's tables must stay where they are, since the review goes on to write them.
        self.tracker = self._new_follower(*self._shape)
        self._fit_sensors()
        super().relearn(samples)

    def change_settings(self, settings: Settings) -> None:
        super().change_settings(replace(settings, forgetting=1.0))

    def take_over(self, other: AutoEngine, settings: Settings) -> None:
        if isinstance(other, FollowingEngine):
            self.tracker = other.tracker
        super().take_over(other, settings)
        if not isinstance(other, FollowingEngine):
            self._from_still_model()

    def arrays(self) -> dict[str, Array]:
        if self._is_still:
            # These are then out of date, and what they hold depends on how calls were split.
            self.tracker.stderr[:] = self.tracker.effect[:] = 0
            self.tracker.plan["variance"] = self.tracker.plan["memory"] = 0
        own: dict[str, Array] = {}
        for name, member in self.tracker.members().items():
            parts = {"": member} if isinstance(member, np.ndarray) else member.members()
            own |= {f"{name}.{part}".rstrip("."): parts[part] for part in parts}
        saved = {f"tracker.{name}": own[name] for name in own if name not in self._unsaved}
        return super().arrays() | saved | self._in_use()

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
        ends["tracker.kept.slot"] = self.tracker.kept["slot"], len(self.model.previous)
        check_ranges(ends)

    @property
    def _is_still(self) -> bool:
        return bool(unwrap(is_still)(self.tracker.evidence))

    def _from_still_model(self) -> None:
        from_still_model(self.tracker, self.model)

    def _make_room(self, sensors: int) -> None:
        super()._make_room(sensors)
        self._fit_sensors()

    def _fit_sensors(self) -> None:
        """Give the follower as much room for sensors as the still model has."""

    def _in_use(self) -> dict[str, Array]:
        """The arrays whose lengths follow from counts. A filter that sleeps has no covariance."""
        tracker, kept = self.tracker, self.tracker.plan["kept"][0]
        arrays = {"tracker.kept": tracker.kept[:kept], "tracker.rows": tracker.rows[:kept]}
        for j in range(len(tracker.filters.status)):
            names = f"tracker.covariance.{j}", f"tracker.held.{j}"
            arrays.update(zip(names, parts_in_use(tracker.filters, j), strict=True))
        return arrays

    def _apply(self, samples: tuple[Array, ...], judged: bool, record: Record) -> None:
        place = 0, 0
        while True:
            # A review needs a still model of all its samples, so a restart waits for its end.
            if self.tracker.plan[0]["restart"] and not judged:
                afresh = self.tracker.plan[0]["afresh"]
                self._restart()
                if afresh:
                    self.write_latest(record.part(slice(place[0]), slice(0)))
            if place[0] == len(samples[-1]):
                return
            if len(samples[1]) > len(self.tracker.residuals):
                residuals, trusted = map(np.zeros_like, samples[1:3])
                self.tracker = replace(self.tracker, residuals=residuals, trusted=trusted)
            place = self._follow(self.model, self.tracker, *samples, judged, record, place, False)

    def _restart(self) -> None:
        """Let the still model forget all but the latest samples, and if need be the follower."""
        model, totals, plan = self.model, self.model.totals.copy(), self.tracker.plan[0]
        kept = latest_samples(self.tracker, plan["restart"])
        if plan["afresh"]:
            # The spread of y bounds the errors that count, so it must not outlast the others.
            of_y = model.guard.totals
            of_y["y_mean"], of_y["y_variance"], of_y["used"] = kept.y.mean(), kept.y.var(), KEPT
            self.relearn(kept)
            self.tracker.plan["jumps"] = plan["jumps"] + 1
        else:
            clear(model)
            model.totals["least_interval"] = _UNHURRIED * (plan["restarts"] > 0)
            if len(kept.y):
                self._follow(model, self.tracker, *kept, True, self._no_record, (0, 0), True)
        for name in _LASTING:
            model.totals[name] = totals[name]
        self.tracker.plan["restart"] = self.tracker.plan["afresh"] = 0
        # In hindsight, every sample from before the change would look wild.
        self._early.stop()

    @cached_property
    def _follow(self) -> Any:
        values, sizes = self.model.lead, np.zeros(0, np.int64)
        samples = values[None], values, self._one, sizes
        rest = False, self._no_record, (0, 0), False
        return bind(self._kernel, self.model, self.tracker, *samples, *rest)
