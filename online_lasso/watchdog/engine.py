"""The engine that stands round auto mode's, and replaces it when the watch says so."""

import logging
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fusion_arrays.outlook import Outlook
from fusion_arrays.samples import Samples
from fusion_arrays.spread import Spread
from online_lasso.auto.engine import AutoEngine
from online_lasso.auto.state import Model
from online_lasso.engine import Details, Engine, Trace, new_record, part_of
from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import known
from online_lasso.kernels.jit import Array
from online_lasso.settings import Settings
from online_lasso.state import check_ranges, fill, plain_views
from online_lasso.watchdog.checkpoint import no_checkpoint, read_checkpoint
from online_lasso.watchdog.losses import Losses, Restoration
from online_lasso.watchdog.watch import FIRST_CHECK, Remedy, Watch
from online_lasso.window import BLOCK

log = logging.getLogger("online_lasso.watchdog")

_NEVER = 2**62


class WatchedEngine(Engine):
    """Checks fall at counts of samples, so they do not depend on how calls are split."""

    detailed = True

    def __init__(self, new_engine: Callable[[], AutoEngine], settings: Settings) -> None:
        self._new_engine, self.inner = new_engine, new_engine()
        # The check comes at the end of the instance that brings this to 0.
        self.countdown = np.array([FIRST_CHECK if settings.guard else _NEVER], np.int64)
        self._watch, self._losses = Watch(self.coef.dtype), Losses()

    @property
    def model(self) -> Model:
        return self.inner.model

    @property
    def coef(self) -> Array:
        return self.inner.coef

    @property
    def intercept(self) -> complex:
        return self.inner.intercept

    @property
    def t(self) -> int:
        return self.inner.t + int(self._losses.totals.item()[0])

    @property
    def moves(self) -> bool:
        return self.inner.moves

    @property
    def jumps(self) -> int:
        return self.inner.jumps + int(self._losses.totals["jumps"][0])

    @property
    def restorations(self) -> tuple[Restoration, ...]:
        return self._losses.restorations

    def advance(
        self, samples: Samples, sizes: Array, trace: Trace | None, details: Details | None = None
    ) -> None:
        countdown = self.countdown
        if (left := countdown.item() - len(samples.y)) > 0:
            countdown[0] = left
            self.inner.advance(samples, sizes, trace, details)
            if details:
                self._losses.add_to(details)
            return
        ends, first, start = sizes.cumsum(), 0, 0
        while first < len(sizes):
            last = min(int(ends.searchsorted(start + countdown.item())) + 1, len(sizes))
            instances, part = slice(first, last), slice(start, ends.item(last - 1))
            traced, detailed = part_of(trace, details, instances, part) if trace else (None, None)
            self.inner.advance(samples.take(part), sizes[instances], traced, detailed)
            if detailed:
                self._losses.add_to(detailed)
            countdown[0] = countdown.item() - (part.stop - start)
            if countdown.item() <= 0 and self._check() and traced:
                self.write_latest(new_record(traced, detailed))
            first, start = last, part.stop

    def quality(self) -> tuple[float, float, float]:
        return self.inner.quality()

    def details(self) -> Details:
        details = self.inner.details()
        self._losses.add_to(details)
        return details

    def spread(self) -> Spread:
        return self.inner.spread()

    def outlook(self) -> Outlook:
        return self.inner.outlook()

    def sensor_reports(self, labels: Iterable[Hashable]) -> dict[Any, SensorReport]:
        reports = self.inner.sensor_reports(labels := list(labels))
        if self.restorations:
            self._losses.add_to_reports(reports, labels)
        return reports

    def arrays(self) -> dict[str, Array]:
        kept = self.model.window.arrays() | self._watch.healthy.arrays() | self._losses.arrays()
        return self.inner.arrays() | self._counts() | kept

    def restore(self, state: Mapping[str, Any], version: int) -> None:
        self.inner.restore(state, version)
        if version < 4:
            return
        fill(plain_views(self._counts()), state)
        check_ranges({"window.count": (self.model.window.count, _NEVER)})
        check_ranges({"watch.countdown": (self.countdown - 1, _NEVER)})
        fill(plain_views(self.model.window.arrays()), state)
        self._watch.healthy = read_checkpoint(state, self.coef)
        self._losses.restore(state)

    def take_over(self, other: "WatchedEngine", settings: Settings) -> None:
        """The watch begins anew, since the healthy model had other settings."""
        self.inner.take_over(other.inner, settings)
        self.model.window.count[0], self._losses = 0, other._losses

    def _counts(self) -> dict[str, Array]:
        counts = {"watch.countdown": self.countdown, "window.count": self.model.window.count}
        return counts | {"watch": self._watch.state}

    def _check(self) -> bool:
        """Say whether the model was replaced."""
        found = self._watch.check(self.inner)
        self.countdown[0] = BLOCK if isinstance(found, Remedy) else found
        return isinstance(found, Remedy) and self._replace(found)

    def _replace(self, remedy: Remedy) -> bool:
        """The new model learns the samples that its rival has predicted well, or been fitted to."""
        old, watch, window = self.inner, self._watch, self.model.window
        healthy = self._healthy_engine() if remedy is Remedy.GO_BACK else None
        new, afresh = healthy or self._new_engine(), healthy is None
        places = window.latest(BLOCK if remedy is Remedy.GO_BACK else len(window.samples))
        kept, inherited = window.samples[places], new.samples
        samples = Samples(window.rows[places], *(kept[n].copy() for n in ("y", "weight", "key")))
        new.advance(samples, np.unique(kept["t"], return_counts=True)[1].astype(np.int64), None)
        if remedy is Remedy.START_AFRESH and not watch.accepts(old, new):
            return False
        dropped = old.samples - len(kept) - (0 if afresh else int(watch.state["shared"][0]))
        if afresh and remedy is Remedy.GO_BACK:
            # It cannot be gone back to, and would beat each young model in turn.
            watch.healthy, watch.state["healthy_spread"] = no_checkpoint(new.coef.dtype), 0
        watch.begin(afresh, inherited)
        _continue_refusals(old, new)
        self.inner = new
        log.warning("%s", self._losses.record(old, new, dropped, afresh))
        return True

    def _healthy_engine(self) -> AutoEngine | None:
        """None if there is no whole copy, as at a large K."""
        with suppress(ValueError):
            self._watch.healthy.copy_to(engine := self._new_engine())
            return engine
        return None


def _continue_refusals(old: AutoEngine, new: AutoEngine) -> None:
    """The guard's bound on the samples that it sets aside in a row holds across a replacement."""
    before, after = known(old.model.guard), known(new.model.guard)
    _, theirs, ours = np.intersect1d(before["key"], after["key"], return_indices=True)
    after["run"][ours] = np.maximum(after["run"][ours], before["run"][theirs])
