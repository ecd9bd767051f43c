"""The engine behind `OnlineLasso(k, forgetting="auto")`."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fusion_arrays.spread import Spread
from online_lasso.auto.engine import AutoEngine
from online_lasso.auto.state import clear
from online_lasso.engine import Details, Record
from online_lasso.guard import state as guard_state
from online_lasso.guard.review import Samples
from online_lasso.kernels.jit import Array, bind
from online_lasso.settings import Settings
from online_lasso.state import check_ranges
from online_lasso.tracking.bank.filters import CHALLENGER, capacities
from online_lasso.tracking.outputs import spread_of
from online_lasso.tracking.tracker import new_tracker
from online_lasso.tracking.trial import kept_samples
from online_lasso.tracking.update import run

# What the still model's totals say of the whole stream, and so outlast its restarts.
_LASTING = ("t", "error", "error_sum", "error_count")


class TrackingEngine(AutoEngine):
    """`model` is the still model: auto mode without forgetting, since the latest change of x."""

    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        super().__init__(k, dtype, replace(settings, forgetting=1.0))
        self._shape = k, dtype, settings
        self.tracker = new_tracker(*self._shape)
        self._scratch = np.zeros(1, dtype), np.zeros(1)
        self._sized += (*self._in_use(),)

    @property
    def coef(self) -> Array:
        return super().coef if self._is_still else self.tracker.estimate[1:]

    @property
    def intercept(self) -> complex:
        still = super().intercept + self.tracker.offset[0]
        value: complex = still if self._is_still else self._figures["intercept"]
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
        variance = self._figures["variance"] * self.model.guard.totals["unweighted"][0]
        return math.sqrt(variance), error, 0.0

    def details(self) -> Details:
        details, outputs = super().details(), self.tracker.outputs
        if not self._is_still:
            details.stderr[0], details.effect[0] = outputs.stderr, outputs.effect
            details.spread[:], details.memory[:] = self.quality()[1], self._figures["memory"]
        return details

    def spread(self) -> Spread:
        tracker, levels = self.tracker, self.tracker.levels[0]
        if self._is_still:
            spread = super().spread()
        else:
            j = int(tracker.choice.shown.argmax())
            noise = tracker.filters.status["noise"][j] * self.model.guard.totals["unweighted"][0]
            spread = spread_of(tracker.filters, j, noise)
        # Neither has learnt the noise of a burst.
        return spread._replace(floor=float(max(spread.floor, levels["recent"] * levels["burst"])))

    def relearn(self, samples: Samples) -> None:
        self.tracker = new_tracker(*self._shape)
        super().relearn(samples)

    def change_settings(self, settings: Settings) -> None:
        super().change_settings(replace(settings, forgetting=1.0))

    def take_over(self, other: AutoEngine, settings: Settings) -> None:
        super().take_over(other, settings)
        if isinstance(other, TrackingEngine):
            self.tracker = other.tracker
            return
        model, filters, totals = self.model, self.tracker.filters, self.model.totals[0]
        filters.mean[1:] = (model.latest - model.lead)[:-1]
        filters.variances[1:] = model.gram.diagonal[:-1] / max(totals["n"], 1)
        filters.moments["count"] = totals["count"]

    def arrays(self) -> dict[str, Array]:
        arrays = super().arrays()
        for name, member in self.tracker.members().items():
            parts = {"": member} if isinstance(member, np.ndarray) else member.members()
            arrays |= {f"tracker.{name}.{part}".rstrip("."): parts[part] for part in parts}
        del arrays["tracker.filters.starts"], arrays["tracker.filters.covariances"]
        return arrays | self._in_use()

    def check_indices(self) -> None:
        super().check_indices()
        filters, k = self.tracker.filters, self._shape[0]
        ends = {
            f"tracker.filters.status.size[{j}]": (filters.status["size"][j : j + 1], slots + 1)
            for j, slots in enumerate(capacities(k))
        }
        ends["tracker.filters.columns"] = filters.columns, k + 1
        ends["tracker.trial.tally.kept"] = self.tracker.trial.tally["kept"], 2**62
        check_ranges(ends)

    @property
    def _is_still(self) -> bool:
        choice = self.tracker.choice
        return not (choice.record["moving"][0] or choice.shown[CHALLENGER])

    @property
    def _figures(self) -> Any:
        return self.tracker.outputs.figures[0]

    def _in_use(self) -> dict[str, Array]:
        """The arrays whose lengths follow from counts. A filter that sleeps has no covariance."""
        filters, trial = self.tracker.filters, self.tracker.trial
        kept = trial.tally["kept"][0]
        arrays = {"tracker.trial.kept": trial.kept[:kept], "tracker.trial.rows": trial.rows[:kept]}
        for j, size in enumerate(filters.status["size"].tolist()):
            stored = filters.covariances[filters.starts[j] :]
            arrays[f"tracker.covariance.{j}"] = stored[: size * (size + 1) // 2]
        return arrays

    def _apply(self, samples: tuple[Array, ...], judged: bool, record: Record) -> None:
        if len(samples[1]) > len(self._scratch[1]):
            self._scratch = np.zeros_like(samples[1]), np.zeros(len(samples[1]))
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
        """Let the still model forget all but the samples since the jump. The guard goes on."""
        model, kept = self.model, kept_samples(self.tracker.trial)
        totals, guard = model.totals.copy(), guard_state.stored_arrays(model.guard)
        saved = [(array, array.copy()) for array in guard.values()]
        clear(model)
        if len(kept.y):
            self._run(model, *kept, True, self._no_record)
        for array, values in saved:
            array[...] = values
        for name in _LASTING:
            model.totals[name] = totals[name]
        self.tracker.plan["restart"] = False
        # In hindsight, every sample from before the change would look wild.
        self._early.stop()

    @cached_property
    def _follow(self) -> Any:
        values, sizes = self.model.lead, np.zeros(0, np.int64)
        samples = values[None], values, *self._one, sizes
        rest = False, self._no_record, *self._scratch, 0, 0
        return bind(run, self.model, self.tracker, *samples, *rest)
